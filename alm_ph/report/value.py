"""The sections of a value study."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from alm_ph.case import Case
from alm_ph.report.charts import FEWEST_POINTS, bars_by_seed
from alm_ph.report.page import Section, Table, Tables
from alm_ph.report.style import BLUE, GREY, labelled, legend, money, panels

MEASURES = {
    "evpi": "Perfect information over the model",
    "vss_mean_path_today": "Model over the mean-path plan for today",
    "vss_mean_path_throughout": "Model over the mean-path plan for all years",
    "vss_short_only": "Model over short debt only",
}
POLICIES = {"optimal": "The model", "mean_path_today": "The mean-path plan"}
HEADINGS = {
    "measure": "Gain of",
    "mean": "Mean",
    "mean_low": "95 % from",
    "mean_high": "To",
    "finite": "Trees: finite",
    "infinite": "Infinite",
    "unknown": "Unknown",
}


def sections(case: Case, tables: Tables) -> Iterator[Section]:
    summary = tables["value"]
    yield Section(
        "value",
        "What the model is worth on its own tree",
        "Differences of the objective on the same tree. With perfect information each scenario chooses its "
        "own issues. The mean-path plan is optimal for the mean of all scenarios: either only today's long "
        "issues are taken from it and the model does the rest, or all years' are. The model is judged on "
        "the tree that it was fitted to, so much of its gain may be noise. A delivery study measures the "
        "gain on unseen paths.",
        _gains(case, tables),
        [Table.of(summary.assign(measure=summary["measure"].map(MEASURES)), HEADINGS)],
    )
    issues = tables["first_stage"][tables["first_stage"]["policy"].isin(POLICIES)]
    if len(issues):
        means = issues.groupby(["bond", "policy"], sort=False)["amount"].mean().unstack()
        means = means.reindex(columns=list(POLICIES))[means.max(axis=1) > 0].reset_index()
        text = "The table has the means over the solved trees."
        is_drawn = issues.groupby(["policy", "seed"]).ngroups >= FEWEST_POINTS
        yield Section(
            "first_stage",
            "Today's issues",
            f"A bar for each tree. {text}" if is_drawn else text,
            bars_by_seed(issues, "policy", POLICIES, case) if is_drawn else None,
            [Table.of(means, {"bond": "Bond"} | POLICIES)],
        )


def _gains(case: Case, tables: Tables) -> Figure:
    by_tree = tables["value_by_tree"]
    summary = tables["value"].set_index("measure")
    figure, (axes,) = panels(height=3.2)
    finite = by_tree[np.isfinite(by_tree["value"])]
    rows = finite["measure"].map({name: place for place, name in enumerate(MEASURES)})
    axes.plot(finite["value"], rows + 0.18, "|", color=GREY, label="one tree")
    means = summary["mean"].where(np.isfinite(summary["mean"]))
    reach = summary["mean_high"] - means
    axes.errorbar(
        means, range(len(means)), xerr=reach, fmt="o", color=BLUE, label="mean, with its 95 % interval"
    )
    for place, (_, row) in enumerate(summary.iterrows()):
        if not np.isfinite(row["mean"]):
            verdict = "infinite" if row["infinite"] else "unknown"
            axes.text(0.98, place, verdict, ha="right", va="center", transform=axes.get_yaxis_transform())
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(MEASURES)), MEASURES.values())
    axes.set(xlabel=money("Gain in the objective", case), ylim=(len(MEASURES) - 0.5, -0.5))
    legend(figure, labelled(axes), below=True)
    return figure

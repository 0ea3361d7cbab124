"""The sections of a delivery study."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alm_ph.case import Case
from alm_ph.report.charts import bars_by_seed
from alm_ph.report.page import Section, Table, Tables, with_intervals
from alm_ph.report.style import BLUE, ORANGE, labelled, legend, money, panels, shortened

FIGURES = {
    "promised": "Promised",
    "delivered": "Delivered",
    "over_short": "Gain over short debt only",
    "over_fixed": "Gain over the best fixed plan",
}


def sections(case: Case, tables: Tables) -> Iterator[Section]:
    summary = tables["delivery"]
    solves = tables["solves"]
    issues = tables["first_stage"]
    solved = solves[solves["status"] == "optimal"]
    headings = {"strategy": "Strategy", "solved": "Seeds"} | FIGURES
    by_seed = {"strategy": "Strategy", "seed": "Seed"} | FIGURES
    yield Section(
        "delivery",
        "Promised and delivered",
        "A plan promises its objective on the scenarios that it was fitted to. It delivers its mean on the "
        f"same {summary['unseen_paths'].iloc[0]:,} unseen paths as all the others. Gains are paired on those "
        "paths. The 95 % intervals cover the choice of both the paths and the seeds. A tree that is solved "
        "afresh each year meets only some of the paths, so its interval is wider.",
        _promised_and_delivered(case, summary, solved) if len(solved) else None,
        [
            Table.of(with_intervals(summary), headings),
            Table.of(with_intervals(solved).astype({"seed": str}), by_seed, "By seed"),
        ],
    )
    if len(issues):
        labels = {name: name.replace(", ", ",\n").replace(" on ", " on\n") for name in issues["strategy"]}
        spreads = {"strategy": "Strategy", "first_stage_spread": "Spread of today's issues"}
        yield Section(
            "first_stage",
            "Today's issues",
            "A bar for each seed. The spread is their mean distance from the mean, summed over bonds.",
            bars_by_seed(issues, "strategy", labels, case),
            [Table.of(summary.dropna(subset="first_stage_spread"), spreads)],
        )


def _promised_and_delivered(case: Case, summary: pd.DataFrame, solved: pd.DataFrame) -> Figure:
    """It also shows gains, because the noise of the paths would hide the differences between objectives."""
    figure, (values, gains) = panels(1, 2, height=1.5 + 0.45 * len(summary), sharey=True)
    places = np.arange(len(summary))
    rows = solved["strategy"].map(dict(zip(summary["strategy"], places, strict=True))).to_numpy(float)

    def draw(axes: Axes, name: str) -> None:
        axes.plot(solved[name], rows + 0.25, "|", color=BLUE, label="delivered, one seed")
        reach = summary[f"{name}_high"] - summary[name]
        label = "delivered, with its 95 % interval"
        axes.errorbar(summary[name], places, xerr=reach, fmt="o", color=BLUE, markersize=5, label=label)

    values.plot(solved["promised"], rows - 0.25, "|", color=ORANGE, label="promised, one seed")
    values.plot(summary["promised"], places, "D", color=ORANGE, fillstyle="none", label="promised")
    draw(values, "delivered")
    gain = "over_fixed" if summary["over_fixed"].notna().any() else "over_short"
    draw(gains, gain)
    gains.axvline(0, color="black", linewidth=0.8, zorder=1)
    values.set_yticks(places, map(shortened, summary["strategy"]))
    values.set(xlabel=money("Objective", case), ylim=(len(summary) - 0.4, -0.6))
    gains.set_xlabel(money(FIGURES[gain], case).replace(" (", "\n(", 1))
    legend(figure, labelled(values), below=True)
    return figure

"""The sections of a frontier study."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from alm_ph.case import Case
from alm_ph.report.charts import FEWEST_POINTS, bonds_by_category
from alm_ph.report.page import ON_UNSEEN, Section, Table, Tables, where_priced, with_intervals
from alm_ph.report.style import BLUE, GREY, ORANGE, labelled, legend, money, panels
from alm_ph.report.words import LABELS, SURPLUS_AND_DEFICIT

# Where fewer of the trees than this reach, the percentiles rest on a handful of curves.
WELL_COVERED = 0.05
EXAMPLES = 20
BY_PENALTY = (
    {
        "penalty": "Weight p",
        "solved": "Solved",
        "unbounded": "Unbounded",
        "failed": "Failed",
        "objective": "Objective",
    }
    | LABELS
    | {"insolvency_probability": f"{LABELS['insolvency_probability']} (%)"}
)


def sections(case: Case, tables: Tables) -> Iterator[Section]:
    means = tables["by_penalty"]
    labels = {penalty: f"{penalty:g}" for penalty in means["penalty"]}
    solved = bool(means["solved"].any())
    unit = _unit(tables)
    percents = {
        str(name): 100 * means[name] for name in means if str(name).startswith("insolvency_probability")
    }
    cells = with_intervals(means.assign(**percents)).assign(penalty=list(labels.values()))
    by_penalty = [Table.of(cells, BY_PENALTY)]
    if "promised" in means:
        by_penalty.append(Table.of(cells, {"penalty": BY_PENALTY["penalty"]} | ON_UNSEEN))
    yield Section(
        "frontier",
        "Efficient frontier",
        "The objective weighs a deficit p times as much as a surplus. "
        f"Each {unit}'s solves make one curve, linear between them. A level of risk is summarized over the "
        f"{unit}s whose curves reach it, unless there are very few. These change along the axis, so the mean "
        f"need not rise as each curve does. The table has the means of the solved {unit}s at each weight. "
        + where_priced(tables["solves"]),
        _frontier(case, tables) if solved and means["solved"].sum() >= FEWEST_POINTS else None,
        by_penalty,
        note=SURPLUS_AND_DEFICIT,
    )
    if solved:
        issues = tables["mean_first_stage"]
        figure = None
        if len(labels) >= FEWEST_POINTS:
            figure = bonds_by_category(issues, "penalty", labels, case, "Mean issues today")
            figure.axes[0].set_xlabel("Weight of a deficit, p")
        headings = {
            "penalty": "Weight p",
            "bond": "Bond",
            "amount": "Mean",
            "standard_error": "Standard error",
        }
        numbers = Table.of(issues[issues["amount"] > 0], headings, "The numbers" if figure else "")
        yield Section(
            "first_stage",
            "Today's issues against the weight of a deficit",
            f"The mean over the solved {unit}s.",
            figure,
            [numbers],
        )


def _unit(tables: Tables) -> str:
    """What one seed gives."""
    return "sample" if "promised" in tables["solves"] else "tree"


def _frontier(case: Case, tables: Tables) -> Figure:
    curve = tables["frontier"]
    means = tables["by_penalty"]
    unit = _unit(tables)
    figure, (axes, counts) = panels(2, height=5.4, sharex=True, height_ratios=[3.2, 1])
    risk = curve["expected_shortfall"]
    covered = curve["trees"] >= WELL_COVERED * curve["trees"].max()
    firm = curve.where(covered)
    axes.fill_between(risk, firm["p05"], firm["p95"], color=BLUE, alpha=0.12, linewidth=0)
    for column, label, dashes in (
        ("p95", "95th percentile", "--"),
        ("mean", "mean", "-"),
        ("p05", "5th percentile", ":"),
    ):
        axes.plot(risk, firm[column], dashes, color=BLUE, label=label)
    solves = tables["solves"].query("status == 'optimal'")
    examples = solves[solves["seed"].isin(solves["seed"].unique()[:EXAMPLES])].groupby("seed")
    label = f"the first {len(examples)} {unit}s" if len(examples) > 1 else f"the {unit}"
    for number, (_, tree) in enumerate(examples):
        axes.plot(
            tree["expected_shortfall"],
            tree["expected_terminal_cash"],
            color=GREY,
            linewidth=0.5,
            zorder=1,
            label="" if number else label,
        )
    points = means.dropna(subset="objective")
    axes.plot(
        points["expected_shortfall"],
        points["expected_terminal_cash"],
        "o-",
        color=ORANGE,
        markersize=4,
        label="mean at each weight",
    )
    for _, point in points.iloc[sorted({0, min(1, len(points) - 1), len(points) - 1})].iterrows():
        place = point["expected_shortfall"], point["expected_terminal_cash"]
        axes.annotate(
            f"p = {point['penalty']:g}", place, (6, -10), textcoords="offset points", fontsize=9, color=ORANGE
        )
    axes.set_ylabel(money(LABELS["expected_terminal_cash"], case))
    counts.fill_between(risk, curve["trees"], color=GREY, alpha=0.6, linewidth=0)
    counts.set(
        xlabel=money(LABELS["expected_shortfall"], case), ylabel=f"{unit.capitalize()}s", ylim=(0, None)
    )
    if (right := risk[covered].max()) > 0:
        counts.set_xlim(-0.02 * right, 1.05 * right)
    legend(figure, labelled(axes), below=True)
    return figure

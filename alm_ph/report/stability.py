"""The sections of a stability study."""

from collections.abc import Iterator, Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alm_ph.case import Case
from alm_ph.report.charts import bars_by_seed, category_axis, places_by_seed
from alm_ph.report.page import Section, Table, Tables
from alm_ph.report.style import BLUE, GREY, labelled, legend, money, panels

SUMMARY = {
    "branching": "Branching",
    "scenarios": "Scenarios",
    "solved": "Solved",
    "unbounded": "Unbounded",
    "failed": "Failed",
    "objective_mean": "Mean objective",
    "objective_sd": "Its standard deviation",
    "first_stage_spread": "Spread of today's issues",
    "mean_loss": "Mean loss",
    "worst_loss": "Worst loss",
}
AXIS = "Branching, and number of scenarios"


def sections(case: Case, tables: Tables) -> Iterator[Section]:
    summary = tables["stability"]
    labels = {row.branching: f"{row.branching}\n{row.scenarios:,}" for row in summary.itertuples()}
    solved = bool(summary["solved"].any())
    yield Section(
        "objective",
        "Spread of the objective",
        "A point for each tree. A small tree misses bad futures and fits its own, so it tends to promise "
        "too much.",
        _objectives(case, tables, labels) if solved else None,
        [Table.of(summary, SUMMARY)],
    )
    if not solved:
        return
    text = "A bar for each tree. The table's spread is their mean distance from the mean, summed over bonds."
    decisions = bars_by_seed(tables["first_stage"], "branching", labels, case)
    decisions.axes[0].set_xlabel(AXIS)
    yield Section("first_stage", "Spread of today's issues", text, decisions)
    losses = tables["losses"]
    headings = {
        "branching": "Branching",
        "seed": "Seed",
        "test_trees": "Test trees",
        "loss": "Loss",
        "loss_low": "From",
        "loss_high": "To",
    }
    yield Section(
        "loss",
        "Loss on other trees",
        "Each tree's long issues for today are fixed on fresh trees, and all else is optimized again. The "
        "loss is what that costs against each fresh tree's own optimum: the mean, with its 95 % confidence "
        "interval. The later years are fitted to each fresh tree, which favours decisions that put "
        "borrowing off, so this is no measure of what a plan delivers. A delivery study is.",
        _losses(case, tables, labels),
        [Table.of(losses.astype({"seed": str}), headings, "The numbers")],
    )


def _finish(axes: Axes, labels: Mapping, what: str) -> None:
    category_axis(axes, list(labels.values()))
    axes.set(xlabel=AXIS, ylabel=what)


def _objectives(case: Case, tables: Tables, labels: Mapping) -> Figure:
    solves, optima = (
        table[table["status"] == "optimal"] for table in (tables["solves"], tables["test_optima"])
    )
    figure, (axes,) = panels()
    axes.plot(
        places_by_seed(solves, "branching", labels),
        solves["objective"],
        "o",
        color=BLUE,
        markersize=4,
        label="one tree",
    )
    if len(optima):
        axes.axhline(optima["objective"].mean(), color=GREY, linestyle="--", label="mean of the test trees")
    _finish(axes, labels, money("Objective", case))
    legend(figure, labelled(axes), below=True)
    return figure


def _losses(case: Case, tables: Tables, labels: Mapping) -> Figure:
    losses = tables["losses"]
    figure, (axes,) = panels()
    reach = losses["loss_high"] - losses["loss"]
    axes.errorbar(
        places_by_seed(losses, "branching", labels),
        losses["loss"],
        reach,
        fmt="o",
        color=BLUE,
        markersize=3.5,
        linewidth=1,
    )
    axes.axhline(0, color="black", linewidth=0.8)
    _finish(axes, labels, money("Loss", case))
    return figure

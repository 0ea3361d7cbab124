"""The sections of a stability study."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alm_ph.report.charts import bond_legend, category_axis, stack_bonds
from alm_ph.report.page import Section, Table
from alm_ph.report.style import BLUE, GREY, labelled, legend, money, panels
from alm_ph.studies.findings import Findings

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
GROUP_WIDTH = 0.7


def sections(findings: Findings) -> Iterator[Section]:
    tables = findings.tables
    summary = tables["stability"]
    labels = {row.branching: f"{row.branching}\n{row.scenarios:,}" for row in summary.itertuples()}
    solved = bool(summary["solved"].any())
    yield Section(
        "objective",
        "Spread of the objective",
        "A point for each tree. A small tree misses bad futures and fits its own, so it tends to promise "
        "too much.",
        _objectives(findings, labels) if solved else None,
        [Table.of(summary, SUMMARY)],
    )
    if not solved:
        return
    text = "A bar for each tree. The table's spread is their mean distance from the mean, summed over bonds."
    yield Section("first_stage", "Spread of today's issues", text, _decisions(findings, labels))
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
        "Loss out of sample",
        "Each tree's long issues for today are fixed on fresh trees, and all else is optimized again. The "
        "loss is what that costs against each fresh tree's own optimum: the mean, with its 95 % confidence "
        "interval. Those optima fit their trees too, so even the best decision shows some loss.",
        _losses(findings, labels),
        [Table.of(losses.astype({"seed": str}), headings, "The numbers")],
    )


def _places(table: pd.DataFrame, labels: Mapping, width: float = GROUP_WIDTH) -> np.ndarray:
    """Each branching's rows side by side around its tick."""
    groups = table.groupby("branching")["seed"]
    within = (groups.cumcount() + 0.5) / groups.transform("size") - 0.5
    return (
        table["branching"].map({name: place for place, name in enumerate(labels)}) + width * within
    ).to_numpy(float)


def _finish(axes: Axes, labels: Mapping, what: str) -> None:
    category_axis(axes, list(labels.values()))
    axes.set(xlabel=AXIS, ylabel=what)


def _objectives(findings: Findings, labels: Mapping) -> Figure:
    solves, optima = (
        table[table["status"] == "optimal"]
        for table in (findings.tables["solves"], findings.tables["test_optima"])
    )
    figure, (axes,) = panels()
    axes.plot(_places(solves, labels), solves["objective"], "o", color=BLUE, markersize=4, label="one tree")
    if len(optima):
        axes.axhline(optima["objective"].mean(), color=GREY, linestyle="--", label="mean of the test trees")
    _finish(axes, labels, money("Objective", findings.study.case))
    legend(figure, labelled(axes), below=True)
    return figure


def _decisions(findings: Findings, labels: Mapping) -> Figure:
    issues, case = findings.tables["first_stage"], findings.study.case
    issues = issues.assign(tree=issues.groupby(["branching", "seed"], sort=False).ngroup())
    trees = issues.drop_duplicates("tree")
    figure, (axes,) = panels(height=4.2)
    places = dict(zip(trees["tree"], _places(trees, labels, 0.85), strict=True))
    seen = stack_bonds(axes, issues, "tree", places, case, 0.85 / trees.groupby("branching").size().max())
    _finish(axes, labels, money("Issues today", case))
    bond_legend(figure, case, seen)
    return figure


def _losses(findings: Findings, labels: Mapping) -> Figure:
    losses = findings.tables["losses"]
    figure, (axes,) = panels()
    reach = losses["loss_high"] - losses["loss"]
    axes.errorbar(
        _places(losses, labels), losses["loss"], reach, fmt="o", color=BLUE, markersize=3.5, linewidth=1
    )
    axes.axhline(0, color="black", linewidth=0.8)
    _finish(axes, labels, money("Loss", findings.study.case))
    return figure

"""The sections on the figures that debt managers watch, and on the case's limits."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from alm_ph.case import Case
from alm_ph.report.charts import fan
from alm_ph.report.inputs import limit_name
from alm_ph.report.page import Section, Table
from alm_ph.report.style import LINE_COLOURS, labelled, legend, panels, shortened, whole_axis

AMOUNT, PERCENT = "", "%"
# Each figure of the table `yearly` that gets a panel, with its title and its unit.
PANELS = {
    "interest_paid": ("Interest paid", AMOUNT),
    "cost_at_risk": ("Cost at risk", AMOUNT),
    "average_cost": ("Average cost of debt", PERCENT),
    "principal_due_old": ("Principal due: existing debt", AMOUNT),
    "principal_due_new": ("Principal due: new long bonds", AMOUNT),
    "principal_due_short": ("Principal due: short debt", AMOUNT),
    "average_life": ("Average life", "years"),
    "floating_share": ("Floating and short share", PERCENT),
    "net_debt_to_ebitda": ("Net debt to EBITDA", "times"),
    "interest_cover": ("Interest cover", "times"),
}
COLUMNS = 3
# A ratio is left out in a year in which it is this unlikely to have a divisor.
RARELY_DEFINED = 0.5


def sections(yearly: pd.DataFrame, limits: pd.DataFrame, case: Case) -> Iterator[Section]:
    """Results of the first release have neither."""
    known = yearly[yearly["figure"].isin(PANELS)]
    if len(known):
        known = known[known["defined"] >= RARELY_DEFINED]
    if names := [name for name in PANELS if known["mean"][known["figure"] == name].any()]:
        yield Section(
            "debt_figures",
            "Debt figures",
            "Cost at risk is the 95th percentile of the year's interest less its mean. A ratio is shown for "
            "the scenarios in which its divisor is positive, and only in years when most scenarios have one. "
            "Figures that need the principal of existing debt are missing while lumped payments hide it.",
            _fans(known, names, case),
        )
    if len(limits):
        yield _limits(limits, case)


def _fans(yearly: pd.DataFrame, names: list[str], case: Case) -> Figure:
    rows = -(-len(names) // COLUMNS)
    figure, all_axes = panels(rows, COLUMNS, height=0.6 + 2.1 * rows)
    first, years = case.horizon.start_year, case.horizon.years
    for axes, name in zip(all_axes, names, strict=False):
        title, unit = PANELS[name]
        fan(axes, yearly[yearly["figure"] == name], case, 100 if unit == PERCENT else 1)
        axes.set_title(title, fontsize=10)
        axes.set(ylabel=f"({unit or shortened(case.firm.unit) or 'currency units'})")
        axes.set_xlim(first - 0.02 * years, first + 1.02 * years)
        whole_axis(axes, "")
        axes.locator_params("x", nbins=4)
    for spare in all_axes[len(names) :]:
        spare.remove()
    legend(figure, labelled(all_axes[0]), below=True)
    return figure


def _limits(limits: pd.DataFrame, case: Case) -> Section:
    figure, (axes,) = panels(height=3.4)
    # Two limits may have the same measure and level, so each is known by its run of years.
    parts = [part for _, part in limits.groupby((limits["year"] == 0).cumsum())]
    lines, rows = [], []
    for part, colour, marker in zip(parts, cycle(LINE_COLOURS), cycle("os^vDPX")):
        name, percent = limit_name(*part[["limit", "level"]].iloc[0]), 100 * part["breach_probability"]
        years = case.horizon.start_year + part["year"]
        lines.append((name, axes.plot(years, percent, color=colour, marker=marker, markersize=3)[0]))
        worst = str(years.iloc[int(percent.argmax())]) if percent.any() else ""
        rows.append((name, percent.max(), worst, part["expected_penalty"].sum()))
    axes.set(ylabel="Probability of a breach (%)", ylim=(0, max(axes.get_ylim()[1], 1)))
    whole_axis(axes)
    legend(figure, lines)
    return Section(
        "limits",
        "Limits",
        "Limits are soft: the plan breaches one where that costs less than keeping to it.",
        figure,
        [Table(["Limit", "Highest probability of a breach (%)", "In", "Expected penalty, all years"], rows)],
    )

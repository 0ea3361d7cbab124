"""A yearly figure as a fan of its quantiles, against the lines of its limits."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from alm_ph.case.limits import ALL_LIMITS, FIGURE_OF
from alm_ph.debt.limits import limits_of
from alm_ph.report.charts import FEWEST_POINTS
from alm_ph.report.page import Numeral, Table, amounts
from alm_ph.report.solve.evidence import Evidence
from alm_ph.report.style import BLUE, ORANGE, labelled, legend, money, small_panel, whole_axis
from alm_ph.report.words import capitalized

QUANTILES = ["p05", "p25", "p50", "p75", "p95"]
# A small divisor can send a ratio's outer band so far that it would flatten the rest.
MOST_TIMES_MEDIAN = 3


@dataclass(frozen=True)
class Fan:
    """How a figure is shown. One with no `unit` is an amount of money."""

    title: str
    unit: str = ""

    @property
    def scale(self) -> int:
        return 100 if self.unit == "%" else 1


FANS = {
    "interest_paid": Fan("Interest paid"),
    "interest_on_new_debt": Fan("Interest on new debt"),
    "average_cost": Fan("Average interest rate", "%"),
    "interest_cover": Fan("Interest cover", "times"),
    "cash": Fan("Cash"),
    "debt": Fan("Debt"),
} | {FIGURE_OF[name]: Fan(kind.chart.title, kind.unit) for name, kind in ALL_LIMITS.items()}


def rows_of(evidence: Evidence, name: str) -> pd.DataFrame:
    """A figure's mean and quantiles by year, in the unit of its fan."""
    rows = evidence.figure("principal_due_short" if name == "short_debt" else name)
    if name == "short_debt":
        # A year's short debt is what falls due in the next.
        rows = rows.assign(year=rows["year"] - 1).query("year >= 0")
    elif name == "net_debt_to_ebitda":
        # Once the firm has more cash than debt for good, the ratio says nothing.
        rows = rows[rows["year"] <= rows["year"][rows["p75"] > 0].max()]
    elif name == "cash":
        rows = rows[rows["year"] < evidence.case.horizon.years]
    return FANS[name].scale * rows.set_index("year")[["mean", *QUANTILES]]


def fans(evidence: Evidence, names: Iterable[str]) -> tuple[dict[str, Figure], list[Table]]:
    """The charts and the numbers of those figures that the result has. Too few years get only numbers."""
    known = {name: rows for name in names if len(rows := rows_of(evidence, name))}
    charts = {
        name: _chart(evidence, name, rows) for name, rows in known.items() if len(rows) >= FEWEST_POINTS
    }
    years = sorted({year for rows in known.values() for year in rows.index})
    columns = {"Year": [capitalized(evidence.year(year)) for year in years]}
    for name, rows in known.items():
        cells = iter(amounts(rows[["p50", "p05", "p95"]].to_numpy().ravel().tolist(), zero="0"))
        texts = {
            year: Numeral(median if low == high else f"{median} ({low} to {high})")
            for year, median, low, high in zip(rows.index, cells, cells, cells, strict=True)
        }
        unit = f" ({FANS[name].unit})" if FANS[name].unit else ""
        columns[FANS[name].title + unit] = [texts.get(year, "") for year in years]
    summary = "The numbers: the median, and the range from 5 to 95 %"
    return charts, [Table(list(columns), list(zip(*columns.values(), strict=True)), summary, not charts)]


def _chart(evidence: Evidence, name: str, rows: pd.DataFrame) -> Figure:
    """Years without a row are gaps."""
    case = evidence.case
    fan = FANS[name]
    every = np.arange(rows.index.min(), rows.index.max() + 1)
    lowest, low, median, high, highest = rows[QUANTILES].reindex(every).to_numpy(float).T
    figure, axes = small_panel(f"{fan.title} ({fan.unit})" if fan.unit else money(fan.title, case))
    years = case.horizon.start_year + every
    axes.plot(years, median, color=BLUE, label="median")
    axes.fill_between(years, low, high, color=BLUE, alpha=0.3, linewidth=0, label="25 to 75 %")
    axes.fill_between(years, lowest, highest, color=BLUE, alpha=0.15, linewidth=0, label="5 to 95 %")
    levels = [fan.scale * limit.level for limit in limits_of(case) if FIGURE_OF[limit.kind] == name]
    for number, level in enumerate(levels):
        axes.axhline(level, color=ORANGE, linestyle="--", linewidth=1.2, label="" if number else "limit")
    usual = max(np.nanmax(np.abs(median)), *levels, 0)
    reach = MOST_TIMES_MEDIAN * usual if fan.unit == "times" or name == "leverage" else 0
    bottom = min(np.nanmin(lowest), 0)
    top = max(np.nanmax(highest), usual)
    if reach:
        bottom = max(bottom, -reach)
        top = min(top, reach)
    axes.set(ylim=(1.05 * bottom, 1.08 * top or 1), xmargin=0)
    whole_axis(axes, "" if case.horizon.start_year else "Year")
    legend(figure, labelled(axes), below=True)
    return figure

"""The section that sets the plan beside the other strategies."""

from collections.abc import Iterator, Mapping
from itertools import cycle

from matplotlib.figure import Figure

from alm_ph.case import Case
from alm_ph.debt.limits import limits_of
from alm_ph.report.charts import FEWEST_POINTS
from alm_ph.report.page import Numeral, Section, Table, amounts, filled_table
from alm_ph.report.solve.evidence import Evidence
from alm_ph.report.style import LINE_COLOURS, legend, money, small_panel
from alm_ph.report.words import (
    LABELS,
    capitalized,
    counted_paths,
    estimate,
    probability,
    rounded,
    strategy_name,
)
from alm_ph.sampled_paths.simulation import FIXED_PLAN, PLAN, SHORT_ONLY, Simulation

TITLE = "Cost against risk"


def cost_and_risk(evidence: Evidence) -> Iterator[Section]:
    if not evidence.case.menu.instruments:
        return
    if evidence.unseen:
        yield _on_unseen(evidence, evidence.unseen)
    elif evidence.result.short_only_objective is not None:
        yield _on_fitted(evidence)


def _on_fitted(evidence: Evidence) -> Section:
    result = evidence.result
    unit = evidence.result.basis_point
    assert result.objective is not None and result.short_only_objective is not None
    extra = Numeral(estimate((result.objective - result.short_only_objective) / unit, 0)) if unit else None
    values = amounts([result.objective, result.short_only_objective], digits=4)
    rows = [
        {"Strategy": capitalized(name), "Extra cost with penalties (basis points)": cost, "Objective": value}
        for name, cost, value in zip((PLAN, SHORT_ONLY), (None, extra), values, strict=True)
    ]
    text = "The objective is expected net worth at the horizon, less the case's penalties."
    if not result.options.get("customize"):
        text += (
            " To compare the risks too, and more strategies, run alm-ph simulate with this result's "
            "folder as its --out, and write the report again."
        )
    return Section("strategies", TITLE, text, tables=[filled_table(rows)], note=evidence.basis)


def _on_unseen(evidence: Evidence, found: Simulation) -> Section:
    case = evidence.case
    rows = found.strategies
    unit = found.basis_point
    in_unit = " (basis points)" if unit else ""
    has_limits = bool(limits_of(case))

    def extra_cost(name: str, figure: str) -> Numeral | None:
        if name == PLAN or figure not in rows[name]:
            return None
        gain = rows[name][figure]
        margin = found.margin(rows[name][f"{figure}_standard_error"])
        return Numeral(estimate(gain / (unit or 1), margin / (unit or 1)).replace("-", "−"))

    worths = amounts([row["expected_terminal_cash"] - row["expected_shortfall"] for row in rows.values()], 4)
    swings = amounts([row.get("interest_deviation", 0.0) for row in rows.values()])
    cells = [
        {
            "Strategy": capitalized(strategy_name(name)),
            f"Extra cost in cash{in_unit}": extra_cost(name, "cash_gain"),
            f"Extra cost with penalties{in_unit}": extra_cost(name, "gain"),
            "Volatility of interest": swing if "interest_deviation" in row else None,
            "Years with a limit broken": Numeral(probability(row["breach_share"]))
            if has_limits and "breach_share" in row
            else None,
            LABELS["insolvency_probability"]: Numeral(probability(row["insolvency_probability"])),
            f"Net worth in {evidence.year(case.horizon.years)}": worth,
        }
        for (name, row), worth, swing in zip(rows.items(), worths, swings, strict=True)
    ]
    text = "Extra costs are measured against the plan, so a negative one is a saving."
    if unit and (debt := evidence.result.average_debt):
        text += f" A basis point is 0.01 % a year on the plan's debt, which averages {rounded(debt)}."
    if FIXED_PLAN in rows:
        text += " The best fixed plan settles every year's issues today."
    if case.mix:
        text += " A mix raises each year's need in the shares that the case gives."
    charts = {}
    if "cash_gain" in rows[PLAN]:
        text += (
            " The volatility of interest is the standard deviation of a year's bill, averaged over the years."
        )
        if len(rows) >= FEWEST_POINTS:
            charts = _charts(found, case, has_limits)
            text += " In the charts, lower left is better."
    note = " ".join([f"From {counted_paths(found)}.", found.about_intervals(), *found.notes])
    tables: list[Table] = [filled_table(cells)]
    return Section("strategies", TITLE, text, tables=tables, charts=charts, note=note)


def _charts(found: Simulation, case: Case, has_limits: bool) -> dict[str, Figure]:
    rows = found.strategies
    risks = {"interest_deviation": (money("Volatility of interest", case), 1)}
    if has_limits and any(row["breach_share"] for row in rows.values()):
        risks["breach_share"] = "Years with a limit broken (%)", 100
    elif any(row["insolvency_probability"] for row in rows.values()):
        risks["insolvency_probability"] = f"{LABELS['insolvency_probability']} (%)", 100
    return {
        f"cost_against_{key}": _scatter(
            found, case, {name: scale * row[key] for name, row in rows.items()}, label
        )
        for key, (label, scale) in risks.items()
    }


def _scatter(found: Simulation, case: Case, risk: Mapping[str, float], label: str) -> Figure:
    figure, axes = small_panel("", height=3.2)
    points = []
    unit = found.basis_point
    for (name, row), colour, marker in zip(found.strategies.items(), cycle(LINE_COLOURS), cycle("os^Dv")):
        cost = row["cash_gain"] / (unit or 1)
        on_top = 3 if name == PLAN else 2
        (point,) = axes.plot(
            risk[name], cost, marker, color=colour, markersize=8, zorder=on_top, clip_on=False
        )
        points.append((capitalized(strategy_name(name)), point))
    axes.margins(0.12)
    axes.set(xlabel=label, xlim=(0, None))
    axes.set_ylabel("Extra cost in cash (basis points)" if unit else money("Extra cost in cash", case))
    legend(figure, points, below=True)
    return figure

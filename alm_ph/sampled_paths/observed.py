"""The series that a rule may read. Each comes from a scenario table's columns, up to the year of the rule."""

from collections.abc import Iterable

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.debt import Coefficients, Replay
from alm_ph.debt.curves import interpolate
from alm_ph.errors import InputError
from alm_ph.scenarios import Paths
from alm_ph.scenarios.currencies import is_exchange_rate

SLOPE, SHORT_DEBT, CASH_FLOW_SO_FAR = "slope", "short_debt", "cash_flow_so_far"
MATURITIES = (1, 5, 10)
RATE_NAMES = {SLOPE: "the 10-year yield less the 1-year yield", "floating_index": "the floating index"}
AMOUNT_NAMES = {
    "cash_flow": "the year's cash flow",
    CASH_FLOW_SO_FAR: "the sum of the cash flows from today to this year",
    SHORT_DEBT: "the short debt needed without long bonds",
}
Observed = dict[str, Floats]


def market_series(paths: Paths) -> list[str]:
    """What a year shows of the market and the projects, the plainest first."""
    spreads = ["spread_5"] if len(paths.spread_maturities) else []
    rates = sorted(filter(is_exchange_rate, paths.extras))
    return [
        *(f"yield_{years}" for years in MATURITIES),
        "floating_index",
        SLOPE,
        *spreads,
        "cash_flow",
        *rates,
    ]


def observe(names: Iterable[str], paths: Paths, numbers: Coefficients) -> Observed:
    """Those series in the detailed years, each as [year, scenario]."""
    return {name: _series(name, paths, numbers)[: numbers.detailed_years].copy() for name in names}


def _series(name: str, paths: Paths, numbers: Coefficients) -> Floats:
    curve, _, maturity = name.partition("_")
    if name == SHORT_DEBT:
        return Replay(numbers, np.zeros((numbers.decisions, numbers.scenarios))).short_debt
    if name == CASH_FLOW_SO_FAR:
        return np.cumsum(paths.cash_flow, axis=0)
    if name == SLOPE:
        return _series("yield_10", paths, numbers) - _series("yield_1", paths, numbers)
    if curve == "yield":
        return interpolate(paths.yield_maturities, paths.yields, float(maturity))
    if is_exchange_rate(name):
        if name not in paths.extras:
            raise InputError(f"the plan reads {in_words(name)}, but these paths have no series {name}")
        return paths.extras[name]
    if curve != "spread":
        return getattr(paths, name)
    if not len(paths.spread_maturities):
        raise InputError(f"the plan reads {in_words(name)}, but the table has no column spread_K")
    return interpolate(paths.spread_maturities, paths.spreads, float(maturity))


def is_rate(name: str) -> bool:
    return name not in AMOUNT_NAMES and not is_exchange_rate(name)


def in_words(name: str) -> str:
    curve, _, maturity = name.partition("_")
    if is_exchange_rate(name):
        return f"the exchange rate in {maturity}"
    return (RATE_NAMES | AMOUNT_NAMES).get(name, f"the {maturity}-year {curve}")

"""Debt issued before year 0."""

from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.debt.bonds import CASH_FLOW
from alm_ph.debt.curves import discount_factors
from alm_ph.tree import Paths


def existing_debt(case: Case, paths: Paths) -> dict[str, Floats]:
    """Its cash flow in the years 0..T, and its part of each measure after the payments of years 0..T−1."""
    debt, years, scenarios = case.existing_debt, case.horizon.years, len(paths.span)
    fixed, amortization = _yearly(debt.fixed_payments, years), _yearly(debt.floating_amortization, years)
    face_before = np.cumsum(amortization[::-1])[::-1]
    index = np.vstack([np.full(scenarios, debt.last_floating_index), paths.floating_index[:years]])
    paid = (fixed + amortization)[:, None] + face_before[:, None] * (index + debt.floating_spread)
    floating = np.broadcast_to(face_before[1:, None], (years, scenarios))
    last = int(np.flatnonzero(fixed).max(initial=0))
    value = floating.copy() if last else floating
    for year in range(last):
        factors = discount_factors(paths.yield_maturities, paths.yields[:, year], last - year)
        value[year] += fixed[year + 1 : last + 1] @ factors
    return {CASH_FLOW: -paid, "debt": value, "floating_debt": floating}


def _yearly(amounts: Sequence[float], years: int) -> Floats:
    return np.array([*amounts, *[0.0] * (years + 1)][: years + 1])

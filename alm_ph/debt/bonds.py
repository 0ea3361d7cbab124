"""What one unit of a bond pays, and what it is worth afterwards."""

from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Bond
from alm_ph.debt.curves import interpolate
from alm_ph.tree import Paths


def outstanding(bond: Bond) -> Floats:
    """Face value left j = 0..maturity−1 years after issue (paper 4.1.3, amortization)."""
    return 1 - np.concatenate([[0.0], np.cumsum(bond.schedule[:-1])])


def par_coupon(bond: Bond, discount: Floats) -> Floats:
    """α = (1 − Σ ΔX[j] d[j]) / Σ X[j−1] d[j]: the coupon that prices the bond at par (paper 4.3.1)."""
    factors = discount[: bond.maturity]
    return (1 - np.array(bond.schedule) @ factors) / (outstanding(bond) @ factors)


def payments(bond: Bond, year: int, paths: Paths, discount: Floats) -> Floats:
    """Interest plus amortization in the years year+1..year+maturity, indexed [payment, scenario]."""
    if bond.rate == "fixed":
        rate = par_coupon(bond, discount)
    else:
        spread = interpolate(paths.spread_maturities, paths.spreads[:, year], bond.maturity)
        rate = paths.floating_index[year : year + bond.maturity] + spread
    return rate * outstanding(bond)[:, None] + np.array(bond.schedule)[:, None]


def debt_values(bond: Bond, paid: Floats, discounts: Sequence[Floats]) -> Floats:
    """Debt value j = 0..maturity−1 years after issue (paper 4.1.3, debt valuation).

    Face value for a floating bond and in the year of issue; otherwise the payments still to come,
    discounted by `discounts[j]`.
    """
    values = np.repeat(outstanding(bond)[:, None], paid.shape[1], axis=1)
    if bond.rate == "fixed":
        for age in range(1, bond.maturity):
            values[age] = (paid[age:] * discounts[age][: bond.maturity - age]).sum(axis=0)
    return values

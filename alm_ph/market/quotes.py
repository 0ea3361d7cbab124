"""Between yields as the market quotes them and a curve of annual effective zero rates."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.curves import PERIODS, effective, nominal, par_coupons

NEWTON_STEPS, BUMP, MATCHED = 30, 1e-7, 1e-14


@dataclass(frozen=True)
class Convention:
    """How yields are quoted: as "zero" rates or "par" yields, with one of the compoundings of `PERIODS`."""

    quote: str
    compounding: str

    def quoted(self, grid: Floats, zero_rates: Floats, maturities: Floats) -> Floats:
        """The quotes at `maturities` of a curve that is linear between the points of `grid`."""
        periods = PERIODS[self.compounding]
        if self.quote == "zero":
            return nominal(np.interp(maturities, grid, zero_rates), periods)
        coupons = par_coupons(periods)
        yields = []
        for maturity in maturities:
            # The first coupon period is short if the maturity is no whole number of them.
            times = maturity - np.arange(math.ceil(maturity * coupons - 1e-9))[::-1] / coupons
            discounts = (1 + np.interp(times, grid, zero_rates)) ** -times
            yields.append((1 - discounts[-1]) / (np.diff(times, prepend=0) @ discounts))
        par = np.array(yields)
        return par if coupons == periods else nominal(effective(par, coupons), periods)

    def matching(
        self, grid: Floats, curve_of: Callable[[Floats], Floats], maturities: Floats, quotes: Floats
    ) -> Floats | None:
        """The values, one for each quote, for which `curve_of` gives zero rates with exactly these quotes.

        None if there are none, as when par yields rise too steeply for positive discount factors.
        """

        def misses(values: Floats) -> Floats:
            return self.quoted(grid, curve_of(values), maturities) - quotes

        values = np.zeros(len(quotes))
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                missed = misses(values)
                if abs(missed).max() < MATCHED:
                    return values
                slopes = np.array([misses(values + bump) - missed for bump in BUMP * np.eye(len(values))])
                if not np.isfinite(slopes).all():
                    return None
                values = values - BUMP * np.linalg.lstsq(slopes.T, missed)[0]
        return None

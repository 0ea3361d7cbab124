"""From quoted yields to annual effective zero rates."""

import numpy as np

from alm_ph.arrays import Floats


def effective(rate: Floats, periods: int) -> Floats:
    """The annual effective rate of a nominal yearly `rate` that compounds `periods` times a year."""
    return (1 + rate / periods) ** periods - 1


def zero_rates_from_par(quoted: Floats, par_yields: Floats, periods: int, wanted: Floats) -> Floats:
    """Bootstrap the annual effective zero rates at the maturities `wanted`, in whole years.

    A bond with m = `periods` coupons a year at the par yield y is worth 1, so the discount factor of its
    last payment is d[n] = (1 − y/m · Σ d[k<n]) / (1 + y/m). Par yields are linear between the maturities
    `quoted` and flat outside. Where the quotes admit no positive discount factor the result is NaN.
    """
    times = np.arange(1, int(wanted.max()) * periods + 1) / periods
    discounts, annuity = np.empty(len(times)), 0.0
    for n, coupon in enumerate(np.interp(times, quoted, par_yields) / periods):
        discounts[n] = (1 - coupon * annuity) / (1 + coupon)
        annuity += discounts[n]
    at_wanted = discounts[(wanted * periods).astype(int) - 1]
    return np.where(at_wanted > 0, at_wanted, np.nan) ** (-1 / wanted) - 1

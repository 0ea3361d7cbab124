"""From quoted yields to annual effective zero rates."""

import numpy as np

from alm_ph.arrays import Floats

# A gap between two quotes is wide if it spans this many years, and the later is this many times the earlier.
WIDE_GAP_YEARS, WIDE_GAP_RATIO = 18, 15
# The years over which a yield curve's slope fades, as Nelson–Siegel fits usually find it.
SLOPE_DECAY_YEARS = 2.0


def effective(rate: Floats, periods: int) -> Floats:
    """The annual effective rate of a nominal yearly `rate` that compounds `periods` times a year."""
    return (1 + rate / periods) ** periods - 1


def zero_rates_from_par(quoted: Floats, par_yields: Floats, periods: int, wanted: Floats) -> Floats:
    """Bootstrap the annual effective zero rates at the maturities `wanted`, in whole years.

    A bond with m = `periods` coupons a year at the par yield y is worth 1, so the discount factor of its
    last payment is d[n] = (1 − y/m · Σ d[k<n]) / (1 + y/m). Where the quotes admit no positive discount
    factor the result is NaN.
    """
    times = np.arange(1, int(wanted.max()) * periods + 1) / periods
    discounts, annuity = np.empty(len(times)), 0.0
    for n, coupon in enumerate(_par_curve(times, quoted, par_yields) / periods):
        discounts[n] = (1 - coupon * annuity) / (1 + coupon)
        annuity += discounts[n]
    at_wanted = discounts[(wanted * periods).astype(int) - 1]
    return np.where(at_wanted > 0, at_wanted, np.nan) ** (-1 / wanted) - 1


def _par_curve(times: Floats, quoted: Floats, par_yields: Floats) -> Floats:
    """The par yields at `times`: linear between the maturities `quoted`, and flat outside.

    Across a wide gap, such as from 1 to 30 years, they follow the Nelson–Siegel slope and level off. A line
    that still climbs at its far end gives zero rates there that are far too high, or none at all.
    """

    def slope_loading(years: Floats) -> Floats:
        return np.expm1(-years / SLOPE_DECAY_YEARS) / years

    curve = np.interp(times, quoted, par_yields)
    is_wide = (np.diff(quoted) >= WIDE_GAP_YEARS) & (quoted[1:] >= WIDE_GAP_RATIO * quoted[:-1])
    for gap in np.flatnonzero(is_wide):
        inside = (quoted[gap] < times) & (times < quoted[gap + 1])
        curve[inside] = np.interp(slope_loading(times[inside]), slope_loading(quoted), par_yields)
    return curve

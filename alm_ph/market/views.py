"""The zero rates that each view expects. Curves are indexed [year, maturity], and year 0 is today's."""

from collections.abc import Mapping

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.parts import Curve, floored, shadow_of


def steady(own_forecast: Floats, curve: Curve, long_row: int) -> Floats:
    """The model's `own_forecast`, moved in parallel so that the long rates stay at today's."""
    today = own_forecast[0]
    # Quotes under the model's floor take the floor down with them.
    floor = curve.floor if today[long_row] > curve.floor else today.min() - curve.softness
    shadow = shadow_of(own_forecast, curve.softness, floor)
    unexplained = own_forecast - floored(shadow, curve.softness, floor)
    moved = shadow + shadow[0, long_row] - shadow[:, [long_row]]
    expected = floored(moved, curve.softness, floor) + unexplained
    expected[:, long_row:] = today[long_row:]
    return expected


def forward_rates(today: Floats, maturities: Floats, years: int) -> Floats:
    """The rates that today's curve lets one lock in for each of the years 0..`years`."""
    starts = np.arange(years + 1.0)[:, None]

    def growth(span: Floats) -> Floats:
        return span * np.log1p(np.interp(span, maturities, today))

    forwards = np.expm1((growth(starts + maturities) - growth(starts)) / maturities)
    forwards[0] = today
    return forwards


def from_forecast(
    forecast: Mapping[int, float], today: Floats, usual: Floats, maturities: Floats, years: int, fade: float
) -> Floats:
    """The curves that go with a `forecast` of the 1-year rate, which is linear between its years.

    A longer rate is the mean of the 1-year rates over its life, plus a term premium. That starts at what
    today's curve implies, and fades to between 0 and the premium in the model's `usual` curve. Otherwise a
    forecast far from the forward rates would leave long bonds mispriced for ever.
    """
    starts = np.arange(years + 1.0)[:, None]
    ahead = np.arange(years + np.ceil(maturities[-1]) + 1)
    short = np.interp(ahead, [0, *forecast], [np.interp(1, maturities, today), *forecast.values()])
    growth = np.append(0, np.cumsum(np.log1p(short)))

    def grown(span: Floats) -> Floats:
        return np.interp(span, np.arange(len(growth)), growth)

    mean_short = np.expm1((grown(starts + maturities) - grown(starts)) / maturities)
    premium = today - mean_short[0]
    lasting = premium.clip(0, (usual - np.interp(1, maturities, usual)).clip(0))
    expected = mean_short + lasting + fade**starts * (premium - lasting)
    expected[0] = today
    return expected

"""A curve whose level wanders without a pull to any average, around rates that a view expects.

The level's shocks are the model's own for its long rate, but they last. Longer rates move with it.
Shorter ones keep the model's deviations from the long rate, which fade as they do in the model.

The model's soft floor would lift the mean of a wandering rate year after year. So here a rate is the floor
plus E[max(x + e, 0)], where e is normal and stands for the level's shocks that are still to come. Each year's
shock moves from e into x, so on every path a long rate is expected to stay exactly where it is.
"""

import math
from collections.abc import Mapping
from functools import cache, partial

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.market.anchored import YearlyCurve
from alm_ph.market.parts import LOWEST_SHARE, Curve, State, loadings_of

# Each year's shock to the level is this share of the year before's. All of them together come to about four
# times the first, so outcomes stop spreading after a few decades, as those of history did.
SHOCK_DECAY = 0.97
# In first-year shocks, the part of e that never comes. It keeps late paths from piling up at the floor.
LASTING_SOFTNESS = 1.5
# The floor damps the shocks, and they are enlarged to make up for it, at most by these factors.
LARGEST_LEVEL_GAIN, LARGEST_SLOPE_GAIN = 1.25, 2.0
# E[max(z + e, 0)] is tabulated from −REACH to REACH standard deviations, and is straight beyond.
REACH, STEP = 8.0, 1 / 256


def level_factor(key: str) -> str:
    return f"wandering level of {key}"


def with_level_factors(state: State, curves: Mapping[str, Curve], long_row: int) -> State:
    """The state with one more factor for each curve, which adds up the shocks to its long rate.

    The factor grows by 1 / SHOCK_DECAY a year while its loading shrinks by SHOCK_DECAY. So old shocks keep
    their size and new ones get smaller, while the state has one transition and covariance for all years.
    """
    own = len(state.factors)
    long_loadings = [loadings_of(curve, state.factors)[long_row] for curve in curves.values()]
    shocks = np.vstack([np.eye(own), *long_loadings])
    transition = np.eye(len(shocks)) / SHOCK_DECAY
    transition[:own, :own] = state.transition
    return State(
        factors=[*state.factors, *map(level_factor, curves)],
        start=state.start + [0.0] * len(curves),
        transition=transition.tolist(),
        covariance=(shocks @ np.array(state.covariance) @ shocks.T).tolist(),
    )


def wandering(key: str, curve: Curve, state: State, long_row: int, expected: Floats) -> YearlyCurve:
    """The curve `key`, with the means `expected[year, maturity]`. `state` has its level factor."""
    level = state.factors.index(level_factor(key))
    years = np.arange(len(expected))
    floor = curve.floor
    if expected.min() <= floor:
        floor = expected.min() - LOWEST_SHARE * curve.softness
    shock = math.sqrt(max(state.covariance[level][level], 0.0))
    damping = _slope_where_worth((expected.mean(axis=0) - floor) / _softness(curve, shock, years)[0])
    level_gain = 1 / max(damping[long_row], 1 / LARGEST_LEVEL_GAIN)
    slope_gain = 1 / damping.clip(1 / LARGEST_SLOPE_GAIN)
    softness = _softness(curve, level_gain * shock, years)

    own = loadings_of(curve, state.factors)
    loadings = np.repeat([slope_gain[:, None] * (own - own[long_row])], len(years), axis=0)
    loadings[:, long_row:] = 0
    loadings[:, :, level] = level_gain * SHOCK_DECAY ** (years[:, None] - 1.0)

    # Seen from today, x is normal too, so the mean of a rate has the same form with a wider e.
    means, covariances = state.moments(len(years))
    variances = np.einsum("tmi,tij,tmj->tm", loadings, covariances, loadings)
    width = np.sqrt(softness[:, None] ** 2 + variances)
    shift = width * _where_worth((expected - floor) / width) - np.einsum("tmi,ti->tm", loadings, means)
    return YearlyCurve(
        today=expected[0],
        intercept=np.zeros(len(own)),
        loadings=loadings,
        shift=shift,
        addition=np.full_like(expected, floor),
        bend=partial(_above_floor, softness),
    )


def _softness(curve: Curve, shock: float, years: Ints) -> Floats:
    """The standard deviation of e in those years, if that of the level's first shock is `shock`."""
    to_come = shock**2 * SHOCK_DECAY ** (2 * years) / (1 - SHOCK_DECAY**2)
    return np.sqrt(to_come + (LASTING_SOFTNESS * shock) ** 2 + curve.softness**2)


def _above_floor(softness: Floats, shadow: Floats, year: int | Ints) -> Floats:
    """E[max(shadow + e, 0)], with `softness[year]` the standard deviation of e."""
    _, worth = _table()
    position = np.maximum((shadow / softness[year] + REACH) / STEP, 0)
    below = np.nan_to_num(position).clip(0, len(worth) - 2).astype(np.intp)
    return softness[year] * (worth[below] + (position - below) * (worth[below + 1] - worth[below]))


def _where_worth(wanted: Floats) -> Floats:
    """The z at which E[max(z + e, 0)] is `wanted`, for a standard normal e."""
    points, worth = _table()
    return np.where(wanted > REACH, wanted, np.interp(wanted, worth, points))


def _slope_where_worth(wanted: Floats) -> Floats:
    points, worth = _table()
    return np.interp(wanted, worth, np.gradient(worth, points))


@cache
def _table() -> tuple[Floats, Floats]:
    """NumPy has no normal distribution function, and importing SciPy takes longer than a small solve."""
    points = np.arange(-REACH, REACH + STEP / 2, STEP)
    below = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in points.tolist()])
    return points, points * below + np.exp(-(points**2) / 2) / math.sqrt(2 * math.pi)

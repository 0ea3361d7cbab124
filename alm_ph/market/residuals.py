"""Adjusted random sampling (paper 4.2.2): antithetic siblings, then unit variance in each year.

A draw depends only on the seed, the year and the node, and the variance is summed in integers. So the
residuals of a scenario are the same to the last bit, whichever other scenarios are drawn with it.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from alm_ph.arrays import Floats, Ints

SumOverRanks = Callable[[Ints], Ints]

# Draws come in blocks, each with its own Philox counter. Changing the size changes every tree.
BLOCK = 512
# A square is below 2^8, so each limb is below 2^38, and 2^25 of them add up within an int64.
HIGH_LIMB, LOW_LIMB = 2.0**30, 2.0**38
# So many limbs add up exactly in a float, and stay in the processor's cache.
EXACT_IN_FLOATS = 2048


def on_one_process(sums: Ints) -> Ints:
    """The `sum_over_ranks` of a process that holds the whole tree."""
    return sums


def sample_residuals(
    branching: Sequence[int], seed: int, years: int, factors: int, span: range, sum_over_ranks: SumOverRanks
) -> Floats:
    """ε[year − 1, factor, scenario] for the years 1..`years` and the scenarios `span`.

    ε = ε̃ / √(mean of ε̃² over all scenarios), except in a year with a single node, which stays as drawn.
    """
    key = np.random.SeedSequence(seed).generate_state(2, np.uint64)
    scenarios = np.arange(span.start, span.stop)
    residuals = np.empty((years, factors, len(span)))
    sums = np.zeros((years, 2, factors), dtype=np.int64)
    for year in range(1, years + 1) if span else ():
        siblings = branching[year - 1] if year <= len(branching) else 1
        nodes = scenarios // math.prod(branching[year:])
        residuals[year - 1] = _antithetic_draws(key, year, factors, nodes, siblings)
        sums[year - 1] = _exact_sum_of_squares(residuals[year - 1])
    high, low = sum_over_ranks(sums).swapaxes(0, 1)
    deviations = np.sqrt((high + low / LOW_LIMB) / HIGH_LIMB / math.prod(branching))
    deviations[[math.prod(branching[:year]) == 1 for year in range(1, years + 1)]] = 1.0
    residuals /= deviations[:, :, None]
    return residuals


def _antithetic_draws(key: np.ndarray, year: int, factors: int, nodes: Ints, siblings: int) -> Floats:
    """Child k of Q mirrors child Q+1−k; a middle child is 0, and an only child is a fresh draw."""
    if siblings == 1:
        return _normal_draws(key, year, factors, nodes)
    parent, child = np.divmod(nodes, siblings)
    mirror = siblings - 1 - child
    pairs = siblings // 2
    pair = np.minimum(np.minimum(child, mirror), pairs - 1)
    return _normal_draws(key, year, factors, parent * pairs + pair) * np.sign(mirror - child)


def _normal_draws(key: np.ndarray, year: int, factors: int, numbers: Ints) -> Floats:
    """The draws with these `numbers` in the year's stream, as [factor, draw]."""
    first, last = int(numbers.min()) // BLOCK, int(numbers.max())
    bits = np.random.Philox(key=key)
    stream = np.random.Generator(bits)
    state = bits.state
    draws = np.empty((last + 1 - first * BLOCK, factors))
    for block, start in enumerate(range(0, len(draws), BLOCK), first):
        state["state"]["counter"][2:] = block, year
        bits.state = state
        stream.standard_normal(out=draws[start : start + BLOCK])
    return draws.take(numbers - first * BLOCK, axis=0).T


def _exact_sum_of_squares(draws: Floats) -> Ints:
    """Σ ε̃² by factor, in fixed point as [high limb, low limb]: integers add up alike in any order."""
    sums = np.zeros((2, len(draws)), dtype=np.int64)
    for start in range(0, draws.shape[1], EXACT_IN_FLOATS):
        scaled = np.square(draws[:, start : start + EXACT_IN_FLOATS]) * HIGH_LIMB
        high = np.floor(scaled)
        sums += np.array([high.sum(axis=1), np.floor((scaled - high) * LOW_LIMB).sum(axis=1)], dtype=np.int64)
    return sums

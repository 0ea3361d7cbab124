"""Proposing a split: the threshold that best parts the paths that want more of a bond from the others."""

import numpy as np

from alm_ph.arrays import Bools, Floats
from alm_ph.policies.observed import Observed

FEWEST_PATHS = 64
THRESHOLDS_TRIED = 32


def best_threshold(
    shown: Observed, slopes: Floats, probability: Floats, issued: Bools
) -> tuple[float, str, float] | None:
    """The score, series and threshold of the best split of one node, or None if it has none.

    `shown` holds its paths' values this year, and `slopes[path, decision]` their supergradients for the
    issues of this year and later. A side's score is G² / P, for its probability P and the largest sum G of
    weighted slopes that can be acted on: any for a bond that is `issued`, and a positive one for the others.
    """
    if len(probability) < 2 * FEWEST_PATHS:
        return None
    # What the whole node could gain, or seems to at a kink, is no reason to split it.
    mean = probability @ slopes / probability.sum()
    weighted = (slopes - np.where(issued, mean, np.maximum(mean, 0))) * probability[:, None]
    weighted = np.column_stack([weighted, probability])

    def score(sums: Floats) -> Floats:
        gains = np.where(issued, np.abs(sums[:, :-1]), sums[:, :-1])
        return gains.max(axis=1, initial=0) ** 2 / sums[:, -1]

    best = None
    for series, values in shown.items():
        order = np.argsort(values, kind="stable")
        thresholds = _round_thresholds(values[order])
        below = np.searchsorted(values[order], thresholds, side="right")
        allowed = (below >= FEWEST_PATHS) & (below <= len(values) - FEWEST_PATHS)
        if allowed.any():
            sums = np.cumsum(weighted[order], axis=0)
            scores = score(sums[below[allowed] - 1]) + score(sums[-1] - sums[below[allowed] - 1])
            if scores.max() > (best[0] if best else 0):
                best = float(scores.max()), series, float(thresholds[allowed][scores.argmax()])
    return best


def _round_thresholds(ascending: Floats) -> Floats:
    """Thresholds at even steps through the values, with so few digits that a printed rule is exact."""
    places = np.linspace(FEWEST_PATHS - 1, len(ascending) - FEWEST_PATHS - 1, THRESHOLDS_TRIED).astype(int)
    deviation = ascending.std()
    if deviation <= 1e-9 * np.abs(ascending).max():
        return np.zeros(0)
    decimals = 1 - int(np.floor(np.log10(deviation)))
    return np.unique([round(value, decimals) + 0.0 for value in ascending[places].tolist()])

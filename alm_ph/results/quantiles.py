"""Exact quantiles of many scenarios. A result needs them for hundreds of series, too many to sort."""

import math
from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats

FEW_ENOUGH_TO_SORT = 2048
# A prime, so that the sample does not fall in step with a tree's branching.
SAMPLE_STRIDE = 61
STANDARD_ERRORS = 3.5


def quantiles(values: Floats, probability: Floats | None, levels: Sequence[float]) -> Floats:
    """The least values at which the cumulative probability reaches `levels`. None stands for equal ones."""
    wanted = np.array(levels) * (1 - 1e-12)
    if probability is not None and probability.min() < probability.max():
        order = np.argsort(values)
        cumulative = np.cumsum(probability[order])
        return values[order[np.searchsorted(cumulative, wanted * cumulative[-1])]]
    places = np.maximum(np.ceil(wanted * len(values)).astype(int) - 1, 0)
    if len(values) <= FEW_ENOUGH_TO_SORT:
        return np.sort(values)[places]
    sample = np.sort(values[::SAMPLE_STRIDE])
    return np.array([_in_place(values, place, sample) for place in places.tolist()])


def _in_place(values: Floats, place: int, sample: Floats) -> float:
    """`np.sort(values)[place]`, sought between two values of a sorted `sample` (Floyd and Rivest's way)."""
    if place in (0, len(values) - 1):
        return values.max() if place else values.min()
    share = place / len(values)
    middle, margin = share * len(sample), STANDARD_ERRORS * math.sqrt(len(sample) * share * (1 - share)) + 1
    low, high = sample.take([int(middle - margin), int(middle + margin)], mode="clip")
    above = values > low
    ahead = place - (len(values) - np.count_nonzero(above))
    if ahead < 0 and np.count_nonzero(values < low) <= place:
        return low
    if ahead >= 0:
        between = values.compress(above & (values < high))
        if ahead < len(between):
            return np.partition(between, ahead)[ahead]
        if np.count_nonzero(values <= high) > place:
            return high
    return np.partition(values, place)[place]

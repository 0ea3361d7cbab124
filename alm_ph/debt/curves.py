"""Curves given at some maturities: linear between them, flat outside."""

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.tree import Paths


def interpolate(known: Floats | Ints, values: Floats, maturity: float) -> Floats:
    """The curve `values[known maturity, ...]` at one maturity."""
    position = float(np.interp(maturity, known, np.arange(len(known))))
    below = int(position)
    if position == below:
        return values[below]
    return values[below] + (position - below) * (values[below + 1] - values[below])


def discount_factors(paths: Paths, year: int, longest: int) -> Floats:
    """(1 + r[year, k])^−k for k = 1..longest, indexed [k − 1, scenario]."""
    factors = np.empty((longest, len(paths.span)))
    for k in range(1, longest + 1):
        factors[k - 1] = (1 + interpolate(paths.yield_maturities, paths.yields[:, year], k)) ** -k
    return factors

"""Moving the factors of year 0 to where they best explain some rates and prices."""

from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.parts import Curve, Price, Rate, State, loadings_of, shadow_of

# How far a model with the right factors may be expected to miss a rate, and a price in logs.
RATE_ERROR, PRICE_ERROR = 5e-4, 1e-5


def likeliest_factors(state: State, seen: Sequence[tuple[Curve | Rate | Price, Floats]]) -> Floats:
    """The likeliest factors, given each part's values in `seen`. A rate that is NaN was not seen.

    The factors start from `state.start`, and each gives way in proportion to its long-run variance.
    """
    start = np.array(state.start)
    rows = []
    misses = []
    for part, values in seen:
        loadings = loadings_of(part, state.factors)
        if isinstance(part, Price):
            wanted = np.log(values / part.level)
            error = PRICE_ERROR
        else:
            wanted = shadow_of(values, part.softness, part.floor) - part.intercept
            error = RATE_ERROR
        known = ~np.isnan(wanted)
        rows.append(loadings[known] / error)
        misses.append((wanted - loadings @ start)[known] / error)
    if not rows:
        return start
    deviations = _long_run_deviations(state)
    design = np.vstack(rows) * deviations
    moves = np.linalg.solve(design.T @ design + np.eye(len(start)), design.T @ np.concatenate(misses))
    return start + deviations * moves


def _long_run_deviations(state: State) -> Floats:
    covariance = np.array(state.covariance)
    power = np.array(state.transition)
    # Each round doubles the years that are summed.
    for _ in range(10):
        covariance = covariance + power @ covariance @ power.T
        power = power @ power
    return np.sqrt(covariance.diagonal().clip(0))

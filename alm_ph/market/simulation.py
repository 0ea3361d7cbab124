"""From residuals to factors, and from factors to rates and prices.

States are indexed [factor, scenario]. Products of matrices are written as sums of columns, because BLAS
rounds differently for different numbers of scenarios, and a tree must not depend on how it is split.
"""

from collections.abc import Iterator

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.parts import Curve, Price, Rate, State, floored


def states_by_year(state: State, residuals: Floats) -> Iterator[Floats]:
    """ξ[0], then ξ[t] = Φξ[t−1] + Σ^½ε[t] for each year of `residuals`."""
    root = state.covariance_root()
    transition = np.array(state.transition)
    links = [(i, j, transition[i, j]) for i, j in np.argwhere(transition).tolist()]
    current = np.repeat(np.array(state.start)[:, None], residuals.shape[2], axis=1)
    yield current
    for shocks in residuals:
        previous = current
        current = np.zeros_like(current)
        for column, shock in zip(root.T, shocks, strict=True):
            current += column[:, None] * shock
        for i, j, weight in links:
            current[i] += weight * previous[j]
        yield current


def linear_part(part: Curve | Rate | Price, factors: list[str], states: Floats) -> Floats:
    """The intercept plus the loadings times the factors. A price's intercept counts as 0."""
    intercept = np.array(0.0 if isinstance(part, Price) else part.intercept)
    total = np.repeat(intercept[..., None], states.shape[1], axis=-1)
    for name, loading in part.loadings.items():
        total += np.array(loading)[..., None] * states[factors.index(name)]
    return total


def observe(part: Curve | Rate | Price, factors: list[str], states: Floats) -> Floats:
    """A curve's rates as [maturity, scenario], or one rate or price as [scenario]."""
    total = linear_part(part, factors, states)
    if isinstance(part, Price):
        return part.level * np.exp(total)
    return floored(total, part.softness, part.floor)

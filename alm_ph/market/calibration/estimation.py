"""The estimators: least squares for the loadings, and an autoregression for the factors' dynamics.

There are few yearly observations, so each factor is an AR(1) of its own (Φ is diagonal), fitted by its
moments to all the years that it has. Only the correlations of the shocks need years common to all.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.errors import InputError

LARGEST_PERSISTENCE = 0.98
DIGITS = 6
# A factor with less variance than this is constant but for rounding.
SMALLEST_VARIANCE = 1e-16


def centred(path: Floats) -> Floats:
    """A history less its mean, which is how the model holds a factor."""
    return path - np.nanmean(path)


def regression(observed: Floats, factors: list[Floats]) -> tuple[Floats, Floats]:
    """The least-squares intercept and loadings of a series, or of each row of a curve, on the factors."""
    design = np.column_stack([np.ones(len(factors[0])), *factors])
    known = ~np.isnan(np.column_stack([design, observed.T])).any(axis=1)
    solution = np.linalg.lstsq(design[known], observed.T[known])[0].round(12)
    return solution[0], solution[1:]


def autoregression(
    factors: dict[str, Floats],
    start: int,
    source: str,
    surprises: Collection[str] = (),
    domestic: Collection[str] = (),
) -> dict[str, Any]:
    """The model file's `[state]`: an AR(1) for each factor, starting from the year at position `start`.

    By Yule–Walker, φ is the lag-1 autocorrelation, and σ² = (1 − φ²) × the variance. So the model is
    stationary, and in the long run each factor has the mean and variance of its history.

    The factors in `surprises` are those of exchange rates that drift. They have no persistence, and no
    correlation with the `domestic` rates' factors, which would make rolled debt cheaper in one currency.
    """
    paths = np.array(list(factors.values()))
    variance = np.nanmean(paths**2, axis=1)
    names = list(factors)
    if variance.min() < SMALLEST_VARIANCE:
        name = names[variance.argmin()]
        raise InputError(
            f"{source}: the factor '{name}' never moves; check that its series are all different"
        )
    lagged = paths[:, 1:] * paths[:, :-1]
    # Dividing by pairs + 1 is the usual estimator, in a form that missing years do not pull towards 0.
    autocovariance = np.nansum(lagged, axis=1) / (np.count_nonzero(~np.isnan(lagged), axis=1) + 1)
    persistence = (autocovariance / variance).clip(0, LARGEST_PERSISTENCE)
    is_surprise = np.isin(names, list(surprises))
    persistence[is_surprise] = 0
    shocks = paths[:, 1:] - persistence[:, None] * paths[:, :-1]
    shocks = shocks[:, ~np.isnan(shocks).any(axis=0)]
    if shocks.var(axis=1).min() < 1e-20:
        name = names[shocks.var(axis=1).argmin()]
        raise InputError(f"{source}: the factor '{name}' never moves in the years common to all series")
    deviations = np.sqrt(variance * (1 - persistence**2))
    is_domestic = np.isin(names, list(domestic))
    for row in np.flatnonzero(is_surprise):
        shocks[row] -= regression(shocks[row], list(shocks[is_domestic]))[1] @ shocks[is_domestic]
    covariance = np.corrcoef(shocks) * np.outer(deviations, deviations)
    covariance[np.outer(is_surprise, is_domestic) | np.outer(is_domestic, is_surprise)] = 0
    return {
        "factors": names,
        "start": np.where(is_surprise, 0.0, paths[:, start]),
        "transition": np.diag(persistence),
        "covariance": (covariance + covariance.T) / 2,
    }


def rounded(value: Any) -> Any:
    """The same data with numbers to `DIGITS` digits, so that the model in memory is the one in its file."""
    if isinstance(value, np.ndarray | np.floating):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.{DIGITS}g}") + 0.0 if isinstance(value, float) else value

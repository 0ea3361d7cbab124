"""Fits the market model to history.

There are few yearly observations, so each factor is an AR(1) of its own (Φ is diagonal), fitted by its
moments to all the years that it has. Only the correlations of the shocks need years common to all.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from alm_ph.arrays import Bools, Floats
from alm_ph.calibration.history import History
from alm_ph.calibration.history_list import CURVE_ROLES
from alm_ph.calibration.observations import Observations, observations_of
from alm_ph.errors import InputError
from alm_ph.market.model import BASE_CURRENCY, MarketModel, checked, unfloored
from alm_ph.tables.toml import validated

FEWEST_YEARS = 10
LARGEST_PERSISTENCE = 0.98
# Rates and spreads below this share of the softness are raised to it: `unfloored` has a pole at 0.
LOWEST_SHARE = 0.2
DIGITS = 6


@dataclass(frozen=True)
class Calibration:
    """A fitted model, with the history behind it and what a user should know about the fit."""

    model: MarketModel
    history: History
    observations: Observations
    start_year: int
    periods: dict[str, str]
    common_period: str
    notes: list[str]


def calibrate(history: History) -> Calibration:
    observed = observations_of(history)
    years = observed.years
    common = _common_years(observed, history.source)
    start_year = history.listing.start_year or int(years[common][-1])
    if start_year not in years[common]:
        raise InputError(
            f"{history.source}: start_year: the state starts from the averages of {start_year}, which not "
            f"every series has; they all have {_period(observed, common)}"
        )
    notes: list[str] = []
    factors, parts = _measurement(history, observed, notes)
    state = _dynamics(factors, int(start_year - years[0]), history.source)
    data = {"format": 1, "maturities": observed.maturities.tolist(), "state": state, **parts}
    fitted = f"the model fitted to {history.source}"
    model = checked(validated(MarketModel, _rounded(data), fitted), fitted)
    periods = {name: _period(observed, ~np.isnan(path)) for name, path in factors.items()}
    return Calibration(model, history, observed, start_year, periods, _period(observed, common), notes)


def _period(observed: Observations, known: Bools) -> str:
    years = observed.years[known]
    if len(years) == 0:
        return "no year"
    holes = years[-1] - years[0] + 1 - len(years)
    return f"{years[0]} to {years[-1]}" + (f" ({holes} missing)" if holes else "")


def _common_years(observed: Observations, source: str) -> Bools:
    known = {key: ~np.isnan(np.atleast_2d(values)[0]) for key, values in observed.values.items()}
    common = np.logical_and.reduce(list(known.values()))
    if np.count_nonzero(common[1:] & common[:-1]) < FEWEST_YEARS - 1:
        covered = "; ".join(f"{key} has {_period(observed, years)}" for key, years in known.items())
        raise InputError(
            f"{source}: too short an overlap: the series have {common.sum()} full years in common, and a fit "
            f"needs {FEWEST_YEARS} in a row: {covered}"
        )
    return common


def _measurement(
    history: History, observed: Observations, notes: list[str]
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The history of each factor, with mean 0, and the model file's sections for η = A + Bξ."""
    softness = history.listing.softness
    factors: dict[str, Floats] = {}

    def add_factor(name: str, path: Floats) -> None:
        if name in factors:
            raise InputError(f"{history.source}: two factors would be called '{name}'; rename the price")
        factors[name] = path - np.nanmean(path)

    def shadow(key: str) -> Floats:
        rates, lowest = observed.values[key], LOWEST_SHARE * softness
        if (low := np.atleast_2d(rates < lowest).any(axis=0)).any():
            years = ", ".join(map(str, observed.years[low]))
            notes.append(
                f"{key}: the model's rates are positive, so values were raised to {lowest:g} in {years}"
            )
        return unfloored(np.maximum(rates, lowest), softness)

    parts: dict[str, Any] = {"exchange_rate": {}, "short_rate": {}, "price": {}}
    for key in ("treasury", "spread"):
        curve = shadow(key)
        names = [f"{key}_level"]
        add_factor(names[0], curve[observed.level_row])
        if observed.level_row > 0:
            names.append(f"{key}_slope")
            add_factor(names[1], curve[0] - curve[observed.level_row])
        intercept, loadings = _regression(curve, [factors[name] for name in names])
        parts[key] = {
            "softness": softness,
            "intercept": intercept,
            "loadings": dict(zip(names, loadings, strict=True)),
        }
    for entry in (entry for entry in history.listing.series if entry.role not in CURVE_ROLES):
        key = f"{entry.role}.{entry.name}"
        is_rate = entry.role == "short_rate"
        path = shadow(key) if is_rate else np.log(observed.values[key])
        suffix = {"short_rate": "_short_rate", "exchange_rate": f"_per_{BASE_CURRENCY}", "price": ""}
        name = entry.name + suffix[entry.role]
        leaders = {}
        if entry.tracks is not None:
            leaders[entry.tracks] = _regression(path, [factors[entry.tracks]])[1][0]
            path = path - leaders[entry.tracks] * factors[entry.tracks]
        add_factor(name, path)
        mean = np.nanmean(path)
        unit = entry.unit if entry.role == "price" else f"{entry.name} per {BASE_CURRENCY}"
        centre = (
            {"softness": softness, "intercept": mean} if is_rate else {"unit": unit, "level": np.exp(mean)}
        )
        parts[entry.role][entry.name] = {**centre, "loadings": {**leaders, name: 1.0}}
    return factors, parts


def _regression(observed: Floats, factors: list[Floats]) -> tuple[Floats, Floats]:
    """Least squares of a series, or of each row of a curve, on the factors: intercept, then loadings."""
    design = np.column_stack([np.ones(len(factors[0])), *factors])
    known = ~np.isnan(np.column_stack([design, observed.T])).any(axis=1)
    solution = np.linalg.lstsq(design[known], observed.T[known])[0].round(12)
    return solution[0], solution[1:]


def _dynamics(factors: dict[str, Floats], start: int, source: str) -> dict[str, Any]:
    """Yule–Walker: φ is the lag-1 autocorrelation, and σ² = (1 − φ²) × the variance.

    So the model is stationary, and in the long run each factor has the mean and variance of its history.
    """
    paths = np.array(list(factors.values()))
    variance = np.nanmean(paths**2, axis=1)
    names = list(factors)
    if variance.min() < 1e-16:
        name = names[variance.argmin()]
        raise InputError(
            f"{source}: the factor '{name}' never moves; check that its series are all different"
        )
    lagged = paths[:, 1:] * paths[:, :-1]
    # Dividing by pairs + 1 is the usual estimator, in a form that missing years do not pull towards 0.
    autocovariance = np.nansum(lagged, axis=1) / (np.count_nonzero(~np.isnan(lagged), axis=1) + 1)
    persistence = (autocovariance / variance).clip(0, LARGEST_PERSISTENCE)
    shocks = paths[:, 1:] - persistence[:, None] * paths[:, :-1]
    shocks = shocks[:, ~np.isnan(shocks).any(axis=0)]
    if shocks.var(axis=1).min() < 1e-20:
        name = names[shocks.var(axis=1).argmin()]
        raise InputError(f"{source}: the factor '{name}' never moves in the years common to all series")
    deviations = np.sqrt(variance * (1 - persistence**2))
    covariance = np.corrcoef(shocks) * np.outer(deviations, deviations)
    return {
        "factors": names,
        "start": paths[:, start],
        "transition": np.diag(persistence),
        "covariance": (covariance + covariance.T) / 2,
    }


def _rounded(value: Any) -> Any:
    """Plain data with numbers to `DIGITS` digits, so that the model in memory is the one in its file."""
    if isinstance(value, np.ndarray | np.floating):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.{DIGITS}g}") + 0.0 if isinstance(value, float) else value

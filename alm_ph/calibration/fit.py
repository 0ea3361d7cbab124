"""Fits the market model to history."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from alm_ph.arrays import Bools, Floats, Ints
from alm_ph.calibration.curve_factors import curve_factors, needs_treasury_maturities
from alm_ph.calibration.estimation import autoregression, centred, regression
from alm_ph.calibration.history import History
from alm_ph.calibration.history_list import CURVE_ROLES
from alm_ph.calibration.observations import CURVES, LEVEL_MATURITY, Observations, observations_of
from alm_ph.errors import InputError
from alm_ph.market.model import BASE_CURRENCY, MarketModel, checked, unfloored
from alm_ph.tables.toml import validated

FEWEST_YEARS = 10
# Rates and spreads below this share of the softness are raised to it: `unfloored` has a pole at 0.
LOWEST_SHARE = 0.2
DIGITS = 6


@dataclass(frozen=True)
class Calibration:
    """A fitted model, with the history behind it and what a user should know about the fit.

    `observations` has the model's maturities, and `all_observations` also the Treasury's other ones.
    """

    model: MarketModel
    history: History
    observations: Observations
    all_observations: Observations
    start_year: int
    periods: dict[str, str]
    common_period: str
    notes: list[str]


def calibrate(history: History) -> Calibration:
    """The market model that fits `history`."""
    everything = observations_of(history)
    observed = everything.at_firm_maturities()
    years = observed.years
    common = _common_years(observed, history.source)
    start_year = history.listing.start_year or int(years[common][-1])
    if start_year not in years[common]:
        raise InputError(
            f"{history.source}: start_year: the state starts from the averages of {start_year}, which not "
            f"every series has; they all have {observed.period(common)}"
        )
    start = int(start_year - years[0])
    notes: list[str] = []
    if needs_treasury_maturities(everything, start):
        observed = everything
        notes.append(
            "a curve through the firm's maturities alone would lie below the Treasury's, so the model has "
            "the Treasury's maturities too, with interpolated spreads"
        )
    notes += _sparse_curve_notes(history, observed.maturities)
    factors, parts = _measurement(history, observed, start, notes)
    state = autoregression(factors, start, history.source)
    maturities = observed.maturities.tolist()
    data = {"format": 1, "start_year": start_year, "maturities": maturities, "state": state, **parts}
    fitted = f"the model fitted to {history.source}"
    model = checked(validated(MarketModel, _rounded(data), fitted), fitted)
    periods = {name: observed.period(~np.isnan(path)) for name, path in factors.items()}
    return Calibration(
        model, history, observed, everything, start_year, periods, observed.period(common), notes
    )


def _sparse_curve_notes(history: History, maturities: Ints) -> Iterator[str]:
    """Notes on the stretches of the model's curves that no quote supports."""
    if maturities[-1] < LEVEL_MATURITY:
        yield f"the model's curves are flat beyond maturity {maturities[-1]}; longer bonds need longer series"
    if (longest := history.listing.with_role("treasury")[-1].maturity) < maturities[-1]:
        yield f"the Treasury curve is flat beyond maturity {longest:g}, so the spreads take up its slope"
    for shorter, longer in pairwise(maturities):
        if shorter < LEVEL_MATURITY / 2 and longer >= 2 * LEVEL_MATURITY:
            yield (
                f"the model's curves are straight from {shorter} to {longer} years, where real ones bend; "
                f"add series near {LEVEL_MATURITY} years if bonds of that length are on offer"
            )


def _common_years(observed: Observations, source: str) -> Bools:
    known = {key: ~np.isnan(np.atleast_2d(values)[0]) for key, values in observed.values.items()}
    common = np.logical_and.reduce(list(known.values()))
    if np.count_nonzero(common[1:] & common[:-1]) < FEWEST_YEARS - 1:
        covered = "; ".join(f"{key} has {observed.period(years)}" for key, years in known.items())
        raise InputError(
            f"{source}: too short an overlap: the series have {common.sum()} full years in common, and a fit "
            f"needs {FEWEST_YEARS} in a row: {covered}"
        )
    return common


def _measurement(
    history: History, observed: Observations, start: int, notes: list[str]
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The measurement equation η = A + Bξ: each factor's history, and the sections that give A and B."""
    softness = history.listing.softness
    factors: dict[str, Floats] = {}

    def add_factor(name: str, path: Floats) -> None:
        if name in factors:
            raise InputError(f"{history.source}: two factors would be called '{name}'; rename the price")
        factors[name] = path

    def shadow_rates(key: str) -> Floats:
        rates, lowest = observed.values[key], LOWEST_SHARE * softness
        if (low := np.atleast_2d(rates < lowest).any(axis=0)).any():
            years = ", ".join(map(str, observed.years[low]))
            notes.append(
                f"{key}: the model's rates are positive, so values were raised to {lowest:g} in {years}"
            )
        return unfloored(np.maximum(rates, lowest), softness)

    parts: dict[str, Any] = {"exchange_rate": {}, "short_rate": {}, "price": {}}
    for key, curve in curve_factors(
        observed, {key: shadow_rates(key) for key in CURVES}, start, softness
    ).items():
        for name, path in curve.factors.items():
            add_factor(name, path)
        intercept, loadings = curve.coefficients()
        parts[key] = {
            "softness": softness,
            "intercept": intercept,
            "loadings": dict(zip(curve.factors, loadings, strict=True)),
        }
    for entry in (entry for entry in history.listing.series if entry.role not in CURVE_ROLES):
        key = f"{entry.role}.{entry.name}"
        is_rate = entry.role == "short_rate"
        path = shadow_rates(key) if is_rate else np.log(observed.values[key])
        suffix = {"short_rate": "_short_rate", "exchange_rate": f"_per_{BASE_CURRENCY}", "price": ""}
        name = entry.name + suffix[entry.role]
        leaders = {}
        if entry.tracks is not None:
            leaders[entry.tracks] = regression(path, [factors[entry.tracks]])[1][0]
            path = path - leaders[entry.tracks] * factors[entry.tracks]
        add_factor(name, centred(path))
        mean = np.nanmean(path)
        unit = entry.unit if entry.role == "price" else f"{entry.name} per {BASE_CURRENCY}"
        centre = (
            {"softness": softness, "intercept": mean} if is_rate else {"unit": unit, "level": np.exp(mean)}
        )
        parts[entry.role][entry.name] = {**centre, "loadings": {**leaders, name: 1.0}}
    return factors, parts


def _rounded(value: Any) -> Any:
    """The same data with numbers to `DIGITS` digits, so that the model in memory is the one in its file."""
    if isinstance(value, np.ndarray | np.floating):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.{DIGITS}g}") + 0.0 if isinstance(value, float) else value

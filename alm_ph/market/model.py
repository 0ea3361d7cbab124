"""The market model (paper 4.2.2): η = A + Bξ, ξ[t] = Φξ[t−1] + Σ^½ε[t], and what makes one valid."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from alm_ph.arrays import Floats
from alm_ph.case.limits import MAX_YEARS
from alm_ph.case.schema import Section
from alm_ph.errors import InputError, did_you_mean
from alm_ph.tables.toml import read_toml, validated

BASE_CURRENCY = "USD"
# Past this, a rate was almost surely typed in percent.
LARGEST_RATE = 0.5
# Lets a singular covariance pass when its entries are written to six digits.
EIGENVALUE_SLACK = 1e-5


class State(Section):
    """The factors ξ: their names, ξ[0], Φ and Σ."""

    factors: list[str] = Field(min_length=1)
    start: list[float]
    transition: list[list[float]]
    covariance: list[list[float]]

    def covariance_root(self) -> Floats:
        """A matrix L with LLᵀ = Σ: the deviations times the symmetric root of the correlations."""
        deviations, correlation = _standardized(np.array(self.covariance))
        values, vectors = np.linalg.eigh(correlation)
        return deviations[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T


class Curve(Section):
    """Rates by maturity, each `floored(intercept + Σ loading × factor, softness)`."""

    softness: float = Field(gt=0)
    intercept: list[float]
    loadings: dict[str, list[float]] = Field(default_factory=dict)


class Rate(Section):
    """One rate, `floored(intercept + Σ loading × factor, softness)`."""

    softness: float = Field(gt=0)
    intercept: float
    loadings: dict[str, float] = Field(default_factory=dict)


class Price(Section):
    """A price or an exchange rate, `level × exp(Σ loading × factor)`; so A = ln(level)."""

    unit: str = ""
    level: float = Field(gt=0)
    loadings: dict[str, float] = Field(default_factory=dict)


class MarketModel(Section):
    format: Literal[1]
    start_year: int | None = None
    maturities: list[Annotated[int, Field(le=MAX_YEARS)]] = Field(min_length=1)
    state: State
    treasury: Curve
    spread: Curve
    exchange_rate: dict[str, Price] = Field(default_factory=dict)
    short_rate: dict[str, Rate] = Field(default_factory=dict)
    price: dict[str, Price] = Field(default_factory=dict)

    def observed(self) -> dict[str, Curve | Rate | Price]:
        """Every part of η, by its key in the model file."""
        groups: dict[str, Mapping[str, Rate | Price]] = {
            "exchange_rate": self.exchange_rate,
            "short_rate": self.short_rate,
            "price": self.price,
        }
        named = {f"{key}.{name}": part for key, group in groups.items() for name, part in group.items()}
        return {"treasury": self.treasury, "spread": self.spread, **named}


def floored(shadow: Floats, softness: float) -> Floats:
    """(η + √(η² + 4s²)) / 2: close to η above s, and falling towards 0, never to it, below.

    A log would also keep a rate positive, but over decades it lets high rates explode.
    """
    return 0.5 * (shadow + np.sqrt(shadow * shadow + 4 * softness * softness))


def unfloored(rate: Floats, softness: float) -> Floats:
    """The inverse of `floored`, for positive rates."""
    return rate - softness * softness / rate


def load_model(file: Path) -> MarketModel:
    return checked(validated(MarketModel, read_toml(file), str(file)), str(file))


def checked(model: MarketModel, source: str) -> MarketModel:
    """`model` itself, unless its parts do not fit together or would give absurd paths."""
    # The values can be judged only once the sizes are right.
    faults = list(_size_faults(model)) or [
        *_covariance_faults(model.state),
        *_transition_faults(model.state),
        *_percent_faults(model),
    ]
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    return model


def _size_faults(model: MarketModel) -> Iterator[str]:
    state, maturities = model.state, model.maturities
    count = len(state.factors)
    if maturities[0] != 1 or any(later <= earlier for earlier, later in pairwise(maturities)):
        yield f"maturities: expected years that start at 1 and ascend, found {maturities}"
    for name in sorted({name for name in state.factors if state.factors.count(name) > 1}):
        yield f"state.factors: '{name}' appears more than once"
    if len(state.start) != count:
        yield f"state.start: expected {count} numbers, one for each factor, found {len(state.start)}"
    for key, matrix in (("transition", state.transition), ("covariance", state.covariance)):
        if len(matrix) != count:
            yield f"state.{key}: expected {count} rows, one for each factor, found {len(matrix)}"
        for number, row in enumerate(matrix, 1):
            if len(row) != count:
                yield f"state.{key}, row {number}: expected {count} numbers, found {len(row)}"
    if BASE_CURRENCY in model.exchange_rate:
        yield f"exchange_rate.{BASE_CURRENCY}: amounts are in {BASE_CURRENCY}, so it takes no exchange rate"
    for key, part in model.observed().items():
        for name in part.loadings:
            if name not in state.factors:
                yield f"{key}.loadings: '{name}' is not a factor; {did_you_mean(name, state.factors)}"
        if isinstance(part, Curve):
            rows = {"intercept": part.intercept} | {f"loadings.{k}": v for k, v in part.loadings.items()}
            for name, row in rows.items():
                if len(row) != len(maturities):
                    expected = f"expected {len(maturities)} numbers, one for each maturity"
                    yield f"{key}.{name}: {expected}, found {len(row)}"


def _standardized(covariance: Floats) -> tuple[Floats, Floats]:
    """Deviations and correlations. Variances of rates and of log prices are orders of magnitude apart."""
    deviations = np.sqrt(covariance.diagonal())
    scale = np.where(deviations > 0, deviations, 1.0)
    with np.errstate(over="ignore"):
        # Anything past 1 is refused; the clip keeps absurd entries finite until then.
        return deviations, (covariance / scale[:, None] / scale).clip(-1e6, 1e6)


def _covariance_faults(state: State) -> Iterator[str]:
    covariance, names = np.array(state.covariance), state.factors
    refusal = "state.covariance is not positive semi-definite"
    if covariance.diagonal().min() < 0:
        yield f"{refusal}: the variance of '{names[covariance.diagonal().argmin()]}' is negative"
        return
    deviations, correlation = _standardized(covariance)
    if len(uneven := np.argwhere(abs(correlation - correlation.T) > 1e-9)):
        i, j = uneven[0]
        yield (
            f"state.covariance is not symmetric: '{names[i]}' with '{names[j]}' is {covariance[i, j]:g} in "
            f"row {i + 1} but {covariance[j, i]:g} in row {j + 1}"
        )
    elif len(excess := np.argwhere(abs(covariance) / (1 + EIGENVALUE_SLACK) > np.outer(*[deviations] * 2))):
        i, j = excess[0]
        yield (
            f"{refusal}: '{names[i]}' with '{names[j]}' is {covariance[i, j]:g}, but their variances allow "
            f"at most ±{deviations[i] * deviations[j]:g}"
        )
    elif (smallest := np.linalg.eigvalsh(correlation)[0]) < -EIGENVALUE_SLACK:
        yield (
            f"{refusal}: its correlations contradict each other (smallest eigenvalue {smallest:.3g}); move "
            "the entries off the diagonal towards 0"
        )


def _transition_faults(state: State) -> Iterator[str]:
    radius = abs(np.linalg.eigvals(np.array(state.transition))).max()
    if not radius < 1:
        yield (
            f"state.transition is not stationary: it has an eigenvalue of modulus {radius:.4g}, and all must "
            "be below 1, or the paths drift without limit"
        )


def _percent_faults(model: MarketModel) -> Iterator[str]:
    state = model.state
    for key, part in model.observed().items():
        if isinstance(part, Price):
            continue
        sizes = {f"{key}.intercept": np.abs(part.intercept).max(), f"{key}.softness": part.softness}
        for name, loading in part.loadings.items():
            index, weight = state.factors.index(name), float(np.abs(loading).max())
            sizes[f"state.start of '{name}', times {key}.loadings"] = weight * abs(state.start[index])
            shock = abs(state.covariance[index][index]) ** 0.5
            sizes[f"the yearly shock of '{name}' in state.covariance, times {key}.loadings"] = weight * shock
        for place, size in sizes.items():
            if size > LARGEST_RATE:
                yield (
                    f"{place}: {size:g} looks like a percentage; rates are decimal fractions, so "
                    f"{size:g} % is {size / 100:g}"
                )

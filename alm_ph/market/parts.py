"""The parts of a market model: its factors, and the curves, rates and prices that follow from them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from alm_ph.arrays import Floats
from alm_ph.case.schema import Section

# A rate nearer to its floor than this share of the softness is taken to be that near: `unfloored` has a pole.
LOWEST_SHARE = 0.2


class State(Section):
    """The factors ξ: their names, ξ[0], Φ and Σ."""

    factors: list[str] = Field(min_length=1)
    start: list[float]
    transition: list[list[float]]
    covariance: list[list[float]]

    def covariance_root(self) -> Floats:
        """A matrix L with LLᵀ = Σ: the deviations times the symmetric root of the correlations."""
        deviations, correlation = standardized(np.array(self.covariance))
        values, vectors = np.linalg.eigh(correlation)
        return deviations[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T

    def moments(self, count: int) -> tuple[Floats, Floats]:
        """The mean and the covariance of ξ in each of the first `count` years, seen from year 0."""
        transition = np.array(self.transition)
        shock = np.array(self.covariance)
        means = [np.array(self.start)]
        covariances = [np.zeros_like(shock)]
        for _ in range(count - 1):
            means.append(transition @ means[-1])
            covariances.append(transition @ covariances[-1] @ transition.T + shock)
        return np.array(means), np.array(covariances)


class Curve(Section):
    """Rates by maturity, each `floored(intercept + Σ loading × factor, softness, floor)`.

    `residual` is what the factors leave unexplained in year 0. It fades.
    """

    softness: float = Field(gt=0)
    floor: float = 0.0
    intercept: list[float]
    residual: list[float] = Field(default_factory=list)
    loadings: dict[str, list[float]] = Field(default_factory=dict)


class Rate(Section):
    """One rate, `floored(intercept + Σ loading × factor, softness, floor)`."""

    softness: float = Field(gt=0)
    floor: float = 0.0
    intercept: float
    loadings: dict[str, float] = Field(default_factory=dict)


class Price(Section):
    """A price or an exchange rate, `level × exp(Σ loading × factor)`; so A = ln(level)."""

    unit: str = ""
    level: float = Field(gt=0)
    loadings: dict[str, float] = Field(default_factory=dict)


class ExchangeRate(Price):
    """With `drift = "interest"` it starts at `level`, and its loadings apply to the factors' shocks."""

    drift: Literal["none", "interest"] = "none"

    @property
    def drifts(self) -> bool:
        return self.drift == "interest"


def floored(shadow: Floats, softness: float, floor: float = 0.0) -> Floats:
    """(η + √(η² + 4s²)) / 2: close to η above s, and falling towards 0, never to it, below.

    A log would also keep a rate positive, but over decades it lets high rates explode. Another `floor`
    takes the place of 0.
    """
    if floor:
        return floor + floored(shadow - floor, softness)
    return 0.5 * (shadow + np.sqrt(shadow * shadow + 4 * softness * softness))


def unfloored(rate: Floats, softness: float) -> Floats:
    """The inverse of `floored`, for positive rates."""
    return rate - softness * softness / rate


def shadow_of(rates: Floats, softness: float, floor: float) -> Floats:
    """The values before the floor that give these rates, as nearly as the floor allows."""
    return floor + unfloored(np.maximum(rates - floor, LOWEST_SHARE * softness), softness)


def loadings_of(part: Curve | Rate | Price, factors: Sequence[str]) -> Floats:
    """A part's loadings B as [maturity, factor]. A single rate or price has one row."""
    rows = len(part.intercept) if isinstance(part, Curve) else 1
    return np.column_stack([np.broadcast_to(part.loadings.get(name, 0.0), rows) for name in factors])


def standardized(covariance: Floats) -> tuple[Floats, Floats]:
    """Deviations and correlations. Variances of rates and of log prices are orders of magnitude apart."""
    deviations = np.sqrt(covariance.diagonal())
    scale = np.where(deviations > 0, deviations, 1.0)
    with np.errstate(over="ignore"):
        # Anything past 1 is refused; the clip keeps absurd entries finite until then.
        return deviations, (covariance / scale[:, None] / scale).clip(-1e6, 1e6)

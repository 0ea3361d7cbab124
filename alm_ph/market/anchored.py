"""A curve of the market model year by year, passing through today's rates in year 0."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.market.parts import Curve, State, floored, loadings_of, shadow_of
from alm_ph.market.simulation import linear_part

ALL_MATURITIES = (slice(None), None)


@dataclass(frozen=True)
class YearlyCurve:
    """A year's rates are `bend(intercept + loadings·ξ + shift) + addition`, where `bend` is the soft floor.

    `loadings` is indexed [year, maturity, factor], and `shift` and `addition` [year, maturity]. Year 0 shows
    the rates `today`, if there are any.
    """

    today: Floats | None
    intercept: Floats
    loadings: Floats
    shift: Floats
    addition: Floats
    bend: Callable[[Floats, int | Ints], Floats]

    def at(self, year: int, states: Floats) -> Floats:
        """The rates as [maturity, scenario]."""
        if self.today is not None and year == 0:
            return np.repeat(self.today[:, None], states.shape[1], axis=1)
        return self.rates(year, self._linear(year, states, ALL_MATURITIES), ALL_MATURITIES)

    def one_rate(self, year: int, states: Floats, row: int) -> Floats:
        """The rate at the maturity in `row`, as [scenario]."""
        return self.rates(year, self._linear(year, states, row), row)

    def rates(self, year: int | Ints, linear: Floats, row: int | tuple[slice, None]) -> Floats:
        """The rates at the maturity in `row`, from their intercept plus loadings times factors."""
        return self.bend(linear + self.shift.T[:, year][row], year) + self.addition.T[:, year][row]

    def tilted(self, tilt: Floats) -> "YearlyCurve":
        """With `tilt[year, maturity]` added to the rates. The curve ends where the tilt does."""
        return replace(self, addition=self.addition[: len(tilt)] + tilt)

    def _linear(self, year: int, states: Floats, row: int | tuple[slice, None]) -> Floats:
        # No BLAS, so that a path does not depend on those drawn with it.
        total = self.intercept[row] + np.zeros(states.shape[1])
        for factor in np.flatnonzero(self.loadings[year].any(axis=0)):
            total += self.loadings[year, :, factor][row] * states[factor]
        return total


def anchored(curve: Curve, state: State, today: Floats | None, fade: float, years: int) -> YearlyCurve:
    """The model's own `curve`, plus its gap to the rates `today`, of which year t keeps the share `fade`ᵗ.

    A gap below the curve is applied before the floor, so that the floor still holds. A gap above it is added
    to the rates, and so is whatever lies under the floor.
    """
    shift = addition = np.zeros(len(curve.intercept))
    if today is not None:
        fitted = linear_part(curve, state.factors, np.array(state.start)[:, None])[:, 0]
        shadow = np.minimum(shadow_of(today, curve.softness, curve.floor), fitted)
        shift = shadow - fitted
        addition = today - floored(shadow, curve.softness, curve.floor)
    kept = fade ** np.arange(years + 1.0)
    loadings = loadings_of(curve, state.factors)
    return YearlyCurve(
        today=today,
        intercept=np.array(curve.intercept),
        loadings=np.broadcast_to(loadings, (years + 1, *loadings.shape)),
        shift=np.outer(kept, shift),
        addition=np.outer(kept, addition),
        bend=partial(_own_floor, curve),
    )


def _own_floor(curve: Curve, shadow: Floats, _year: int | Ints) -> Floats:
    return floored(shadow, curve.softness, curve.floor)

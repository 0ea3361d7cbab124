"""A curve of the market model that passes through given rates in year 0."""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.market.parts import Curve, floored, shadow_of
from alm_ph.market.simulation import linear_part, observe


@dataclass(frozen=True)
class AnchoredCurve:
    """`curve` plus the gap between it and the rates `today`, of which year t keeps the share `fade`ᵗ.

    A gap above the curve is an `excess` on top of its rates. One below it is a `shift` before the floor, so
    that the floor still holds. Only what lies at or under the floor is a negative excess. A `tilt`, as
    [year, maturity], is added to the rates after year 0.
    """

    curve: Curve
    factors: list[str]
    today: Floats | None
    shift: Floats
    excess: Floats
    fade: float
    tilt: Floats | None = None

    @classmethod
    def of(
        cls, curve: Curve, factors: list[str], start: Floats, today: Floats | None, fade: float
    ) -> "AnchoredCurve":
        if today is None:
            nothing = np.zeros(len(curve.intercept))
            return cls(curve, factors, None, nothing, nothing, fade)
        fitted = linear_part(curve, factors, start[:, None])[:, 0]
        shadow = np.minimum(shadow_of(today, curve.softness, curve.floor), fitted)
        excess = today - floored(shadow, curve.softness, curve.floor)
        return cls(curve, factors, today, shadow - fitted, excess, fade)

    def at(self, year: int, states: Floats) -> Floats:
        """The rates as [maturity, scenario]."""
        if self.today is None and self.tilt is None:
            return observe(self.curve, self.factors, states)
        if self.today is not None and year == 0:
            return np.repeat(self.today[:, None], states.shape[1], axis=1)
        return self.rates(year, linear_part(self.curve, self.factors, states), (slice(None), None))

    def one_rate(self, year: int, states: Floats, row: int) -> Floats:
        """The rate at the maturity in `row`, as [scenario]."""
        linear = np.full(states.shape[1], self.curve.intercept[row])
        for name, loadings in self.curve.loadings.items():
            linear += loadings[row] * states[self.factors.index(name)]
        return self.rates(year, linear, row)

    def rates(self, year: int | Ints, linear: Floats, row: int | tuple[slice, None]) -> Floats:
        """The rates at the maturity in `row`, from their intercept plus loadings times factors."""
        kept = self.fade**year
        rates = floored(linear + kept * self.shift[row], self.curve.softness, self.curve.floor)
        known = kept * self.excess[row]
        return rates + (known if self.tilt is None else known + self.tilt.T[:, year][row])

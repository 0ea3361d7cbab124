"""Gains at the horizon as a finance director reads them: in money a year, and in basis points."""

from dataclasses import dataclass

from alm_ph.debt.basis_points import BASIS_POINT
from alm_ph.report.words import estimate


@dataclass(frozen=True)
class Yardstick:
    """A gain in money a year is its basis points on the plan's average debt.

    Without that debt, gains are in basis points. Without the value of one, they are amounts at the horizon.
    """

    basis_point: float | None
    average_debt: float | None = None
    unit: str = ""

    @property
    def is_money(self) -> bool:
        return bool(self.basis_point and self.average_debt)

    @property
    def name(self) -> str:
        if not self.basis_point:
            return f"{self.unit} at the horizon".strip()
        return f"{self.unit} a year".strip() if self.average_debt else "basis points a year"

    def scaled(self, gain: float) -> float:
        if not self.basis_point:
            return gain
        points = gain / self.basis_point
        return points * BASIS_POINT * self.average_debt if self.average_debt else points

    def words(self, gain: float, margin: float) -> str:
        """The size of a gain, such as "6.1 ± 0.2 USD million a year"."""
        return f"{estimate(self.scaled(abs(gain)), self.scaled(margin))} {self.name}"

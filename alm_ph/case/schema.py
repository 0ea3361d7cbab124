"""What a case holds. Rates are decimal fractions a year; amounts are in any one unit."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from alm_ph.tables import TableOptions


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Horizon(Section):
    years: int = Field(ge=1)
    detailed_years: int = Field(ge=1)
    start_year: int = 0


class Firm(Section):
    initial_cash: float
    minimum_cash: float | list[float]
    wacc: float
    unit: str = ""


class Objective(Section):
    insolvency_penalty: float = Field(ge=1)
    leverage_targets: list[float] = []
    leverage_penalties: list[float] = []


class ExistingDebt(Section):
    fixed_payments: list[float] = []
    floating_amortization: list[float] = []
    last_floating_index: float = 0.0
    floating_spread: float = 0.0


class Bond(Section):
    name: str
    rate: Literal["fixed", "floating"]
    maturity: int = Field(ge=1)
    amortization: Literal["final", "constant"] | list[float] = "final"
    max_issue: float | None = Field(default=None, ge=0)

    @property
    def is_short(self) -> bool:
        return self.rate == "fixed" and self.maturity == 1

    @property
    def schedule(self) -> list[float]:
        """The fraction of face value repaid in each of the years 1..maturity after issue."""
        if self.amortization == "final":
            return [0.0] * (self.maturity - 1) + [1.0]
        if self.amortization == "constant":
            return [1.0 / self.maturity] * self.maturity
        return list(self.amortization)


class Scenarios(Section):
    """Either a table (`file`) or a generated tree (`branching`, `seed`, `market`)."""

    file: Path | None = None
    branching: list[int] | None = None
    seed: int = Field(default=0, ge=0)
    market: Path | None = None
    cash_return: float | None = None

    @property
    def table_options(self) -> TableOptions:
        return TableOptions()


class Project(Section):
    """Schedules run from year `start` on, then are zero."""

    name: str
    currency: str = "USD"
    start: int = Field(default=0, ge=0)
    investment: list[float] = []
    cost: list[float] = []
    revenue: list[float] = []
    production: dict[str, list[float]] = {}


class Case(Section):
    """A checked case. File paths are absolute."""

    format: Literal[1]
    name: str = "case"
    horizon: Horizon
    firm: Firm
    objective: Objective
    existing_debt: ExistingDebt = ExistingDebt()
    scenarios: Scenarios
    bond: list[Bond]
    project: list[Project] = []

    @property
    def short_bond(self) -> Bond:
        return next(bond for bond in self.bond if bond.is_short)

    @property
    def long_bonds(self) -> list[Bond]:
        return [bond for bond in self.bond if not bond.is_short]

    @property
    def minimum_cash(self) -> list[float]:
        """The cash floor in each of the years 0..T−1."""
        floor = self.firm.minimum_cash
        return list(floor) if isinstance(floor, list) else [floor] * self.horizon.years

"""The keys of a case. Rates are decimal fractions a year; amounts are in any one unit."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, StrictBool, field_validator, model_serializer, model_validator

from alm_ph.case.instruments.bonds import Bond
from alm_ph.case.instruments.interface import Instrument
from alm_ph.case.instruments.menu import Menu
from alm_ph.case.instruments.swaps import Swap
from alm_ph.case.limits import LIMITS
from alm_ph.case.old_debt import DebtLine, ExistingDebt
from alm_ph.case.project import Project
from alm_ph.case.proposals import Proposal
from alm_ph.case.scenarios import Scenarios
from alm_ph.case.size_limits import (
    MAX_BONDS,
    MAX_LIMITS,
    MAX_MIXES,
    MAX_PENALTY,
    MAX_PROJECTS,
    MAX_TARGETS,
)
from alm_ph.case.today import Today
from alm_ph.case.values import (
    ANY_CASE,
    DEFAULT_CURRENCY,
    Amount,
    CashFloor,
    Currency,
    Horizon,
    Name,
    Number,
    PositiveRate,
    Section,
    Share,
    Size,
)
from alm_ph.errors import did_you_mean

# Well above what short or floating debt usually saves, so that a limit is broken only under strain.
USUAL_LIMIT_PENALTY = 0.05


class Firm(Section):
    initial_cash: Amount
    minimum_cash: CashFloor
    wacc: PositiveRate
    unit: str = ""
    currency: Currency | None = None
    terminal_value: Amount = 0.0
    tax_rate: PositiveRate = 0.0
    credit_line: Size = 0.0


class Objective(Section):
    insolvency_penalty: Number = Field(ge=1, le=MAX_PENALTY)
    leverage_targets: list[Share] = Field(default=[], max_length=MAX_TARGETS)
    leverage_penalties: list[Annotated[Number, Field(ge=0, le=MAX_PENALTY)]] = []


class PolicyLimit(Section):
    """A soft limit on a `measure` of the debt. Each unit of excess costs `penalty` a year."""

    measure: Annotated[str, ANY_CASE]
    max: Amount | None = None
    min: Amount | None = None
    penalty: Number = Field(default=USUAL_LIMIT_PENALTY, ge=0, le=MAX_PENALTY)
    after_horizon: StrictBool | None = None

    @field_validator("measure")
    @classmethod
    def _is_known(cls, measure: str) -> str:
        if measure not in LIMITS:
            raise ValueError(f"no measure is named {measure[:40]!r}; {did_you_mean(measure, LIMITS)}")
        return measure

    @property
    def level(self) -> float:
        """Its `max` or its `min`, whichever the measure takes."""
        return getattr(self, LIMITS[self.measure].key)

    def applies_after_horizon(self, case_format: int) -> bool:
        rule = LIMITS[self.measure].after_horizon
        if rule != "optional":
            return rule == "always"
        return case_format > 1 if self.after_horizon is None else self.after_horizon


class Mix(Section):
    """A funding strategy to compare plans with: each year's need, in fixed `shares` by bond name."""

    name: Name
    shares: dict[str, Share]


class CaseSections(Section):
    """All keys of a case, each sound by itself. The rules read these, and `Case` adds the rules."""

    format: Literal[1, 2]
    name: str = "case"
    horizon: Horizon
    firm: Firm
    objective: Objective
    existing_debt: ExistingDebt = ExistingDebt()
    scenarios: Scenarios
    today: Today = Today()
    # The table of instruments: one key for each kind, as a list of its `Instrument`.
    bond: list[Bond] = Field(max_length=MAX_BONDS)
    swap: list[Swap] = Field(default=[], max_length=MAX_BONDS)
    limit: list[PolicyLimit] = Field(default=[], max_length=MAX_LIMITS)
    project: list[Project] = Field(default=[], max_length=MAX_PROJECTS)
    mix: list[Mix] = Field(default=[], max_length=MAX_MIXES)
    proposal: list[Proposal] = Field(default=[], max_length=MAX_MIXES)
    left_out: list[str] = []

    @model_validator(mode="before")
    @classmethod
    def _without_own_currency(cls, data: Any) -> Any:
        """Remove the `currency` of each instrument and old line that is in the case's own."""
        if not (isinstance(data, dict) and isinstance(firm := data.get("firm"), dict)):
            return data
        own = str(firm.get("currency") or DEFAULT_CURRENCY).strip().upper()

        def is_own(entry: Any) -> bool:
            return isinstance(entry, dict) and str(entry.get("currency")).strip().upper() == own

        def plain(entries: Any) -> Any:
            if not isinstance(entries, list):
                return entries
            return [entry | {"currency": None} if is_own(entry) else entry for entry in entries]

        data = data | {key: plain(data[key]) for key in INSTRUMENT_KEYS if key in data}
        if isinstance(debt := data.get("existing_debt"), dict) and "line" in debt:
            data = data | {"existing_debt": debt | {"line": plain(debt["line"])}}
        return data

    @model_serializer(mode="wrap")
    def _with_currencies(self, dump: Any) -> Any:
        """Write every project's currency in a case that is not in USD, since leaving it out changes it."""
        data = dump(self)
        if self.currency != DEFAULT_CURRENCY:
            for entry, project in zip(data.get("project", []), self.project, strict=False):
                entry["currency"] = project.currency
        return data

    @property
    def currency(self) -> str:
        """The case's own currency. Loading copies it from the market model, unless that is in USD."""
        return self.firm.currency or DEFAULT_CURRENCY

    @property
    def menu(self) -> Menu:
        return Menu({key: getattr(self, key) for key in INSTRUMENT_KEYS}, self.horizon.detailed_years)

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


def _lists_instruments(annotation: Any) -> bool:
    return any(isinstance(item, type) and issubclass(item, Instrument) for item in get_args(annotation))


INSTRUMENT_KEYS = [
    key for key, field in CaseSections.model_fields.items() if _lists_instruments(field.annotation)
]


def foreign_debt(case: CaseSections) -> dict[str, list[Instrument | DebtLine]]:
    """The instruments on offer and the old lines in each currency other than the case's."""
    by_currency: dict[str, list[Instrument | DebtLine]] = {}
    debts: list[Instrument | DebtLine] = [each for key in INSTRUMENT_KEYS for each in getattr(case, key)]
    debts += case.existing_debt.line
    for debt in debts:
        if debt.currency not in (None, case.firm.currency or DEFAULT_CURRENCY):
            by_currency.setdefault(str(debt.currency), []).append(debt)
    return by_currency

"""`[existing_debt]`: its keys, and the rules that they must keep."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from alm_ph.case.draft import FaultyKeyError
from alm_ph.case.size_limits import MAX_DEBT_LINES, MAX_YEARS
from alm_ph.case.values import Amount, Currency, Horizon, Name, Outflow, Rate, Section, Whole


class DebtLine(Section):
    """One old bond or loan. `coupon` is the spread if it is floating, and `maturity` is a calendar year."""

    name: Name
    principal: Annotated[Amount, Field(gt=0)]
    rate: Literal["fixed", "floating"]
    coupon: Rate
    maturity: Whole
    amortization: Literal["final", "constant"] = "final"
    currency: Currency | None = None


class ExistingDebt(Section):
    fixed_payments: list[Outflow] = []
    floating_amortization: list[Outflow] = []
    last_floating_index: Rate = 0.0
    last_foreign_index: dict[Currency, Rate] = {}
    floating_spread: Rate = 0.0
    line: list[DebtLine] = Field(default=[], max_length=MAX_DEBT_LINES)


def _existing_debt(debt: ExistingDebt, horizon: Horizon, key: str) -> Iterator[str]:
    late = [year for year, amount in enumerate(getattr(debt, key)) if amount and year > MAX_YEARS]
    if late:
        yield f"existing_debt.{key}: a payment falls in year {late[0]}, past the limit of {MAX_YEARS} years"


def _line_maturities(debt: ExistingDebt, horizon: Horizon) -> Iterator[str]:
    start = horizon.start_year
    for line in debt.line:
        with suppress(FaultyKeyError):
            key = f"existing_debt.line.{line.name}.maturity"
            if line.maturity < start:
                yield (
                    f"{key}: it matured in {line.maturity}, before horizon.start_year = {start}; "
                    "remove the line, or correct the year"
                )
            elif line.maturity > start + MAX_YEARS:
                hint = "" if start else "; set horizon.start_year to the calendar year of year 0"
                yield f"{key}: {line.maturity} is over {MAX_YEARS} years after year 0, which is {start}{hint}"


def _foreign_indices(debt: ExistingDebt, horizon: Horizon) -> Iterator[str]:
    floating = {line.currency for line in debt.line if line.rate == "floating"}
    for code in sorted(debt.last_foreign_index.keys() - floating):
        yield f"existing_debt.last_foreign_index.{code}: has no effect, as no old floating debt is in {code}"


OLD_DEBT_RULES: tuple[Callable[[ExistingDebt, Horizon], Iterator[str]], ...] = (
    partial(_existing_debt, key="fixed_payments"),
    partial(_existing_debt, key="floating_amortization"),
    _line_maturities,
    _foreign_indices,
)

"""Putting the lines of a debt register into the case itself, and writing them as a register again."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from alm_ph.case.schedules import TableFile
from alm_ph.case.schema import DebtLine
from alm_ph.case.size_limits import MAX_YEARS
from alm_ph.case.unchecked import add_remarks, currency_of, drop_remarks, start_year_of
from alm_ph.case.values import DEFAULT_CURRENCY
from alm_ph.errors import InputError
from alm_ph.tables import TableOptions
from alm_ph.tables.names import label
from alm_ph.tables.register.figures import LARGEST_FRACTION
from alm_ph.tables.register.reading import RegisterLine, read_register
from alm_ph.tables.toml import validated
from alm_ph.tables.units import SameUnit
from alm_ph.tables.writing import csv_cell

_KEY = "existing_debt.register"
_TOPIC = "Debt register"


def drop_replaced_lines(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Remove the case's debt lines, and the remarks on them, if a change names another register."""
    if _KEY in changes and isinstance(debt := data.get("existing_debt"), dict):
        debt.pop("line", None)
        drop_remarks(data, _TOPIC)


def inline_register(data: dict[str, Any], source: str, units: SameUnit) -> list[str]:
    """Replace `existing_debt.register`, and its settings, by the lines in it. Returns the faults."""
    debt = data.get("existing_debt")
    if not isinstance(debt, dict) or "register" not in debt:
        return []
    named = debt.pop("register")
    # The settings beside it serve `existing_debt.file` too, so a register may have a table of its own.
    take = debt.get if "file" in debt else debt.pop
    beside = {key: take(key) for key in TableOptions.model_fields if key in debt}
    settings = named if isinstance(named, dict) else {**beside, "file": named}
    if isinstance(named, dict) and "file" not in debt:
        settings = beside | named
    if not (start_year := start_year_of(data)):
        return [
            f"{source}: {_KEY}: its maturities are calendar years, so set horizon.start_year to this year"
        ]
    try:
        file = validated(TableFile, settings, f"{source}: {_KEY}")
        currency = currency_of("existing_debt", data, debt, units.firm)
        register = read_register(file.file, file, range(start_year, start_year + MAX_YEARS + 1), currency)
        remarks = register.remarks + units.check(register.source, register.units, currency)
        lines = [_checked(line) for line in register.lines]
    except InputError as error:
        return list(error.faults)
    if debt.get("line"):
        return [f"{source}: existing_debt.line: is also given by {file.file}; keep one of them"]
    debt["line"] = lines
    add_remarks(data, _TOPIC, register.source, file.file, remarks)
    return []


def _checked(line: RegisterLine) -> dict[str, Any]:
    keys = {
        "name": line.name,
        "principal": line.principal,
        "maturity": line.maturity,
        "currency": line.currency,
    }
    keys |= {key: getattr(line.terms, key) for key in ("rate", "coupon", "amortization", "repayments")}
    return validated(DebtLine, keys, line.place).model_dump()


def register_text(lines: Iterable[DebtLine], own_currency: str = DEFAULT_CURRENCY) -> str:
    """The lines as a CSV file that `existing_debt.register` reads back."""
    rows = ["name,principal,rate,coupon,maturity,amortization,currency,repayments"]
    for line in lines:
        # A large fraction would be taken for a percentage that lacks its sign.
        coupon = repr(line.coupon)
        if abs(line.coupon) >= LARGEST_FRACTION:
            coupon = f"{Decimal(coupon).scaleb(2):f}%"
        repayments = "; ".join(f"{year}: {label(amount)}" for year, amount in line.repayments.items())
        cells = [csv_cell(line.name), label(line.principal), line.rate, coupon, str(line.maturity)]
        cells += [line.amortization, line.currency or own_currency, csv_cell(repayments)]
        rows.append(",".join(cells))
    return "\n".join(rows) + "\n"

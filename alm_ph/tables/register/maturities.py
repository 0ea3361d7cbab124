"""The year in which a line of a debt register is repaid, and how that stands to today."""

import re
from collections.abc import Sequence
from datetime import date

from alm_ph.tables.names import label, quoted
from alm_ph.tables.register.columns import RegisterTable
from alm_ph.tables.register.figures import maturity_year, possible_dates, years_in
from alm_ph.tables.register.options import LineError, Question
from alm_ph.tables.register.totals import Entry

# A call this many years before maturity is a hybrid's, which the market expects to be used.
_HYBRID_YEARS = 30
# A payment within this many days is nearer to today than to year 1.
_SOON = 182


def maturity_of(entry: Entry, entries: Sequence[Entry], years: range) -> int:
    """The calendar year of the last payment, which must be one of `years`."""
    if entry.given.maturity is not None:
        return entry.given.maturity
    register, year = entry.register, entry.maturity
    cell, column = register.cell(entry.row, "maturity"), register.columns["maturity"]
    call = maturity_year(register.cell(entry.row, "first_call"))
    call = call and max(call, years.start)
    if year is None:
        written = quoted(cell) if cell != "" else "an empty cell"
        cause = f"expected a date or a calendar year, such as 2031-06-15 or 2031, found {written}"
        raise LineError(column, cause, **({"maturity": call} if call else _guess(entry, entries, years)))
    if year < years.start:
        cause = f"it has already matured, in {year}, before horizon.start_year = {years.start}"
        raise LineError(column, cause, ignore=True)
    if year not in years:
        cause = f"{year} is past {years[-1]}, the last year in which debt may mature"
        raise LineError(column, cause, maturity=call)
    texts = " ".join([entry.section, *map(label, entry.row.cells)])
    is_hybrid = re.search(r"hybrid|junior sub|capital securit", texts, re.I)
    if call and year - call >= (2 if is_hybrid else _HYBRID_YEARS):
        raise LineError(
            column,
            f"is it repaid at its first call, in {call}, or at its maturity, in {year}?",
            maturity=call,
        )
    if is_hybrid and year - years.start >= _HYBRID_YEARS:
        entry.remarks.append("the debt is read as running to its maturity, and not to a first call")
    return year


def _guess(entry: Entry, entries: Sequence[Entry], years: range) -> dict[str, object]:
    """The likeliest settings for a line whose maturity is no date."""
    text = label(entry.register.cell(entry.row, "maturity"))
    named = [year for year in years_in(text) or years_in(entry.name) if year in years]
    if named and re.search(r"call|reset|nc", text, re.I):
        return {"maturity": min(named)}
    if len(set(named)) > 1:
        return {"maturity": max(named), "amortization": f"equal from {min(named)}"}
    if named:
        return {"maturity": named[0]}
    if re.search(r"paper|overdraft|short.term|demand|\bcp\b", f"{entry.name} {text}", re.I):
        return {"maturity": years.start}
    if re.match(r"perp|undated", text, re.I):
        return {"maturity": years.start + 100}
    # Figures without a debt's terms, under the last debt and total, belong to another table.
    is_below = all(
        other.row.number < entry.row.number for other in entries if other.maturity and other.has_coupon
    )
    totals = [other.row.number for other in entries if other.kind == "total"]
    is_counted = bool(totals) and min(totals) > entry.row.number
    return {"ignore": True} if is_below and not (is_counted or entry.has_coupon) else {"maturity": None}


def remark_on_timing(entry: Entry, start_year: int, today: date | None) -> None:
    """Only a payment's year counts, and all of year 0's are made today. Say so where that misleads."""
    register = entry.register
    cell = register.cell(entry.row, "maturity")
    days = possible_dates(cell, register.options.dates)
    if today is None or not days or entry.given.maturity is not None:
        return
    if min(days) < today:
        entry.remarks.append(
            f"the maturity, {label(cell)}, is before today.date = {today}, but it is still counted as owed "
            "in year 0; if it is repaid, set ignore = true in the register's lines"
        )
    elif min(days).year > start_year and (min(days) - today).days <= _SOON:
        entry.remarks.append(
            f"the maturity, {label(cell)}, is {(min(days) - today).days} days after today.date, but it is no "
            f"part of today's need; to fund it now, set maturity = {start_year} in the register's lines"
        )


def ask_about_short_dates(register: RegisterTable, entries: Sequence[Entry], years: range) -> None:
    """29-06-30 may be in 2029 or in 2030. Another date of the column usually shows which."""
    cells = {entry: label(register.cell(entry.row, "maturity")) for entry in entries}
    short = {entry: cell for entry, cell in cells.items() if re.fullmatch(r"\d\d?\D\d\d?\D\d\d", cell)}
    if_first = {entry: maturity_year("20" + re.sub(r"\D", "-", cell)) for entry, cell in short.items()}
    if not register.options.dates and all((year or 0) in years for year in if_first.values()):
        for entry, year in if_first.items():
            if year != entry.maturity:
                fault = f"{entry.place}: {quoted(short[entry])} may have its year first or last"
                raise Question(f"{fault}; if it is first, write years in full", dates="day-first")

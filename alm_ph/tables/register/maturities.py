"""The year in which a line of a debt register is repaid, and how that stands to today."""

import re
from collections.abc import Sequence
from typing import Any

from alm_ph.tables.names import label, quoted
from alm_ph.tables.register.entries import Entry
from alm_ph.tables.register.figures import maturity_year, possible_dates, years_in
from alm_ph.tables.register.options import CaseFacts, Question

# A call this many years before maturity is a hybrid's, which the market expects to be used.
_HYBRID_YEARS = 30
# A payment within this many days is nearer to today than to year 1.
_SOON = 182


def maturity_of(entry: Entry, facts: CaseFacts) -> int:
    """The calendar year of the last payment."""
    if entry.given.maturity is not None:
        return entry.given.maturity
    years, year, cell = facts.years, entry.maturity, entry.cell("maturity")
    column = entry.register.columns.get("maturity")
    call = maturity_year(entry.cell("first_call"))
    call = call and max(call, years.start)
    if year is None:
        written = quoted(cell) if cell != "" else "an empty cell"
        cause = f"expected a date or a calendar year, such as 2031-06-15 or 2031, found {written}"
        raise entry.question(cause, column, **({"maturity": call} if call else _likeliest_end(entry, years)))
    if year < years.start:
        cause = f"it has already matured, in {year}, before horizon.start_year = {years.start}"
        raise entry.question(cause, column, ignore=True)
    if year not in years:
        cause = f"{year} is past {years[-1]}, the last year in which debt may mature"
        raise entry.question(cause, column, maturity=call or years[-1])
    texts = " ".join([entry.section, *map(label, entry.row.cells)])
    is_hybrid = re.search(r"hybrid|junior sub|capital securit", texts, re.I)
    if call and year - call >= (2 if is_hybrid else _HYBRID_YEARS):
        cause = f"is it repaid at its first call, in {call}, or at its maturity, in {year}?"
        raise entry.question(cause, column, maturity=call)
    if is_hybrid and year - years.start >= _HYBRID_YEARS:
        entry.remarks.append("the debt is read as running to its maturity, and not to a first call")
    _remark_on_timing(entry, facts)
    return year


def _likeliest_end(entry: Entry, years: range) -> dict[str, Any]:
    """The settings for a line whose maturity is no date. Debt with no term is taken to be due now."""
    text = label(entry.cell("maturity"))
    named = sorted({year for year in years_in(text) or years_in(entry.name) if year in years})
    if len(named) > 1 and not re.search(r"call|reset|nc", text, re.I):
        return {"maturity": named[-1], "amortization": f"equal from {named[0]}"}
    if named:
        return {"maturity": named[0]}
    if re.match(r"perp|undated", text, re.I):
        return {"maturity": years.start + 100}
    is_debt = text or entry.has_coupon or re.search(r"paper|overdraft|loan|lease|other", entry.name, re.I)
    return {"maturity": years.start} if is_debt else {"ignore": True}


def _remark_on_timing(entry: Entry, facts: CaseFacts) -> None:
    """Only a payment's year counts, and all of year 0's are made today. Say so where that misleads."""
    cell, start_year = entry.cell("maturity"), facts.years.start
    day = min(possible_dates(cell, entry.register.options.dates), default=None)
    if facts.today is None or day is None:
        return
    if day < facts.today:
        entry.remarks.append(
            f"the maturity, {label(cell)}, is before today.date = {facts.today}, but it is still counted as "
            "owed in year 0; if it is repaid, set ignore = true in the register's lines"
        )
    elif day.year > start_year and (days := (day - facts.today).days) <= _SOON:
        entry.remarks.append(
            f"the maturity, {label(cell)}, is {days} days after today.date, but it is no part of today's "
            f"need; to fund it now, set maturity = {start_year} in the register's lines"
        )


def ask_about_short_dates(entries: Sequence[Entry], years: range) -> None:
    """29-06-30 may be in 2029 or in 2030. Another date of the column usually shows which."""
    cells = {entry: label(entry.cell("maturity")) for entry in entries if not entry.register.options.dates}
    short = {entry: cell for entry, cell in cells.items() if re.fullmatch(r"\d\d?\D\d\d?\D\d\d", cell)}
    if_first = {entry: maturity_year("20" + re.sub(r"\D", "-", cell)) for entry, cell in short.items()}
    for entry, year in if_first.items() if all(year in years for year in if_first.values()) else ():
        if year != entry.maturity:
            fault = f"{entry.place}: {quoted(short[entry])} may have its year first or last"
            raise Question(f"{fault}; if it is first, write years in full", dates="day-first")

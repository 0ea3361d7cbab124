"""Which lines of a register are owed today: not those of another date, or those that are not yet drawn."""

import re
from collections.abc import Iterator, Sequence
from datetime import date

from alm_ph.errors import InputError, did_you_mean
from alm_ph.tables.amounts import holds_amount
from alm_ph.tables.formulas import is_failed
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import NumberStyle, is_percent
from alm_ph.tables.register.columns import RegisterTable, listed
from alm_ph.tables.register.figures import possible_dates, years_in
from alm_ph.tables.register.headings import plain_words
from alm_ph.tables.register.options import LineError, Question
from alm_ph.tables.register.terms import NO
from alm_ph.tables.register.totals import Entry
from alm_ph.tables.sheet import Cell
from alm_ph.tables.units import split_amount
from alm_ph.tables.words import mentions

_UNDRAWN = r"undrawn|unused|unutili[sz]ed|(?:not|not yet|to be) (?:drawn|utili[sz]ed|issued|disbursed)"
# With @ for the word "undrawn": a figure beside it, but for a year, is the part that is.
_PARTLY = r"\b(?:part\w*|portion|which|drawn|balance|amount)\b|\b(?!20\d\d)\d+ @|@ (?!20\d\d)\d"
_NOT_DEBT = (
    r"(?:(?:financial|bank|standby|cash) )?(?:swap|derivative|guarantee|letters? of credit|deposit)s?"
    r"|(?:interest rate|cross currency) swap.*"
)
_NOT_OWED = r"(?:fully )?(?:repaid|redeemed|matured|called|cancell?ed|planned|proposed|retired|defeased)"
_VERSION = (
    r"as (?:of|at)\b.*|(?:report\w*|balance|valuation|position) date|period.*|snapshot.*"
    r"|quarter|month|scenario|case|version"
)
_SHORT_DATE = r"\d\d?[-/.]\w+[-/.]\d\d"


def is_chosen(entry: Entry) -> bool:
    """Whether the row fits `where`."""
    register = entry.register
    columns = {name: register.named(name) for name in register.options.where}
    return all(
        any(_is_same(entry.row.cell(column), str(value)) for value in listed(register.options.where[name]))
        for name, column in columns.items()
        if column is not None
    )


def _is_same(cell: Cell, value: str) -> bool:
    """A date is the same however it is written, and a year is not."""
    is_day = re.fullmatch(r"\d{4}-\d\d-\d\d", value)
    if is_day and value in [day.isoformat() for day in possible_dates(cell)]:
        return True
    return label(cell).casefold() == label(value).casefold().removesuffix(".0")


def check_where(register: RegisterTable, entries: Sequence[Entry]) -> Iterator[str]:
    """Refuse a value that no line has. Name the lines that lack one, as those under a merged cell do."""
    for name, values in register.options.where.items():
        if (column := register.named(name)) is None:
            continue
        cells = [entry.row.cell(column) for entry in entries]
        for value in map(str, listed(values)):
            if not any(_is_same(cell, value) for cell in cells):
                hint = did_you_mean(value, list(dict.fromkeys(map(label, cells)))[:20])
                raise InputError(f"{register.table.header_place}: no line has {name} = {value!r}; {hint}")
        blank = [entry for entry in entries if not label(entry.row.cell(column)) and not is_chosen(entry)]
        yield from (f"{entry.title}, which has no {name!r}," for entry in blank)


def ask_about_twins(register: RegisterTable, entries: Sequence[Entry]) -> None:
    """Lines with one name and maturity may be the same debt at two dates, or listed twice."""
    seen: dict[tuple[str, Cell], Entry] = {}
    twins = []
    for entry in entries:
        name = entry.name if "name" in register.columns else label(register.cell(entry.row, "coupon"))
        first = seen.setdefault((name, register.cell(entry.row, "maturity")), entry)
        if first is not entry and not entry.is_written and entry.given.ignore is None:
            twins.append((first, entry))
    settled = set(map(register.named, register.options.where))
    for column in register.other_columns:
        if column not in settled:
            _ask_about_versions(column, entries, twins)
    for one, other in twins:
        if one.period and other.period and one.period != other.period:
            earlier = min(one.period, other.period, key=years_in)
            guess = [
                {"row": entry.row.number, "ignore": True} for entry in entries if entry.period == earlier
            ]
            fault = f"it is under both {quoted(one.period)} and {quoted(other.period)}"
            raise Question(f"{other.place}: {fault}", lines=guess)
        if one.row.cells == other.row.cells:
            fault = f"repeats row {one.row.number}; ignore = false counts it twice"
            raise Question(f"{other.place}: {fault}", lines=[{"row": other.row.number, "ignore": True}])
        if one.amount == other.amount or register.cell(one.row, "coupon") == register.cell(
            other.row, "coupon"
        ):
            other.remarks.append("two rows with the same name and maturity are both counted")


def _ask_about_versions(column: int, entries: Sequence[Entry], twins: list[tuple[Entry, Entry]]) -> None:
    """A column may say at which date, or in which scenario, each row holds."""
    cells = {cell: entry for entry in entries if label(cell := entry.row.cell(column))}
    if len(cells) < 2:
        return
    register = entries[0].register
    name = register.name_of(column)
    is_headed = re.fullmatch(_VERSION, plain_words(register.table.heading(column)))
    parted = [other for one, other in twins if one.row.cell(column) != other.row.cell(column)]
    is_dated = all(years_in(cell) or re.fullmatch(_SHORT_DATE, label(cell)) for cell in cells)
    if parted and (is_headed or (is_dated and 4 * len(parted) >= len(entries))):
        latest = max(reversed(cells), key=lambda cell: (years_in(cell), possible_dates(cell)))
        raise Question(
            f"{parted[0].place}: it is listed again with another {name!r}; say which rows count",
            where={name: label(latest)},
        )
    if is_headed:
        for entry in cells.values():
            entry.remarks.append(f"{name!r} differs, and yet all rows are counted")


def why_not_owed(entry: Entry, style: NumberStyle, start_year: int, today: date | None) -> str | None:
    """Why a line is no debt today, if it is none. A line whose principal the map gives is owed."""
    register, row = entry.register, entry.row
    if (entry.amount if entry.given.principal is None else entry.given.principal) == 0:
        return "on which nothing is owed"
    if entry.given.principal or entry.given.ignore is False:
        return None
    if entry.is_written:
        if mentions(_UNDRAWN, plain_words(entry.name)):
            entry.remarks.append("the whole amount is read as drawn")
        return None
    days = possible_dates(register.cell(row, "issue_date"), register.options.dates)
    is_later = today and today.year >= start_year and days and min(days) > today
    if entry.issue_year and (entry.issue_year > start_year or (entry.issue_year == start_year and is_later)):
        return f"which is not drawn until {label(register.cell(row, 'issue_date'))}"
    _ask_if_debt(entry, start_year)
    for text in [entry.name, entry.section, *(label(row.cell(column)) for column in register.other_columns)]:
        words = plain_words(text)
        is_label = text in (entry.name, entry.section)
        if not mentions(_UNDRAWN, words) or mentions("fees?", words):
            continue
        rest = re.sub(_UNDRAWN, "@", words)
        is_partial = re.search(_PARTLY, rest)
        if not is_partial and (is_label or len(rest.split()) < 5 or not register.gives_what_is_left):
            return "which is undrawn"
        if not register.gives_what_is_left:
            raise LineError(
                None, f"by {quoted(text)}, not all of it may be drawn", principal=entry.scaled_amount
            )
    if not register.gives_what_is_left and not register.has_case_keys:
        _ask_what_is_drawn(entry, style)
    return None


def _ask_if_debt(entry: Entry, start_year: int) -> None:
    """A row with a principal may be repaid already, or be a swap or a guarantee."""
    register = entry.register
    texts = {register.table.keys[at]: label(entry.row.cell(at)) for at in register.other_columns}
    for key, text in [("name", entry.name), ("name", entry.section), *texts.items()]:
        words = plain_words(text)
        is_past = (
            re.match(rf"{_NOT_OWED}(?: early| in full)? (?:in|on) ", words)
            and max(years_in(text), default=9999) <= start_year
        )
        if is_past or re.fullmatch(_NOT_OWED, words) or re.search(rf"(?i)\({_NOT_OWED}\)", text):
            raise LineError(None, f"it is {quoted(text)} and yet has a principal", ignore=True)
        is_kind = re.fullmatch(r"name|(?:instrument|product|debt)?(?:type|kind|category)", key)
        if is_kind and re.fullmatch(_NOT_DEBT, words):
            raise LineError(None, f"by {quoted(text)}, it may be no debt", ignore=True)


def _ask_what_is_drawn(entry: Entry, style: NumberStyle) -> None:
    """Under `Amount` or `Nominal`, a credit line's figure may be its limit."""
    register = entry.register
    for column in register.other_columns:
        cell = entry.row.cell(column)
        is_asked = re.match("drawn|utili", register.table.keys[column])
        if plain_words(cell) == "available" or (is_asked and re.fullmatch(NO, plain_words(cell))):
            raise LineError(column, f"by {quoted(cell)}, it may be undrawn", ignore=True)
        if is_asked and is_percent(cell) and (share := _amount(cell, style)) < 1:
            raise LineError(
                column, f"only {share:.0%} of it may be drawn", principal=share * (entry.scaled_amount or 0)
            )
    cell = register.cell(entry.row, "undrawn")
    has_limit = any(
        re.search("commit|limit|size|total", register.table.keys[at]) for at in register.other_columns
    )
    if (
        holds_amount(cell)
        and not is_failed(cell)
        and not has_limit
        and "principal" not in register.options.columns
    ):
        undrawn = _amount(split_amount(cell)[0], style) * (register.options.scale or 1)
        if 0 < undrawn <= (entry.scaled_amount or 0):
            cause = f"{quoted(cell)} is undrawn, so {quoted(register.heading('principal'))} may be its limit"
            raise LineError(None, cause, principal=(entry.scaled_amount or 0) - undrawn)
    elif not has_limit and mentions(
        r"revolv\w*|rcf|credit line|overdraft|programme", plain_words(entry.name)
    ):
        entry.remarks.append("the whole amount is read as drawn")


def _amount(cell: Cell, style: NumberStyle) -> float:
    try:
        return style.read(cell)
    except ValueError as error:
        raise LineError(None, str(error), principal=None) from None

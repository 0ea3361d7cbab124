"""Telling the lines of a debt register from its sections, totals and notes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from alm_ph.tables.amounts import holds_amount, is_zero
from alm_ph.tables.formulas import is_failed, refuse_failed
from alm_ph.tables.names import label
from alm_ph.tables.numbers import NumberStyle, has_numbers, is_missing, is_number
from alm_ph.tables.register.columns import RegisterTable
from alm_ph.tables.register.figures import coupon_figure, maturity_year, years_in
from alm_ph.tables.register.headings import plain_words
from alm_ph.tables.register.totals import Entry, is_written, sums_its_neighbours
from alm_ph.tables.sheet import Cell, Row
from alm_ph.tables.units import split_amount
from alm_ph.tables.words import is_bare_total, says_total


@dataclass
class ClassifiedRows:
    """A register's rows of figures.

    `titles` are the texts that may state the unit, and `left_out` names the other rows of numbers.
    """

    entries: list[Entry] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def principal_of(cell: Cell, style: NumberStyle) -> float:
    """The principal in a cell. A dash is 0, but an empty cell is refused."""
    return 0.0 if label(cell) and is_zero(cell) else style.read_amount(split_amount(cell)[0])


def classify_rows(register: RegisterTable, style: NumberStyle) -> ClassifiedRows:
    rows = ClassifiedRows()
    for row in register.above:
        rows.titles += _texts(row)
        if has_numbers(row.cells):
            rows.left_out.append(f"row {row.number}")
    rows.entries = list(_entries(register, style, rows))
    sure = [
        entry for entry in rows.entries if entry.has_maturity and not (entry.may_be_total or entry.is_memo)
    ]
    for entry in rows.entries:
        if entry.is_written or entry.given.ignore is False or entry.given.maturity:
            continue
        if entry.is_memo:
            entry.kind = "memo"
            rows.left_out.append(entry.title)
        elif entry.is_total or (entry.may_be_total and sums_its_neighbours(entry, sure)):
            entry.kind = "total"
            if entry.name and not (entry.is_total or says_total(entry.name)) and entry.has_coupon:
                rows.left_out.append(f"{entry.title}, which is taken for a total,")
    return rows


def _texts(row: Row) -> list[str]:
    return [label(cell) for cell in row.cells if label(cell) and not is_number(cell) and not is_failed(cell)]


def _first_section(register: RegisterTable) -> str:
    """The heading of the first section may stand above the headings of the columns."""
    above = register.above
    title = " ".join(_texts(above[-1])) if above else ""
    is_kind = re.match(
        r"(?:fixed|floating|variable|amorti[sz]ing|undrawn)(?!.*(?:fixed|float|var))", plain_words(title)
    )
    return title if is_kind else ""


def _entries(register: RegisterTable, style: NumberStyle, rows: ClassifiedRows) -> Iterator[Entry]:
    """The rows with figures. Those without go to `rows`, as titles if no line stands under them."""
    table, section = register.table, _first_section(register)
    notes: list[str] = []
    period = next((title for title in reversed(rows.titles) if years_in(title)), "")
    for row in register.rows:
        principal, texts = register.cell(row, "principal"), _texts(row)
        first = next(iter(texts), "")
        name = label(register.cell(row, "name"))
        maturity = maturity_year(register.cell(row, "maturity"))
        rates = [register.cell(row, role) for role in ("coupon", "margin")]
        has_coupon = any(is_number(cell) or coupon_figure(cell) for cell in rates)
        if not (holds_amount(principal) or maturity or has_coupon):
            if not says_total(first):
                refuse_failed(table.sheet, row)
            if has_numbers(row.cells) or (name and not is_missing(principal)):
                rows.left_out.append(f"row {row.number}")
            elif len(texts) == 1 and not re.match(r"[#*(]|notes?\b.*:|source", first, re.I):
                section = "" if says_total(first) else first
            notes += texts
            period = first if years_in(first) else period
            continue
        is_comment = label(row.cells[0]).startswith("#") and not re.match(r"# ?\d+\b(?![.,%])", first)
        if is_comment and first == label(row.cells[0]) and not is_written(register, row):
            rows.left_out.append(f"row {row.number}")
            continue
        rows.titles += [note for note in notes if note != section]
        notes.clear()
        # "Total" often stands in the first column, whichever that is.
        if is_bare_total(first) and first != name:
            name = f"{first} {name}"
        elif not name and (says_total(first) or not maturity):
            name = first
        try:
            amount = principal_of(principal, style)
        except ValueError:
            amount = None
        name = name if is_written(register, row) else " ".join(name.split())
        yield Entry(register, row, name, section, period, amount, maturity, has_coupon)
        if re.match(r"(?:sub ?|grand )?total\b", plain_words(name)):
            section = ""
    rows.titles += notes

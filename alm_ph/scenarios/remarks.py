"""Remarks on a scenario table: the numbers that are not read, and the unit of those that are."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from alm_ph.case.schema import Firm
from alm_ph.scenarios.headings import Headings
from alm_ph.tables.names import in_words, label, quoted
from alm_ph.tables.numbers import is_missing, is_number
from alm_ph.tables.sheet import HEAD_ROWS
from alm_ph.tables.table import Table
from alm_ph.tables.units import SameUnit, Unit, split_amount, unit_in, unit_of_titles

# A column that begins with this many words is text; a large table is not read again to its end for it.
_MOST_WORDS = 5000
_DIGITS = str.maketrans("", "", "0123456789")


def remarks_on(table: Table, headings: Headings, firm: Firm, largest_flow: float) -> list[str]:
    """What a user must be told about a table that has been read. Cash flows in another unit are refused."""
    left_out = [
        f"the column {quoted(table.heading(column))}" if table.heading(column) else f"column {column + 1}"
        for column in _columns_of_numbers(table, headings.unused)
    ]
    left_out += [f"row {row.number} ({quoted(row.first_text)})" for row in table.rows_outside()]
    remarks = [f"the numbers in {in_words(left_out)} are left out"] if left_out else []
    if left_out and "probability" not in headings.named:
        remarks[0] += "; no column is named probability, so all scenarios are equally likely"
    units = SameUnit(firm.unit, firm.currency or "")
    stated = list(_units(table, headings.named["cash_flow"], largest_flow))
    return remarks + units.check(table.sheet.source, stated, units.firm)


def _columns_of_numbers(table: Table, columns: list[int]) -> list[int]:
    unsure = set(columns)
    words = Counter[int]()
    found = set()
    for row in table.body() if columns else ():
        for column in [column for column in unsure if not is_missing(row.cell(column))]:
            if is_number(row.cell(column)):
                found.add(column)
            words[column] += 1
            if column in found or words[column] > _MOST_WORDS:
                unsure.remove(column)
        if not unsure:
            break
    return sorted(found)


def _units(table: Table, column: int, largest: float) -> Iterator[tuple[list[Unit], float]]:
    """The units stated for the cash flows, as `SameUnit.check` takes them."""
    sample = list(islice(table.body(), HEAD_ROWS))
    around = [row for row in table.sheet.head if row.number < sample[0].number and row != table.header]
    under = [unit_in(row.cell(column)) for row in around if row.number > table.header.number]
    title = unit_of_titles([label(cell) for row in around for cell in row.cells if not is_number(cell)])
    stated = [unit_in(table.heading(column)), *under, title]
    cells = [row.cell(column) for row in sample]
    # A large table is read again only if its first cells carry a currency sign.
    if any(split_amount(cell)[1] for cell in cells):
        cells = list(
            {label(row.cell(column)).translate(_DIGITS): row.cell(column) for row in table.body()}.values()
        )
    for cell in cells:
        yield [split_amount(cell)[1], *stated], largest

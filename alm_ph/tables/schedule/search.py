"""Finding a schedule's headings in a file, whether its years run down the rows or across the columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.tables.names import heading_key, name_key, quoted
from alm_ph.tables.numbers import is_number
from alm_ph.tables.options import TableOptions
from alm_ph.tables.schedule.line_items import Vocabulary
from alm_ph.tables.sheet import Cell, Row, Sheet
from alm_ph.tables.table import Table, open_sheets, several_sheets
from alm_ph.tables.words import words_of
from alm_ph.tables.years import written_year

_YEAR_HEADING = re.compile(
    r"(?:(?:fiscal|financial|calendar|project|plan|model|payment) ?)?(?:years?|yr|fye?|period|date|ano)"
    r"(?: ?end(?:ed|ing)?(?: .*)?)?"
)
# How surely a row is the schedule's headings.
_YEAR_ALONE, _USUAL_WORDS, _OWN_NAMES = range(3)


@dataclass(frozen=True)
class ScheduleTable:
    """A schedule's table. It has no `year_column` if its years are the headings."""

    table: Table
    year_column: int | None
    certainty: int


def find_schedule(file: Path, options: TableOptions, words: Vocabulary) -> tuple[ScheduleTable, list[Sheet]]:
    """The file's schedule, and the other sheets that seem to hold one."""
    sheets = open_sheets(file, options)
    candidates = [
        max(found, key=lambda entry: entry.certainty)
        for sheet in sheets
        if (found := [*_years_down(sheet, options, words), *_years_across(sheet, options, words)])
    ]
    if not candidates:
        row = sheets[0].head[0]
        raise InputError(
            f"{sheets[0].source}: found no row of headings with year, and no row of years above any of: "
            f"{', '.join(words.wanted)}; row {row.number} starts with {quoted(row.first_text)}"
        )
    best = max(candidates, key=lambda entry: entry.certainty)
    if len(tied := [entry.table.sheet for entry in candidates if entry.certainty == best.certainty]) > 1:
        raise several_sheets(tied, "such a table")
    others = [entry for entry in candidates if entry is not best and entry.certainty > _YEAR_ALONE]
    return best, [entry.table.sheet for entry in others]


def is_year_heading(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_YEAR_HEADING.fullmatch(words_of(cell)))


def _listed(row: Row, words: Vocabulary) -> list[int]:
    """The columns in which the row has a list's heading."""
    texts = ((column, cell) for column, cell in enumerate(row.cells) if isinstance(cell, str))
    return [column for column, cell in texts if re.search("[A-Za-z]{2}", cell) and words.list_of(cell)]


def _years_down(sheet: Sheet, options: TableOptions, words: Vocabulary) -> Iterator[ScheduleTable]:
    own_names = tuple(name_key(name.removesuffix("_NAME")) for name in words.wanted)
    for index, row in enumerate(sheet.head):
        if named := [column for column, cell in enumerate(row.cells) if is_year_heading(cell)]:
            table = Table(sheet, row, options)
            plain = table.column("year")
            if plain is not None and any(heading_key(cell).startswith(own_names) for cell in row.cells):
                yield ScheduleTable(table, plain, _OWN_NAMES)
            else:
                certainty = _USUAL_WORDS if _listed(row, words) else _YEAR_ALONE
                yield ScheduleTable(table, named[0] if plain is None else plain, certainty)
        elif not any(map(is_number, row.cells)) and (listed := _listed(row, words)):
            # The corner cell above calendar years is often empty, or holds the unit.
            below = sheet.head[index + 1 : index + 3]
            for column in range(listed[0]):
                if any(_is_calendar(written_year(other.cell(column))) for other in below):
                    yield ScheduleTable(Table(sheet, row, options), column, _USUAL_WORDS)


def _years_across(sheet: Sheet, options: TableOptions, words: Vocabulary) -> Iterator[ScheduleTable]:
    last = next((row.number for row in reversed(sheet.head) if _listed(row, words)), 0)
    candidates = []
    for row in sheet.head:
        years = [year for year in map(written_year, row.cells) if year is not None]
        is_run = any(abs(later - earlier) <= 1 for earlier, later in pairwise(years))
        is_calendar = bool(years) and all(map(_is_calendar, years))
        is_data = _listed(row, words) and any(map(is_number, row.cells)) and not (is_run and is_calendar)
        if row.number < last and not is_data and (is_calendar or (is_run and len(set(years)) > 1)):
            candidates.append(((is_run and is_calendar, is_run, len(years)), row))
    if candidates:
        # A row that counts the periods often stands beside that of the calendar years.
        header = max(candidates, key=lambda entry: entry[0][: 2 if entry[0][1] else 3])[1]
        yield ScheduleTable(Table(sheet, header, options), None, _USUAL_WORDS)


def _is_calendar(year: int | None) -> bool:
    return year is not None and 1900 < year < 2400

"""A schedule's cells as lines and periods, the same whichever way its years run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf

from alm_ph.errors import InputError, did_you_mean
from alm_ph.tables.amounts import holds_amount, is_figure
from alm_ph.tables.faults import Faults
from alm_ph.tables.formulas import is_failed
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import has_numbers
from alm_ph.tables.schedule.search import is_year_heading
from alm_ph.tables.sheet import Cell, Row
from alm_ph.tables.table import Table
from alm_ph.tables.units import PHYSICAL, unit_in, without_units
from alm_ph.tables.words import says_total, words_of
from alm_ph.tables.years import not_a_year, written_year

_UNIT_HEADING = re.compile(r"units?|currency|ccy|uom|scale")
_NOTE_HEADING = re.compile(r"notes?|comments?|remarks?|sources?|basis|ref\w*")
_STATISTIC = re.compile(r"average|avg|mean|n?pv|irr|cagr|check|min|max|terminal(?: value)?|tv")


@dataclass(frozen=True)
class Owner:
    """Whose rows to read from a file that all of `all_names` may share, by the column `heading`."""

    heading: str
    name: str
    all_names: Sequence[str]


@dataclass(frozen=True)
class Period:
    """A row or column that is one year, or with `year` None something else, such as a total."""

    year: int | None
    heading: str
    where: str
    unit: str = ""


@dataclass(frozen=True)
class Line:
    """A row or column of amounts, with a cell and its position for each period, under any `section`."""

    heading: str
    where: str
    cells: list[Cell]
    positions: list[tuple[int, int]]
    unit: str = ""
    section: str = ""

    @property
    def name(self) -> str:
        under = f" under {quoted(self.section)}" if self.section else ""
        return f"the {self.where.split()[0]} {quoted(self.heading)}{under}" if self.heading else self.where


@dataclass
class Grid:
    """A schedule's cells. `titles` are the texts around it, and `stray_rows` the rows of numbers outside."""

    periods: list[Period]
    lines: list[Line]
    titles: list[str] = field(default_factory=list)
    stray_rows: list[Row] = field(default_factory=list)


def grid_of(table: Table, year_column: int | None, owner: Owner | None) -> Grid:
    """The table's lines and periods. Without a `year_column`, the years are the headings."""
    header = table.header
    rows = [row for row in table.sheet.rows() if row.number > header.number and row.cells != header.cells]
    rows = [row for row in rows if not row.first_text.startswith("#") or any(map(holds_amount, row.cells))]
    for row in [header, *rows]:
        # These would be taken for headings or notes. A failed amount is refused when it is read.
        is_wordy = not any(map(is_figure, row.cells)) and not _is_summary(row.first_text)
        if row is header or is_wordy or is_failed(row.first_text):
            table.check_formulas(row)
    grid = (
        _years_across(table, rows, owner)
        if year_column is None
        else _years_down(table, rows, year_column, owner)
    )
    if not (grid.lines and any(period.year is not None for period in grid.periods)):
        raise InputError(f"{table.header_place}: there are no rows of data under these headings")
    grid.titles += [text for row in table.rows_above() for text in _texts(row.cells)]
    grid.stray_rows += [row for row in table.rows_outside() if not is_year_heading(row.first_text)]
    return grid


def _years_down(table: Table, rows: list[Row], year_column: int, owner: Owner | None) -> Grid:
    def is_data(row: Row) -> bool:
        return written_year(row.cell(year_column)) is not None or any(map(holds_amount, row.cells))

    data = [row for row in rows if is_data(row)]
    wordy = [row for row in rows if not is_data(row)]
    # A row of units has one above each column, and no amounts.
    beside = table.rows_above()[-1:]
    beside += [row for row in wordy if data and row.number < data[0].number]
    unit_rows = [row for row in beside if _texts(row.cells[year_column + 1 :])]
    titles = [table.heading(year_column), *(text for row in wordy for text in _texts(row.cells))]
    unit_columns = _columns_headed(table, _UNIT_HEADING)
    faults, periods = Faults(table.sheet.source), []
    end = max((row.number for row in data if written_year(row.cell(year_column)) is not None), default=inf)
    last, data = data[-1:], _rows_of_owner(table, data, owner)
    for row in data:
        table.check_width(row)
        cell, unit = row.cell(year_column), " ".join(_texts([row.cell(column) for column in unit_columns]))
        year, heading = written_year(cell), label(cell) or row.first_text
        if (
            [row] == last
            and words_of(row.first_text) == "total"
            and not (owner and _has_owner_named_total(owner))
        ):
            year, heading = None, row.first_text
        elif year is None and not _is_summary(heading):
            # Under the years may stand other figures, and a total with no label.
            is_foot = row.number > end and not _means_years(label(cell)) and (label(cell) or [row] == last)
            year = None if is_foot else _year_written_as_amount(table, row, year_column, faults)
        periods.append(Period(year, heading, f"row {row.number}", unit))
    faults.raise_any()
    lines = [
        Line(
            table.heading(column),
            f"column {column + 1}",
            [row.cell(column) for row in data],
            [(row.number, column) for row in data],
            " ".join(text for row in unit_rows for text in _texts([row.cell(column)]) if _is_unit(text)),
        )
        for column in range(len(table.keys))
        if column != year_column
        and not is_year_heading(table.heading(column))
        and not (owner and table.keys[column] == owner.heading)
    ]
    return Grid(periods, lines, titles)


def _years_across(table: Table, rows: list[Row], owner: Owner | None) -> Grid:
    header = table.header
    years = [written_year(cell) for cell in header.cells]
    first = next(column for column, year in enumerate(years) if year is not None)
    unit_columns = _columns_headed(table, _UNIT_HEADING)
    others = [*unit_columns, *_columns_headed(table, _NOTE_HEADING), owner and table.column(owner.heading)]
    columns = range(max(len(row.cells) for row in [header, *rows]))
    undated = [column for column, year in enumerate(years) if year is None and column not in others]
    worded = [column for column in undated if _texts([row.cell(column) for row in rows])]
    labels = [column for column in worded if column < first] or worded[:1]
    periods = [
        Period(years[column] if column < len(years) else None, table.heading(column), f"column {column + 1}")
        for column in columns
    ]
    grid = Grid(periods, [], _texts([header.cell(column) for column in sorted({*range(first), *labels})]))
    data = [row for row in rows if any(map(holds_amount, row.cells[first:]))]
    owned = {row.number for row in _rows_of_owner(table, data, owner)}
    section, previous = "", header.number
    for row in rows:
        texts = _texts([row.cell(column) for column in labels])
        heading = " ".join(text for text in texts if not _is_unit(text))
        unit = " ".join([*filter(_is_unit, texts), *_texts([row.cell(column) for column in unit_columns])])
        if row.number > previous + 1 and grid.lines and grid.lines[-1].where == f"row {previous}":
            section = ""
        previous = row.number
        if _repeats_years(table, row, years) or not any(map(label, row.cells[first:])):
            section = " ".join(texts)
            grid.titles += texts if not data or not data[0].number < row.number < data[-1].number else []
            grid.stray_rows += [row] * has_numbers(row.cells[:first])
        elif not heading and row not in data:
            # Units under the years, or words such as "Actual" and "Forecast".
            for column, period in enumerate(periods):
                if unit_in(row.cell(column)):
                    periods[column] = replace(period, unit=label(row.cell(column)))
        elif (row.number in owned or row not in data) and not is_year_heading(heading):
            table.check_width(row)
            positions = [(row.number, column) for column in columns]
            grid.lines.append(
                Line(heading, f"row {row.number}", [*map(row.cell, columns)], positions, unit, section)
            )
            # A first column of groups is often filled only where a group begins.
            groups = [text for text in texts if not _is_unit(text)][:-1]
            section = "" if says_total(heading) else groups[0] if groups else section
    for column, period in enumerate(periods[first:], first):
        is_filled = any(holds_amount(row.cell(column)) for row in data)
        if period.year is None and is_filled and _means_years(period.heading):
            raise InputError(f"{table.place(header.number, column)}: {not_a_year(period.heading)}")
    return grid


def _repeats_years(table: Table, row: Row, years: list[int | None]) -> bool:
    """Whether the row is a second heading. One with other years begins a table that would be misread."""
    dated = [column for column, year in enumerate(years) if year is not None]
    own = [written_year(row.cell(column)) for column in dated]
    if own == [years[column] for column in dated] and min(filter(None, own), default=0) > 1900:
        return True
    is_run = len(own) > 1 and own[0] is not None and own == list(range(own[0], own[0] + len(own)))
    if (
        is_run
        and (own[0] or 0) > 1900
        and row.first_text in (table.header.first_text, label(row.cell(dated[0])))
    ):
        raise InputError(
            f"{table.sheet.place(row.number)}: these years differ from those in row {table.header.number}; "
            "keep one row of years on a sheet"
        )
    return False


def _year_written_as_amount(table: Table, row: Row, column: int, faults: Faults) -> int | None:
    """A year that is formatted as an amount, such as `2,027`."""
    cell = row.cell(column)
    table.check_formulas(Row(row.number, [cell]))
    if re.fullmatch(r"2[,.' \xa0\u202f]\d{3}(?:[.,]0+)?|\d{1,4},0+", label(cell)):
        return int(re.sub(r"\D", "", re.sub(r"[.,]0{1,2}$", "", label(cell))))
    faults.add(f"{table.place(row.number, column)}: {not_a_year(cell)}")
    return None


def _is_summary(heading: str) -> bool:
    return says_total(heading) or bool(_STATISTIC.fullmatch(re.sub(r" (at )?\d.*", "", words_of(heading))))


def _means_years(heading: str) -> bool:
    """Whether amounts under this heading fall in some years, so that leaving them out would be wrong."""
    is_dated = re.search(r"\d|after|later|beyond|onward", heading.casefold())
    return bool(is_dated or is_failed(heading)) and not _is_summary(heading)


def _is_unit(text: str) -> bool:
    rest = without_units(text.strip("()[]")).strip(" ,()").casefold()
    return bool(re.fullmatch(rf"(?:in|nominal|real|%.*|x|#|units|/.*|per .*|{PHYSICAL})?", rest))


def _has_owner_named_total(owner: Owner) -> bool:
    return "total" in map(str.casefold, owner.all_names)


def _texts(cells: Sequence[Cell]) -> list[str]:
    return [" ".join(label(cell).split()) for cell in cells if label(cell) and not is_figure(cell)]


def _columns_headed(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [column for column, key in enumerate(table.keys) if pattern.fullmatch(key)]


def _rows_of_owner(table: Table, rows: list[Row], owner: Owner | None) -> list[Row]:
    if owner is None or not rows or (column := table.column(owner.heading)) is None:
        return rows
    table.sheet.check_legible(row.cell(column) for row in rows)
    known = {name.casefold() for name in owner.all_names}
    for row in rows:
        # A slip in one row's name would otherwise drop that row unseen.
        name = label(row.cell(column))
        if name.casefold() not in known and not says_total(name or row.first_text):
            raise InputError(
                f"{table.place(row.number, column)}: the case has no {owner.heading} named {quoted(name)}; "
                + did_you_mean(name, owner.all_names)
            )
    own = [row for row in rows if label(row.cell(column)).casefold() == owner.name.casefold()]
    if not own:
        raise InputError(f"{table.sheet.source}: no row is for the {owner.heading} {owner.name!r}")
    return own

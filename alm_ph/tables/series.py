"""One dated series out of a file of market history."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from alm_ph.arrays import Floats, Ints
from alm_ph.errors import InputError, did_you_mean
from alm_ph.tables.dates import read_dates, written_date
from alm_ph.tables.faults import Faults
from alm_ph.tables.names import label, name_key, quoted
from alm_ph.tables.numbers import is_missing, is_number, is_percent
from alm_ph.tables.options import TableOptions, setting
from alm_ph.tables.sheet import Row, Sheet
from alm_ph.tables.table import Table, heading_key, open_sheets, several_sheets

_DATE_HEADINGS = {"date", "data", "datum", "fecha", "day", "month", "year", "period", "timeperiod", "time"}
_DATE_HEADINGS |= {"observationdate", "weekof", "quarter", "mes", "ano", "mesano"}
_DATE_COLUMN_WITHIN = 200
_DEFAULTS = TableOptions()


@dataclass(frozen=True)
class Series:
    """Observations in order of date. Values are as printed, but for percentages, which are fractions."""

    dates: NDArray[np.datetime64]
    values: Floats
    missing: int
    has_percent_signs: bool
    source: str
    rows: Ints

    def place(self, index: int) -> str:
        return f"{self.source}, row {self.rows[index]}"


def read_series(
    file: Path,
    column: str | None = None,
    where: Mapping[str, str] | None = None,
    options: TableOptions = _DEFAULTS,
) -> Series:
    """Read `column`, or the only column of values, from the rows whose cells match `where`."""
    where = where or {}
    history, position = _locate(file, column, where, options)
    table = history.table
    table.sheet = table.sheet.with_formats()
    chosen = "".join(f", {name} = {value!r}" for name, value in where.items())
    source = f"{table.sheet.source}, column {quoted(column or table.heading(position))}{chosen}"
    rows = history.select(where)
    cells = [row.cell(history.date_column) for row in rows]
    dates = read_dates(cells, options.dates, lambda index: table.sheet.place(rows[index].number))
    order = np.argsort(dates, kind="stable")
    dates, rows = dates[order], [rows[index] for index in order]
    if len(repeats := np.flatnonzero(dates[1:] == dates[:-1])):
        first, second = rows[repeats[0]], rows[repeats[0] + 1]
        raise InputError(
            f"{source}, row {second.number}: duplicate date {dates[repeats[0]]}, "
            f"already in row {first.number}{history.selection_hint(first, second)}"
        )
    present = [index for index, row in enumerate(rows) if not is_missing(row.cell(position))]
    if not present:
        raise InputError(f"{source}: holds no values")
    observed = [rows[index] for index in present]
    values, percent = _read_values(history, observed, position, source)
    numbers = np.array([row.number for row in observed])
    return Series(dates[present], values, len(rows) - len(present), percent, source, numbers)


@dataclass(frozen=True)
class _History:
    """A table with a column of dates. A column goes by its cell in any of `headers`."""

    table: Table
    date_column: int
    headers: list[Row]

    def named(self, name: str) -> list[int]:
        for key, wanted in ((label, label(name)), (name_key, name_key(name)), (heading_key, name_key(name))):
            for header in self.headers:
                found = [column for column, cell in enumerate(header.cells) if wanted and key(cell) == wanted]
                if found := [column for column in found if column != self.date_column]:
                    return found
        return []

    def value_columns(self, where: Mapping[str, str]) -> list[int]:
        taken = {self.date_column, *(column for name in where for column in self.named(name))}
        rows = list(self.table.body())
        columns = [column for column, key in enumerate(self.table.keys) if key and column not in taken]
        return [
            c for c in columns if any(row.cell(c) != "" and is_number(row.cell(c)) for row in rows)
        ] or columns

    def names(self) -> list[str]:
        cells = (
            cell for row in self.headers[:2] for c, cell in enumerate(row.cells) if c != self.date_column
        )
        return list(dict.fromkeys(filter(None, map(label, cells))))

    def select(self, where: Mapping[str, str]) -> list[Row]:
        rows = list(self.table.body())
        for name, value in where.items():
            columns = self.named(name)
            if len(columns) != 1:
                cause = "is not the only one" if columns else f"is absent; {did_you_mean(name, self.names())}"
                raise InputError(f"{self.table.header_place}: the column {name!r} in `where` {cause}")
            known = dict.fromkeys(label(row.cell(columns[0])) for row in rows)
            # Punctuation is ignored only when no cell matches with it: AA+ is not AA-.
            alike = {text for text in known if text.casefold() == label(value).casefold()}
            alike = alike or {text for text in known if _unaccented(text) == _unaccented(label(value))}
            if not alike:
                self.table.sheet.check_legible(known)
                hint = did_you_mean(value, list(known)[:300])
                raise InputError(f"{self.table.sheet.source}: no row has {name} = {value!r}; {hint}")
            rows = [row for row in rows if label(row.cell(columns[0])) in alike]
        return rows

    def selection_hint(self, first: Row, second: Row) -> str:
        for column in range(len(self.table.keys)):
            cell = first.cell(column)
            differs = column != self.date_column and cell != second.cell(column)
            if differs and not is_number(cell) and not is_missing(cell):
                choice = f'where = {{ "{self.table.heading(column)}" = "{label(cell)}" }}'
                return f"; if the file holds several series, {setting(choice)}"
        return ""


def _unaccented(text: str) -> str:
    return "".join(name_key(character) or character for character in text)


def _locate(
    file: Path, name: str | None, where: Mapping[str, str], options: TableOptions
) -> tuple[_History, int]:
    histories = [history for sheet in open_sheets(file, options) if (history := _history_in(sheet, options))]
    if not histories:
        raise InputError(
            f"{file}: found no table with a row of headings, a column of dates and one of values"
        )
    # A table of contents has dates too, but not under a heading that says so.
    headed = [h for h in histories if h.table.keys[h.date_column] in _DATE_HEADINGS]
    if name is None:
        found = [(history, history.value_columns(where)) for history in headed or histories]
    else:
        found = [(history, history.named(name)) for history in histories]
    found = [(history, columns) for history, columns in found if columns]
    if not found:
        for history in histories:
            history.table.sheet.check_legible(history.names())
        hint = did_you_mean(
            name or "", [known for history in headed or histories for known in history.names()]
        )
        raise InputError(
            f"{file}: no column {'holds values' if name is None else f'is named {name!r}'}; {hint}"
        )
    if len(found) > 1:
        sheets = [history.table.sheet for history, _ in found]
        raise several_sheets(sheets, "a dated table" if name is None else f"the column {name!r}")
    history, columns = found[0]
    if len(columns) > 1:
        headings = ", ".join(quoted(history.table.heading(column)) for column in columns)
        cause = "several columns hold values" if name is None else f"several columns go by {name!r}"
        raise InputError(f"{history.table.header_place}: {cause} ({headings}); " + setting('column = "NAME"'))
    return history, columns[0]


def _history_in(sheet: Sheet, options: TableOptions) -> _History | None:
    head = sheet.head
    date_column = _date_column(head)
    if date_column is None:
        return None

    def others(row: Row) -> list[str | float]:
        return [
            cell for column, cell in enumerate(row.cells) if column != date_column and not is_missing(cell)
        ]

    def is_observation(row: Row) -> bool:
        return written_date(row.cell(date_column)) is not None and any(map(is_number, others(row)))

    above = head[: next((index for index, row in enumerate(head) if is_observation(row)), len(head))]
    above = [row for row in above if others(row) and not written_date(row.cell(date_column))]
    # Headings may be numbers, such as maturities, only beside a heading that is known to mean dates.
    headers = [
        row
        for row in above
        if heading_key(row.cell(date_column)) in _DATE_HEADINGS or not any(map(is_number, others(row)))
    ]
    # The main one is the nearest that heads the dates too; a row of units may lie under it.
    headers.reverse()
    headers.sort(key=lambda row: heading_key(row.cell(date_column)) not in _DATE_HEADINGS)
    if not headers or len(headers[0].cells) <= date_column:
        return None
    return _History(Table(sheet, headers[0], options), date_column, headers)


def _date_column(head: list[Row]) -> int | None:
    """The column with most dates. A bare number like 2020 is a date only under a heading that says so."""
    spelled: Counter[int] = Counter()
    bare: Counter[int] = Counter()
    headed = set()
    for row in head:
        for column, cell in enumerate(row.cells[:_DATE_COLUMN_WITHIN]):
            if written_date(cell):
                (bare if is_number(cell) else spelled)[column] += 1
            elif isinstance(cell, str) and not is_number(cell) and heading_key(cell) in _DATE_HEADINGS:
                headed.add(column)
    counts = {column: count for column, count in spelled.items() if column in headed}
    counts = counts or {column: count for column, count in bare.items() if column in headed} or spelled
    return max(counts, key=lambda column: (counts[column], -column), default=None)


def _read_values(history: _History, rows: list[Row], column: int, source: str) -> tuple[Floats, bool]:
    style = history.table.number_style([column], [history.date_column])
    history.table.sheet.check_legible(row.cell(column) for row in rows)
    faults = Faults(source)
    values = np.zeros(len(rows))
    for index, row in enumerate(rows):
        try:
            values[index] = style.read(row.cell(column))
        except ValueError as error:
            faults.add(f"{source}, row {row.number}: {error}")
    faults.raise_any()
    signed = np.array([is_percent(row.cell(column)) for row in rows])
    bare = ~signed & (values != 0)
    if signed.any() and bare.any():
        raise InputError(
            f"{source}: row {rows[signed.argmax()].number} is written as a percentage and row "
            f"{rows[bare.argmax()].number} is not, so the unit is unclear; write them all alike"
        )
    return values, bool(signed.any())

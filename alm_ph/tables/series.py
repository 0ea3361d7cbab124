"""One dated series out of a file of market history."""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from alm_ph.arrays import Floats, Ints
from alm_ph.errors import InputError
from alm_ph.tables.dated_table import DatedTable, find_series_column
from alm_ph.tables.dates import read_dates
from alm_ph.tables.faults import Faults
from alm_ph.tables.names import quoted
from alm_ph.tables.numbers import is_missing, is_number, is_percent
from alm_ph.tables.options import TableOptions
from alm_ph.tables.sheet import Row

_ALL_YEARS = range(datetime.MAXYEAR + 1)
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
    skip: Collection[datetime.date] = (),
    years: range = _ALL_YEARS,
) -> Series:
    """Read `column`, or the only column of values, from the rows whose cells match `where`.

    The rows of the dates in `skip` are left out. So are faulty rows outside `years`, the period in use.
    """
    where = where or {}
    dated, position = find_series_column(file, column, where, options)
    table = dated.table
    table.sheet.mark_percentages()
    chosen = "".join(f", {name} = {value!r}" for name, value in where.items())
    name = column if column and dated.columns_named(column) else table.heading(position)
    source = f"{table.sheet.source}, column {quoted(name)}{chosen}"
    rows = dated.rows_where(where)
    cells = [row.cell(dated.date_column) for row in rows]
    dates = read_dates(cells, options.dates, lambda index: table.sheet.place(rows[index].number))
    _, of_date, counts = np.unique(dates, return_inverse=True, return_counts=True)
    is_kept = ~np.isin(dates, np.array(list(skip), dtype="datetime64[D]"))
    for index, day in enumerate(dates.tolist()):
        if day.year not in years:
            cell = rows[index].cell(position)
            is_kept[index] &= counts[of_date[index]] == 1 and (is_number(cell) or is_missing(cell))
    if len(rows) and not is_kept.any():
        raise InputError(f"{source}: first_year, last_year and skip leave nothing of it")
    order = [index for index in np.argsort(dates, kind="stable") if is_kept[index]]
    dates, rows = dates[order], [rows[index] for index in order]
    if len(repeats := np.flatnonzero(dates[1:] == dates[:-1])):
        day, first, second = dates[repeats[0]], rows[repeats[0]], rows[repeats[0] + 1]
        hint = dated.selection_hint(first, second) or f"; in a history list, skip = [{day}] leaves out both"
        raise InputError(
            f"{source}, row {second.number}: duplicate date {day}, already in row {first.number}{hint}"
        )
    present = [index for index, row in enumerate(rows) if not is_missing(row.cell(position))]
    if not present:
        raise InputError(f"{source}: holds no values")
    observed = [rows[index] for index in present]
    values, percent = _read_values(dated, observed, position, source)
    numbers = np.array([row.number for row in observed])
    return Series(dates[present], values, len(rows) - len(present), percent, source, numbers)


def _read_values(dated: DatedTable, rows: list[Row], column: int, source: str) -> tuple[Floats, bool]:
    style = dated.table.number_style([column], [dated.date_column])
    dated.table.sheet.check_legible(row.cell(column) for row in rows)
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

"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from alm_ph.errors import InputError, did_you_mean
from alm_ph.tables.failed_cells import failed_cells
from alm_ph.tables.files import MAX_TABLE_BYTES, too_large
from alm_ph.tables.names import name_key
from alm_ph.tables.options import TableOptions, column_letters, column_number
from alm_ph.tables.sheet import Cell, Percent, Row, Sheet, is_blank

MAX_SHEET_CELLS = 50_000_000


def workbook_sheets(path: Path, data: bytes, options: TableOptions) -> list[Sheet]:
    """The sheet that `options` names, or all visible ones."""
    wanted = options.sheet
    with _refusing_damage(path):
        if data.startswith(b"PK"):
            _check_size(path, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        known = [sheet.name for sheet in sheets]
        names = (
            [wanted] if wanted in known else [name for name in known if name_key(name) == name_key(wanted)]
        )
        if not names:
            raise InputError(f"{path}: no sheet is named {wanted!r}; {did_you_mean(wanted, known)}")
    return [WorkbookSheet(path, data, book, name, options) for name in names]


class WorkbookSheet(Sheet):
    def __init__(
        self, path: Path, data: bytes, book: CalamineWorkbook, name: str, options: TableOptions
    ) -> None:
        super().__init__(f"{path}, sheet {name!r}", options)
        self.name, self._path, self._data = name, path, data
        with _refusing_damage(path):
            self._cells = book.get_sheet_by_name(name)
        self._grid: list[list[Any]] | None = None
        self._has_percentages = False

    def _values(self) -> list[list[Any]]:
        if self._grid is None:
            with _refusing_damage(self._path):
                self._grid = self._with_failures(self._cells.to_python(skip_empty_area=False))
        return self._grid

    def _with_failures(self, grid: list[list[Any]]) -> list[list[Any]]:
        """Write in the failed formulas, which may lie beyond the last row or column that has a value."""
        width = len(grid[0]) if grid else 0
        for row, column, text in failed_cells(self._data, self.name):
            width = max(width, column + 1)
            _check_extent(self._path, max(len(grid), row + 1), width)
            grid.extend([] for _ in range(len(grid), row + 1))
            grid[row].extend([""] * (width - len(grid[row])))
            grid[row][column] = text
        for values in grid:
            values.extend([""] * (width - len(values)))
        return grid

    def all_rows(self) -> Iterator[Row]:
        for number, values in enumerate(self._values(), 1):
            cells = [value if isinstance(value, float | str) else _cell(value) for value in values]
            if not all(map(is_blank, cells)):
                yield Row(number, cells)

    def mark_percentages(self) -> None:
        # Calamine gives values alone, so 4.5% looks like 0.045.
        if self._has_percentages:
            return
        grid, self._has_percentages = self._values(), True
        with _refusing_damage(self._path):
            for row, column in self._percentages():
                if row < len(grid) and column < len(grid[row]) and type(grid[row][column]) in (int, float):
                    grid[row][column] = Percent(grid[row][column])

    def number_formats(self) -> dict[tuple[int, int], str]:
        with _refusing_damage(self._path):
            return {(row + 1, column): text for row, column, text in _xlsx_formats(self._data, self.name)}

    def _percentages(self) -> Iterator[tuple[int, int]]:
        """The row and column, from 0, of each cell that is shown as a percentage."""
        if not self._data.startswith(b"PK"):
            return _xls_percentages(self._data, self.name)
        formats = _xlsx_formats(self._data, self.name)
        return ((row, column) for row, column, text in formats if _shows_percent(text))


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return float(value) if type(value) is int else str(value)


def _shows_percent(number_format: str | None) -> bool:
    """A quoted or escaped sign is only decoration: it does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format or "")


def _xlsx_formats(data: bytes, name: str) -> Iterator[tuple[int, int, str]]:
    """The row and column, from 0, and the number format of each cell. Other kinds of workbook give none."""
    if not data.startswith(b"PK") or "xl/workbook.xml" not in zipfile.ZipFile(io.BytesIO(data)).namelist():
        return
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        sheet = load_workbook(io.BytesIO(data), read_only=True, data_only=True)[name]
        sheet.reset_dimensions()
        for row in sheet.iter_rows():
            for cell in row:
                if hasattr(cell, "row"):
                    yield cell.row - 1, cell.column - 1, cell.number_format or ""


def _xls_percentages(data: bytes, name: str) -> Iterator[tuple[int, int]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    formats = {key for key, entry in book.format_map.items() if _shows_percent(entry.format_str)}
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if book.xf_list[cell.xf_index].format_key in formats:
                yield row, column


def _check_size(path: Path, data: bytes) -> None:
    """Calamine allocates a sheet's whole rectangle, which one stray cell far away can make enormous."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
            raise too_large(path, MAX_TABLE_BYTES)
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                continue
            rows, letters = 1, b"Z"
            with archive.open(name) as member:
                while block := member.read(1 << 24):
                    filled = re.findall(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>', block)
                    rows = max([rows, *(int(row) for _, row in filled[-1:])])
                    letters = max({letters, *(column for column, _ in filled)}, key=lambda c: (len(c), c))
            _check_extent(path, rows, column_number(letters.decode()))


def _check_extent(path: Path, rows: int, columns: int) -> None:
    if rows * columns > MAX_SHEET_CELLS:
        raise InputError(
            f"{path}: a sheet reaches row {rows:,} and column {column_letters(columns)}, past the limit "
            f"of {MAX_SHEET_CELLS:,} cells; delete any stray cells far from the table"
        )


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError, ImportError):
        raise
    except BaseException as error:  # The readers raise many types, and a Rust panic is not an Exception.
        raise InputError(
            f"{path}: the workbook is truncated, damaged or protected by a password ({error})"
        ) from None

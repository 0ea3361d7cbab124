"""Amounts by year, such as a project's spending or the payments on old debt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path

from alm_ph.errors import InputError, did_you_mean
from alm_ph.tables.faults import Faults
from alm_ph.tables.names import label, name_key, quoted, without_unit
from alm_ph.tables.options import TableOptions
from alm_ph.tables.sheet import Row
from alm_ph.tables.table import Table, find_table, read_amount

# Spreadsheets show nothing, or a dash, for a year without an amount.
_ZERO = ("", "-", "–", "—")


@dataclass(frozen=True)
class Schedule:
    """Columns of amounts for consecutive years from `first_year`, and the row that each year is in."""

    first_year: int
    amounts: dict[str, list[float]]
    rows: list[int]
    source: str


@dataclass(frozen=True)
class Owner:
    """Whose rows to read from a file that all of `all_names` may share, by the column `heading`."""

    heading: str
    name: str
    all_names: Sequence[str]


def read_schedule(
    file: Path,
    options: TableOptions,
    names: Sequence[str],
    family: str | None = None,
    owner: Owner | None = None,
) -> Schedule:
    """The columns among `names`, and as `family.X` those headed `family_X`.

    If the table has the `owner`'s column, only the owner's rows are read.
    """
    table = find_table(file, options, ["year"], [*names, *filter(None, [family])])
    table.sheet = table.sheet.with_formats()
    source = table.sheet.source
    columns = _amount_columns(table, names, family)
    year_column = table.keys.index("year")
    rows = _rows_of(table, owner)
    style = table.number_style(list(columns.values()))
    faults = Faults(source)

    def read(row: Row, column: int) -> float:
        cell = row.cell(column)
        try:
            if column != year_column:
                return 0.0 if label(cell).strip("R$€£ ") in _ZERO else read_amount(style, cell)
            if (year := read_amount(style, cell)) != round(year):
                raise ValueError(f"expected a whole year, found {quoted(cell)}")
            return year
        except ValueError as error:
            faults.add(f"{table.place(row.number, column)}: {error}")
            return 0.0

    dated = sorted(((int(read(row, year_column)), row) for row in rows), key=lambda entry: entry[0])
    amounts = {name: [read(row, column) for _, row in dated] for name, column in columns.items()}
    faults.raise_any()
    for (earlier, first), (year, row) in pairwise(dated):
        if year == earlier:
            faults.add(
                f"{source}, row {row.number}: duplicate row for year {year}, already in row {first.number}"
            )
        elif year > earlier + 1:
            faults.add(
                f"{source}, row {row.number}: year {earlier + 1} is missing before {year}; add a row for it"
            )
    faults.raise_any()
    return Schedule(dated[0][0], amounts, [row.number for _, row in dated], source)


def _amount_columns(table: Table, names: Sequence[str], family: str | None) -> dict[str, int]:
    columns = {name: column for name in names if (column := table.column(name)) is not None}
    wanted = [*names, *([f"{family}_NAME"] if family else [])]
    absent = {name_key(name): name for name in names if name not in columns}
    for column, key in enumerate(table.keys):
        if column in columns.values() or not key:
            continue
        first, *others = re.findall(r"[^\W_]+", without_unit(table.heading(column)).lower()) or [""]
        if family and family in key:
            table.sheet.check_legible([table.heading(column)])
        if family and others and family in (first, others[-1]):
            name = f"{family}.{'_'.join(others if first == family else [first, *others[:-1]])}"
            if columns.setdefault(name, column) != column:
                raise InputError(f"{table.header_place}: two columns are both {name.replace('.', '_')!r}")
            continue
        # A column with a slip in its name would otherwise be dropped, and its amounts with it.
        meant = [name for known, name in absent.items() if known in key or (len(key) > 3 and key in known)]
        meant += [absent[near] for near in get_close_matches(key, absent, cutoff=0.75)]
        if family and (key.startswith(family) or get_close_matches(first, [family], cutoff=0.85)):
            meant.append(wanted[-1])
        if meant:
            raise InputError(
                f"{table.header_place}: the column {table.heading(column)!r} looks like {meant[0]!r}; "
                "name it so to have it read, or unlike it to have it ignored"
            )
    if not columns:
        raise InputError(f"{table.header_place}: expected beside 'year' at least one of: {', '.join(wanted)}")
    return columns


def _rows_of(table: Table, owner: Owner | None) -> list[Row]:
    rows = list(table.body())
    if not rows:
        raise InputError(f"{table.header_place}: there are no rows of data under these headings")
    if owner is None or (column := table.column(owner.heading)) is None:
        return rows
    table.sheet.check_legible(row.cell(column) for row in rows)
    known = {name.casefold() for name in owner.all_names}
    for row in rows:
        # A slip in one row's name would otherwise drop that row unseen.
        if (name := label(row.cell(column))).casefold() not in known:
            raise InputError(
                f"{table.place(row.number, column)}: the case has no {owner.heading} named {quoted(name)}; "
                + did_you_mean(name, owner.all_names)
            )
    own = [row for row in rows if label(row.cell(column)).casefold() == owner.name.casefold()]
    if not own:
        raise InputError(f"{table.sheet.source}: no row is for the {owner.heading} {owner.name!r}")
    return own

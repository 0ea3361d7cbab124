"""Reading the lists of a schedule from a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from alm_ph.errors import InputError
from alm_ph.tables.amounts import adds_up, amount_in, holds_amount
from alm_ph.tables.currency_formats import shown_currencies
from alm_ph.tables.faults import Faults
from alm_ph.tables.names import in_words, quoted
from alm_ph.tables.numbers import NumberStyle, is_number
from alm_ph.tables.options import TableOptions
from alm_ph.tables.schedule.grid import Grid, Line, Owner, Period, grid_of
from alm_ph.tables.schedule.line_items import Vocabulary
from alm_ph.tables.schedule.lists import check_headings, list_of_line
from alm_ph.tables.schedule.search import find_schedule
from alm_ph.tables.schedule.totals import Item, without_totals
from alm_ph.tables.sheet import Cell, Row
from alm_ph.tables.table import Table
from alm_ph.tables.units import Unit, split_amount, unit_in, unit_of_titles
from alm_ph.tables.words import says_total
from alm_ph.tables.years import is_actual, not_a_year


@dataclass(frozen=True)
class Schedule:
    """Lists of amounts for consecutive years from `first_year`, with money paid out positive.

    `units` has what `SameUnit.check` needs, and `remarks` says what was left out or had to be inferred.
    """

    first_year: int
    first_place: str
    amounts: dict[str, list[float]]
    source: str
    units: list[tuple[list[Unit], float]]
    remarks: list[str]


def read_schedule(
    file: Path, options: TableOptions, words: Vocabulary, start_year: int = 0, owner: Owner | None = None
) -> Schedule:
    """The lists that `words` knows. If the table has the `owner`'s column, only the owner's rows are read."""
    found, other_sheets = find_schedule(file, options, words)
    table = found.table
    table.sheet.mark_percentages()
    source = table.sheet.source
    grid = grid_of(table, found.year_column, owner)
    years = _years_in_order(grid.periods, start_year, source)
    names = [list_of_line(line, years, words) for line in grid.lines]
    check_headings(table, grid.lines, [name for name, _ in names], words)
    style = _number_style(table, grid, [name for name, _ in names], options)

    faults = Faults(source)

    def read(line: Line, at: int, is_needed: bool) -> float:
        try:
            return amount_in(line.cells[at], style)
        except ValueError as error:
            if is_needed:
                faults.add(f"{table.place(*line.positions[at])}: {error}")
            return _rough_amount(line.cells[at], style)

    items = [
        Item(line, np.array([read(line, at, bool(name)) for at in years]), name, inferred)
        for line, (name, inferred) in zip(grid.lines, names, strict=True)
    ]
    faults.raise_any()
    lists = {item.list_name: np.zeros(len(years)) for item in items if item.list_name}
    items, remarks = without_totals(items, words, source)
    used = [item for item in items if item.list_name]
    for item in used:
        if (name := item.list_name) is not None:
            lists[name] = lists.get(name, 0) + _sign(item, used, words, years, table) * item.amounts
    remarks += _inferences(used, words)
    left_out = [
        *(item.line.name for item in items if not item.list_name),
        *_periods_left_out(grid, years, used, style, source),
        *(f"row {row.number}" for row in grid.stray_rows),
        *(f"the sheet {sheet.name!r}" for sheet in other_sheets),
    ]
    if left_out:
        remarks.insert(0, f"the numbers in {in_words(left_out)} are left out")
    money = [item for item in used if item.list_name in words.lists]
    first = grid.periods[years[0]]
    return Schedule(
        first.year or 0,
        f"{source}, {first.where}",
        {name: (amounts + 0.0).tolist() for name, amounts in lists.items()},
        source,
        list(_units(grid, money, years, shown_currencies(table.sheet))),
        remarks,
    )


def _years_in_order(periods: list[Period], start_year: int, source: str) -> list[int]:
    """The positions of the years among `periods`, without the actual figures from before `start_year`."""
    dated = sorted((period.year, at) for at, period in enumerate(periods) if period.year is not None)
    dated = [
        (year, at) for year, at in dated if year >= start_year or not is_actual(periods[at].heading)
    ] or dated
    faults = Faults(source)
    for (earlier, before), (year, at) in pairwise(dated):
        where = periods[at].where
        kind = where.split()[0]
        if year == earlier:
            faults.add(
                f"{source}, {where}: duplicate {kind} for year {year}, already in {periods[before].where}"
            )
        elif year > earlier + 1:
            faults.add(f"{source}, {where}: year {earlier + 1} is missing before {year}; add a {kind} for it")
    faults.raise_any()
    return [at for _, at in dated]


def _number_style(table: Table, grid: Grid, names: list[str | None], options: TableOptions) -> NumberStyle:
    """The decimal mark that the lines in use show, or failing that the rest of the table."""
    if not options.decimal:
        for line in (line for line, name in zip(grid.lines, names, strict=True) if name):
            cells = zip(line.positions, line.cells, strict=True)
            rows = (Row(row, [split_amount(cell)[0]]) for (row, _), cell in cells)
            if (style := NumberStyle.shown_by(rows, [0], None)).mark:
                return style
    return table.number_style([])


def _rough_amount(cell: Cell, style: NumberStyle) -> float:
    """For a cell that is not needed: 0 for words, and NaN for a number that cannot be read."""
    try:
        return amount_in(cell, style)
    except ValueError:
        return np.nan if holds_amount(cell) else 0.0


def _sign(item: Item, used: list[Item], words: Vocabulary, years: list[int], table: Table) -> int:
    """−1 for money paid out in a schedule that writes all of it negative."""
    outflows = [other for other in used if other.list_name in words.lists.keys() - words.inflows]
    if item not in outflows or (item.amounts >= 0).all():
        return 1
    positive = next((other for other in [item, *outflows] if (other.amounts > 0).any()), None)
    if positive is None:
        return -1
    below, above = int((item.amounts < 0).argmax()), int((positive.amounts > 0).argmax())
    raise InputError(
        f"{table.place(*item.line.positions[years[below]])}: expected 0 or more, found "
        f"{item.amounts[below]:g}, while {positive.line.name} has {positive.amounts[above]:g}; "
        "write money paid out as all positive or all negative"
        + "".join(f", and a refund or a sale as {name}" for name in words.inflows)
    )


def _inferences(used: list[Item], words: Vocabulary) -> Iterator[str]:
    sells = any(item.list_name not in words.lists for item in used)
    for item in used:
        if item.from_section:
            yield f"{item.line.name} is read as {item.list_name}"
        elif sells and item.list_name in words.inflows and not words.is_key(item.heading):
            yield f"{item.line.name} is read as {item.list_name}, on top of what the {words.family} sells for"


def _periods_left_out(
    grid: Grid, years: list[int], used: list[Item], style: NumberStyle, source: str
) -> Iterator[str]:
    """The rows or columns of numbers that are neither a year in use nor the sum of a run of them."""
    for at, period in enumerate(grid.periods):
        filled = [item for item in used if holds_amount(item.line.cells[at])]
        if at in years or not any(_rough_amount(line.cells[at], style) for line in grid.lines):
            continue
        totals = np.array([_rough_amount(item.line.cells[at], style) for item in filled])
        before = sorted(index for index in range(len(years)) if years[index] < at)
        runs = [range(len(years)), *(before[start:] for start in range(len(before)))]
        if not (
            filled
            and (says_total(period.heading) or period.year is None)
            and any(
                adds_up(totals, [np.array([item.amounts[i] for item in filled]) for i in run]) for run in runs
            )
        ):
            if period.year is None and period.where.startswith("row") and is_number(period.heading):
                raise InputError(f"{source}, {period.where}: {not_a_year('')}")
            is_total = says_total(period.heading) and filled
            remark = ", which is not the sum of the years read" if is_total else ""
            yield f"{period.where} ({quoted(period.heading)}{remark})" if period.heading else period.where


def _units(
    grid: Grid, items: list[Item], years: list[int], formats: dict[tuple[int, int], Unit]
) -> Iterator[tuple[list[Unit], float]]:
    """For each amount in use, the units stated from its cell out to the titles, and its size."""
    title = unit_of_titles(grid.titles)
    of_period = [unit_in(grid.periods[at].unit) for at in years]
    for item in items:
        line = item.line
        own = [unit_in(line.heading), unit_in(line.unit), unit_in(line.section)]
        for at, period, amount in zip(years, of_period, item.amounts, strict=True):
            if amount:
                cell = split_amount(line.cells[at])[1] or formats.get(line.positions[at], Unit())
                yield [cell, *own, period, title], abs(amount)

"""Reading the lines of a debt register from a file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.tables.faults import Faults
from alm_ph.tables.formulas import refuse_failed
from alm_ph.tables.names import in_words, quoted
from alm_ph.tables.numbers import NumberStyle, is_number
from alm_ph.tables.options import TableOptions, setting
from alm_ph.tables.register.columns import RegisterTable, find_register
from alm_ph.tables.register.figures import coupon_figure, maturity_year, year_if_first
from alm_ph.tables.register.rows import classify_rows, principal_of
from alm_ph.tables.register.terms import CellError, TermReader, Terms
from alm_ph.tables.register.totals import Entry, check_totals
from alm_ph.tables.register.units import LineUnits
from alm_ph.tables.sheet import Row
from alm_ph.tables.units import Unit, split_amount
from alm_ph.tables.words import says_total


@dataclass(frozen=True)
class RegisterLine:
    """A bond or loan, with the calendar year of its maturity and the place where the file has it."""

    place: str
    name: str
    principal: float
    terms: Terms
    maturity: int
    currency: str | None


@dataclass(frozen=True)
class Register:
    """The debts in a register.

    `units` has what `SameUnit.check` needs, and `remarks` says what was left out or had to be presumed.
    """

    lines: list[RegisterLine]
    source: str
    units: list[tuple[list[Unit], float]]
    remarks: list[str]


def read_register(file: Path, options: TableOptions, years: range, currency: Unit) -> Register:
    """The lines of a register. Each must mature in one of the calendar `years`. `currency` is the case's."""
    register, other_sheets = find_register(file, options)
    table, style = register.table, _number_style(register, options)
    rows = classify_rows(register, style)
    if not rows.lines:
        raise InputError(f"{table.header_place}: there are no bonds or loans under these headings")
    owed = [entry for entry in rows.lines if entry.amount != 0]
    terms = TermReader(register, [entry.row for entry in owed])
    units = LineUnits(register, rows.titles, currency)
    if not options.dates:
        _refuse_year_first(register, owed, years)
    faults = Faults(table.sheet.source)
    lines: dict[Entry, RegisterLine] = {}
    for entry in owed:
        place = f"{table.sheet.source}, {entry.title}"
        table.check_width(entry.row)
        try:
            name, principal = _name(register, entry), _principal(register, entry, style)
            maturity = _maturity(register, entry, years)
            code = units.foreign_currency(entry)
            lines[entry] = RegisterLine(
                place, name, principal, terms.read(entry.row, name, entry.section), maturity, code
            )
        except CellError as error:
            column = "" if error.column is None else f", column {quoted(table.heading(error.column))}"
            faults.add(f"{place}{column}: {error}")
    faults.raise_any()
    faults.extend(_repeats(lines))
    rates = {entry.row.number: line.terms.rate for entry, line in lines.items()}
    check_totals(register, rows.lines, rows.totals, rows.memos, rates, faults)
    faults.raise_any()
    left_out = [
        *_columns_left_out(register, lines),
        *rows.left_out,
        *(f"{entry.title}, on which nothing is owed," for entry in rows.lines if entry.amount == 0),
        *(f"the sheet {sheet.name!r}" for sheet in other_sheets),
    ]
    remarks = [f"the numbers in {in_words(left_out).replace(',,', ',')} are left out"] if left_out else []
    return Register(
        list(lines.values()),
        table.sheet.source,
        [(units.stated_for(entry), line.principal) for entry, line in lines.items()],
        [*remarks, *_presumptions(lines)],
    )


def _number_style(register: RegisterTable, options: TableOptions) -> NumberStyle:
    """The decimal mark that the principals show, or failing that the coupons."""
    if options.decimal:
        return register.table.number_style([])
    figures = [Row(row.number, [split_amount(register.cell(row, "principal"))[0]]) for row in register.rows]
    figures += [
        Row(row.number, [coupon_figure(register.cell(row, role))])
        for row in register.rows
        for role in ("coupon", "margin")
    ]
    return NumberStyle.shown_by(figures, [0], register.table.sheet.usual_decimal)


def _name(register: RegisterTable, entry: Entry) -> str:
    register.table.sheet.check_legible([entry.name])
    refuse_failed(register.table.sheet, Row(entry.row.number, [entry.name]))
    if not entry.name and "name" in register.columns:
        cause = "expected a name, found an empty cell; if the row is a total, it is not the sum of its lines"
        raise CellError(register.columns["name"], cause)
    return entry.name or entry.title


def _principal(register: RegisterTable, entry: Entry, style: NumberStyle) -> float:
    try:
        principal = principal_of(register.cell(entry.row, "principal"), style)
    except ValueError as error:
        raise CellError(register.columns["principal"], str(error)) from None
    if principal < 0:
        cause = f"found {principal:g}; write what is owed as a positive amount"
        raise CellError(register.columns["principal"], cause)
    return principal


def _maturity(register: RegisterTable, entry: Entry, years: range) -> int:
    cell = register.cell(entry.row, "maturity")
    year = maturity_year(cell)
    if year is None:
        written = quoted(cell) if cell != "" else "an empty cell"
        cause = f"expected a date or a calendar year, such as 2031-06-15 or 2031, found {written}"
    elif year < years.start:
        cause = f"it has already matured, in {year}, before horizon.start_year = {years.start}; "
        cause += "delete the row, or correct the date"
    elif year not in years:
        cause = f"{year} is past {years[-1]}, the last year in which debt may mature; correct the date"
    else:
        return year
    raise CellError(register.columns["maturity"], cause)


def _refuse_year_first(register: RegisterTable, entries: list[Entry], years: range) -> None:
    """29-06-30 may be in 2029 or in 2030. Another date of the column usually shows which."""
    cells = {entry: register.cell(entry.row, "maturity") for entry in entries}
    short = {
        entry: cell for entry, cell in cells.items() if re.fullmatch(r"\d\d?\D\d\d?\D\d\d", str(cell).strip())
    }
    if all((year_if_first(cell) or 0) in years for cell in short.values()):
        for entry, cell in short.items():
            if year_if_first(cell) != maturity_year(cell):
                raise InputError(
                    f"{register.table.sheet.source}, {entry.title}: {quoted(cell)} may have its year first "
                    "or last; write years in full, or if they are last, " + setting('dates = "day-first"')
                )


def _repeats(lines: dict[Entry, RegisterLine]) -> Iterator[str]:
    seen: dict[tuple[object, ...], Entry] = {}
    for entry, line in lines.items():
        if (twin := seen.setdefault(tuple(entry.row.cells), entry)) is not entry:
            yield f"{line.place}: repeats row {twin.row.number}; delete one, or name them apart"


def _columns_left_out(register: RegisterTable, lines: dict[Entry, RegisterLine]) -> Iterator[str]:
    def title(column: int) -> str:
        heading = register.table.heading(column)
        return f"column {quoted(heading) if heading else column + 1}"

    for column in register.other_columns:
        cells = [split_amount(row.cell(column))[0] for row in register.rows]
        if any(is_number(cell) or coupon_figure(cell) for cell in cells):
            yield title(column)
    for column in register.columns.values():
        if passed := [line.terms.rate for line in lines.values() if column in line.terms.unread]:
            yield f"{title(column)} of the {passed[0]} lines"


def _presumptions(lines: dict[Entry, RegisterLine]) -> Iterator[str]:
    """A remark for each thing that had to be presumed, with the names of the debts that it concerns."""
    names: dict[str, list[str]] = {}
    for line in lines.values():
        doubts = ["the name says total, but the row is read as a debt"] * says_total(line.name)
        for presumption in [*doubts, *line.terms.presumed]:
            names.setdefault(presumption, []).append(quoted(line.name))
    return (f"for {in_words(debts)}, {presumption}" for presumption, debts in names.items())

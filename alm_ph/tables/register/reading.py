"""Reading the lines of a debt register from a file."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from alm_ph.errors import InputError, did_you_mean
from alm_ph.tables.amounts import amount_in, holds_amount
from alm_ph.tables.faults import Faults
from alm_ph.tables.formulas import refuse_failed
from alm_ph.tables.names import in_words, label, quoted
from alm_ph.tables.numbers import NumberStyle, is_number
from alm_ph.tables.options import inline_toml
from alm_ph.tables.register.columns import RegisterTable, assign_columns, check_map
from alm_ph.tables.register.figures import coupon_figure
from alm_ph.tables.register.headings import WRITTEN_HEADINGS
from alm_ph.tables.register.maturities import ask_about_short_dates, maturity_of, remark_on_timing
from alm_ph.tables.register.options import LineError, Question, RegisterOptions
from alm_ph.tables.register.repayments import RepaymentReader
from alm_ph.tables.register.rows import classify_rows, principal_of
from alm_ph.tables.register.search import find_registers
from alm_ph.tables.register.selection import ask_about_twins, check_where, is_chosen, why_not_owed
from alm_ph.tables.register.terms import RateReader, TermColumns
from alm_ph.tables.register.totals import Entry, check_totals
from alm_ph.tables.register.units import LineUnits
from alm_ph.tables.sheet import Row, Sheet
from alm_ph.tables.units import Unit, split_amount
from alm_ph.tables.words import says_total
from alm_ph.tables.years import written_year


@dataclass(frozen=True)
class CaseFacts:
    """What a register is read against.

    Debt must mature in one of the calendar `years`. `unit` has the case's currency and scale, and `indices`
    the level of the floating index by currency, with None for the case's own.
    """

    years: range
    today: date | None
    unit: Unit
    indices: Mapping[str | None, float]


@dataclass
class Register:
    """The debts in a register: the keys of each line of old debt, by the row that it is from.

    `units` has what `SameUnit.check` needs. `left_out` names what has numbers and is not read.
    """

    source: str
    lines: dict[Entry, dict[str, Any]] = field(default_factory=dict)
    units: list[tuple[list[Unit], float]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    unused_columns: list[str] = field(default_factory=list)

    @property
    def remarks(self) -> list[str]:
        """What was left out, and each thing that had to be presumed, with the debts that it concerns."""
        names: dict[str, list[str]] = {}
        for entry, line in self.lines.items():
            for remark in entry.remarks:
                names.setdefault(remark, []).append(quoted(line["name"]))
        presumed = [f"for {in_words(debts)}, {remark}" for remark, debts in names.items()]
        left_out = in_words(list(dict.fromkeys(self.left_out))).replace(",,", ",")
        return [f"the numbers in {left_out} are left out", *presumed] if left_out else presumed


def read_register(sheets: Sequence[Sheet], options: RegisterOptions, facts: CaseFacts) -> Register:
    """The debts in a file's sheets. A `Question` has the settings that would let the reading go on."""
    tables, left_out = find_registers(sheets, options)
    check_map(tables, options)
    register = Register(tables[0].table.sheet.source, left_out=left_out)
    entries = [entry for table in tables for entry in _read_table(table, facts, register)]
    for settings in options.lines:
        if not any(entry.is_meant_by(settings) for entry in entries):
            hint = (
                did_you_mean(settings.name, [entry.name for entry in entries])
                if settings.name
                else "give one"
            )
            said = inline_toml(settings.model_dump(include={"name", "row"}, exclude_none=True))
            raise InputError(
                f"{tables[0].table.sheet.source}: lines: no line has the name or row {said}; {hint}"
            )
    rates = {entry: line["rate"] for entry, line in register.lines.items()}
    for sheet in sheets:
        own = [entry for entry in entries if entry.register.table.sheet is sheet]
        totals = [entry for entry in own if entry.kind == "total" and not entry.given.ignore]
        check_totals(own, list(filter(is_chosen, totals)), rates)
    return register


def _read_table(table: RegisterTable, facts: CaseFacts, register: Register) -> list[Entry]:
    """Add one table's debts to `register`. Returns all its rows of figures."""
    assign_columns(table, facts.years.start)
    style = _number_style(table)
    rows = classify_rows(table, style)
    lines = [entry for entry in rows.entries if entry.kind == "line"]
    if not lines and table.table.keys != WRITTEN_HEADINGS:
        raise InputError(f"{table.table.header_place}: there are no bonds or loans under these headings")
    register.left_out += [*rows.left_out, *check_where(table, lines)]
    register.left_out += [
        entry.title for entry in rows.entries if entry.given.ignore and entry.kind == "total"
    ]
    lines = [entry for entry in lines if is_chosen(entry) and not entry.given.ignore]
    owed = [entry for entry in lines if entry.amount != 0]
    ask_about_twins(table, owed)
    ask_about_short_dates(table, owed, facts.years)
    units = LineUnits(table, rows.titles, facts.unit)
    units.ask_about_scale(owed, facts.unit)
    _ask_about_ladder(table, owed, style, facts.years.start)
    rates = RateReader(table, owed, facts.indices.get(None))
    repayments = RepaymentReader(table, style, facts.years.start)
    errors: dict[Entry, LineError] = {}
    for entry in lines:
        try:
            if reason := why_not_owed(entry, style, facts.years.start, facts.today):
                register.left_out.append(f"{entry.title}, {reason},")
                continue
            table.table.check_width(entry.row)
            line: dict[str, Any] = {"name": _name(entry)}
            line["maturity"] = maturity_of(entry, rows.entries, facts.years)
            line["principal"] = _principal(entry, style)
            line["currency"] = units.currency(entry)
            line["rate"], line["coupon"] = rates.read(entry)
            index = facts.indices.get(line["currency"], 0.0) if line["rate"] == "floating" else 0.0
            line |= repayments.read(entry, line["principal"], line["maturity"], line["coupon"] + index)
        except LineError as error:
            errors[entry] = error
            continue
        remark_on_timing(entry, facts.years.start, facts.today)
        register.lines[entry] = line
        register.units.append((units.scales_of(entry), line["principal"]))
        register.left_out += entry.unread
    _refuse(errors, rows.entries)
    _note_unused_columns(table, rates.columns, repayments.columns, register)
    return rows.entries


def _number_style(register: RegisterTable) -> NumberStyle:
    """The decimal mark that the principals show, or failing that the coupons."""
    if register.options.decimal:
        return register.table.number_style([])
    figures = [Row(row.number, [split_amount(register.cell(row, "principal"))[0]]) for row in register.rows]
    figures += [
        Row(row.number, [coupon_figure(register.cell(row, role))])
        for row in register.rows
        for role in ("coupon", "margin")
    ]
    style = NumberStyle.shown_by(figures, [0], register.table.sheet.usual_decimal)
    amounts = {
        row.number: cell for row in figures[: len(register.rows)] if isinstance(cell := row.cell(0), str)
    }
    has_plain = any(map(str.isdigit, amounts.values()))
    for number, cell in amounts.items():
        if marked := re.fullmatch(r"[1-9]\d{0,2}([.,])(\d{3})", label(cell)):
            is_unknown = style.mark is None and marked[1] != style.usual_mark
            # Nobody writes 30.000 for 30 beside a plain 500.
            is_odd = marked[1] == (style.mark or ".") and marked[2] == "000" and has_plain
            if is_unknown or is_odd:
                place = register.table.place(number, register.columns["principal"])
                fault = f"{place}: in {quoted(cell)}, the mark may be the decimal one or part the thousands"
                raise Question(fault, decimal="," if marked[1] == "." else ".")
    return style


def _name(entry: Entry) -> str:
    register = entry.register
    if entry.is_written:
        return entry.name
    register.table.sheet.check_legible([entry.name])
    refuse_failed(register.table.sheet, Row(entry.row.number, [entry.name]))
    if not entry.name and "name" in register.columns and entry.given.ignore is None:
        cause = "expected a name, found an empty cell; if the row is a total, it is not the sum of its lines"
        raise LineError(register.columns["name"], cause, ignore=not entry.has_maturity)
    if says_total(entry.name):
        entry.remarks.append("the name says total, but the row is read as a debt")
    return entry.name or entry.title


def _principal(entry: Entry, style: NumberStyle) -> float:
    register = entry.register
    if entry.given.principal is not None:
        return entry.given.principal
    cell = register.cell(entry.row, "principal")
    try:
        principal_of(cell, style)
    except ValueError as error:
        guess = {"principal": None} if label(cell) else {"ignore": True}
        raise LineError(register.columns["principal"], str(error), **guess) from None
    principal = entry.scaled_amount or 0.0
    if principal < 0:
        cause = f"found {entry.amount:g}; what is owed is a positive amount"
        raise LineError(register.columns["principal"], cause, principal=-principal)
    return principal


def _ask_about_ladder(
    register: RegisterTable, lines: list[Entry], style: NumberStyle, start_year: int
) -> None:
    """Columns headed by the coming years may hold repayments, but also interest or balances."""
    headings = {at: register.table.heading(at) for at in register.other_columns}
    years = {at: year for at, text in headings.items() if (year := written_year(text) or 0) >= start_year}
    if len(years) < 2 or register.ladder:
        return

    def fits(line: Entry) -> bool:
        cells = [line.row.cell(at) for at in years]
        share = sum(abs(amount_in(cell, style)) for cell in cells if holds_amount(cell)) / (line.amount or 1)
        return share < 1.02 and (share > 0.98 or (line.maturity or 0) > max(years.values()))

    with suppress(ValueError):
        if all(map(fits, lines)):
            names = [register.name_of(at) for at in years]
            fault = (
                f"{register.table.header_place}: {in_words(names)} may hold repayments; if not, ignore them"
            )
            raise Question(fault, columns={"repayments": names})


def _refuse(errors: Mapping[Entry, LineError], entries: Sequence[Entry]) -> None:
    """Ask about the lines whose answers can be guessed. Once none is left, refuse the others."""
    if not errors:
        return
    names = Counter(entry.name.casefold() for entry in entries)
    guessed = [entry for entry, error in errors.items() if None not in error.guess.values()]
    faults = Faults(entries[0].register.table.sheet.source)
    lines = []
    for entry in guessed or errors:
        error = errors[entry]
        is_clear = entry.name and names[entry.name.casefold()] == 1
        key = {"name": entry.name} if is_clear else {"row": entry.row.number}
        lines.append(key | error.guess)
        column = (
            "" if error.column is None else f", column {quoted(entry.register.table.heading(error.column))}"
        )
        blank = inline_toml([key | dict.fromkeys(error.guess, "...")]).replace('"..."', "...")
        faults.add(
            f"{entry.place}{column}: {error}" + ("" if guessed else f"; correct it, or set lines = {blank}")
        )
    try:
        faults.raise_any()
    except InputError as error:
        raise (Question(*error.faults, lines=lines) if guessed else error) from None


def _note_unused_columns(
    table: RegisterTable, rates: TermColumns, repayments: TermColumns, register: Register
) -> None:
    """A column of numbers that is not read gets a warning too, unless the map ignores it."""
    worded = {*rates.own, *rates.loose, *repayments.loose, *repayments.used_notes}
    chosen = {table.named(name) for name in table.options.where}
    consulted = [
        table.columns[role] for role in ("original", "undrawn", "first_call") if role in table.columns
    ]
    for column in sorted({*table.other_columns, *table.ignored, *consulted} - chosen):
        cells = [split_amount(cell)[0] for cell in table.filled(column)]
        has_numbers = any(is_number(cell) or coupon_figure(cell) for cell in cells)
        is_read = column in repayments.own or (column in worded and not all(map(is_number, cells)))
        if cells and not is_read:
            register.unused_columns.append(table.name_of(column))
            if has_numbers and column not in table.ignored:
                register.left_out.append(f"column {quoted(table.name_of(column))}")

"""Telling the lines of a debt register from its sections, totals and notes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from alm_ph.tables.faults import Faults
from alm_ph.tables.formulas import is_failed, refuse_failed
from alm_ph.tables.line_items import says_total
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import NumberStyle, is_missing, is_number
from alm_ph.tables.register_columns import RegisterTable, plain_words
from alm_ph.tables.register_figures import coupon_figure, maturity_year
from alm_ph.tables.schedule_grid import holds_amount
from alm_ph.tables.schedule_lists import is_zero
from alm_ph.tables.schedule_totals import adds_up
from alm_ph.tables.sheet import Cell, Row
from alm_ph.tables.table import has_numbers, read_amount
from alm_ph.tables.units import split_amount

# A name of only these words stands for a group of debts.
_GENERAL_WORDS = re.compile(
    r"(?:(?:sub|grand|subtotals?|totals?|sum|soma|of|all|and|gross|debt|borrowings?|bonds?|loans?|notes|bank"
    r"|facilities|fixed|floating|variable|rate|long|term|senior|(?:un)?secured|outstanding|weighted|average"
    r"|avg|group|portfolio)\b ?)+"
)
_AVERAGE = re.compile(
    r"(?:(?:weighted|wtd) )?(?:average|avg)(?: (?:coupon|interest|rate|cost|maturity|life))*"
)
_MEMO = re.compile(
    r"^(?:less|memo|check|difference)\b|\b(?:net debt|cash|average|unamorti[sz]ed|accrued"
    r"|discounts?|premiums?|costs|fees|adjustments?|current (?:portion|maturities)|undrawn|headroom)\b"
)


@dataclass(eq=False)
class Entry:
    """A row that has an amount or the terms of a debt. `amount` is None if it cannot be read."""

    row: Row
    name: str
    section: str
    amount: float | None
    has_maturity: bool
    has_coupon: bool

    @property
    def title(self) -> str:
        return f"row {self.row.number}" + (f" ({quoted(self.name)})" if self.name else "")

    @property
    def has_general_name(self) -> bool:
        return not self.name or bool(_GENERAL_WORDS.fullmatch(plain_words(self.name)))

    @property
    def is_total(self) -> bool:
        """A total may have an average coupon and maturity. So may a loan to a firm that is called Total."""
        return says_total(self.name) and (self.has_general_name or not self.has_maturity)

    @property
    def may_be_total(self) -> bool:
        return (
            says_total(self.name)
            or not self.name
            or (not self.has_maturity and (self.has_general_name or not self.has_coupon))
        )

    @property
    def is_memo(self) -> bool:
        """Whether the row is an aside, such as cash, unamortised costs or a part of the row above."""
        words = plain_words(self.name)
        if re.match("of which|thereof", words) or _AVERAGE.fullmatch(words):
            return True
        return not (self.has_maturity or self.has_coupon) and bool(_MEMO.search(words))


@dataclass
class SortedRows:
    """`titles` are the texts that may state the unit, and `left_out` names the other rows of numbers."""

    lines: list[Entry] = field(default_factory=list)
    totals: list[Entry] = field(default_factory=list)
    memos: list[Entry] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def principal_of(cell: Cell, style: NumberStyle) -> float:
    """A dash is 0, but an empty cell is a gap."""
    return 0.0 if label(cell) and is_zero(cell) else read_amount(style, split_amount(cell)[0])


def sort_rows(found: RegisterTable, style: NumberStyle) -> SortedRows:
    rows = SortedRows()
    for row in found.table.sheet.head:
        if row.number < found.table.header.number:
            rows.titles += _texts(row)
            rows.left_out += [f"row {row.number}"] * has_numbers(row.cells)
    entries = list(_entries(found, style, rows))
    sure = [entry for entry in entries if entry.has_maturity and not (entry.may_be_total or entry.is_memo)]
    for entry in entries:
        if entry.is_memo:
            rows.memos.append(entry)
        elif entry.is_total or (entry.may_be_total and _sums_its_neighbours(entry, sure)):
            rows.totals.append(entry)
        else:
            rows.lines.append(entry)
    rows.left_out += [entry.title for entry in rows.memos]
    return rows


def _texts(row: Row) -> list[str]:
    return [label(cell) for cell in row.cells if label(cell) and not is_number(cell) and not is_failed(cell)]


def _entries(found: RegisterTable, style: NumberStyle, rows: SortedRows) -> Iterator[Entry]:
    """The rows with figures. Those without go to `rows`, as titles if no line stands under them."""
    table, section = found.table, ""
    above = [row for row in table.sheet.head if row.number < table.header.number]
    # The heading of the first section may stand above the headings of the columns, which are then repeated.
    if above and len(found.rows) < sum(row.number > table.header.number for row in table.sheet.rows()):
        section = " ".join(_texts(above[-1]))
    notes: list[str] = []
    for row in found.rows:
        principal, texts = found.cell(row, "principal"), _texts(row)
        first = next(iter(texts), "")
        name = label(found.cell(row, "name"))
        has_maturity = maturity_year(found.cell(row, "maturity")) is not None
        rates = [found.cell(row, role) for role in ("coupon", "margin")]
        has_coupon = any(is_number(cell) or coupon_figure(cell) for cell in rates)
        if not (holds_amount(principal) or has_maturity or has_coupon):
            if not says_total(first):
                refuse_failed(table.sheet, row)
            if has_numbers(row.cells) or (name and not is_missing(principal)):
                rows.left_out.append(f"row {row.number}")
            elif len(texts) == 1 and not re.match(r"[#*(]|notes?\b.*:|source", first, re.I):
                section = "" if says_total(first) else first
            notes += texts
            continue
        if (
            first.startswith("#")
            and not re.match(r"# ?\d+\b(?![.,%])", first)
            and first == label(row.cells[0])
        ):
            rows.left_out.append(f"row {row.number}")
            continue
        rows.titles += [note for note in notes if note != section]
        notes.clear()
        # "Total" often stands in the first column, whichever that is.
        name = first if not name and (says_total(first) or not has_maturity) else name
        try:
            amount = principal_of(principal, style)
        except ValueError:
            amount = None
        yield Entry(row, " ".join(name.split()), section, amount, has_maturity, has_coupon)
        if says_total(name) and not has_maturity:
            section = ""
    rows.titles += notes


def _sums_its_neighbours(entry: Entry, lines: list[Entry]) -> bool:
    """Whether a row is the sum of the lines next to it. One that equals a single line may be a line too."""
    fewest = 1 if entry.has_general_name and not (entry.has_coupon or entry.has_maturity) else 2
    return any(len(run) >= fewest for run in _matching_runs(entry, lines))


def _matching_runs(total: Entry, entries: list[Entry]) -> Iterator[list[float]]:
    """The amounts of each run of `entries` that ends or begins at the total, and adds up to it."""
    before = [entry.amount or 0.0 for entry in reversed(entries) if entry.row.number < total.row.number]
    after = [entry.amount or 0.0 for entry in entries if entry.row.number > total.row.number]
    for side in filter(None, (before, after)) if total.amount else ():
        nearest = int(np.abs(np.abs(np.cumsum(side)) - abs(total.amount or 0)).argmin())
        if _is_sum(total, side[: nearest + 1]):
            yield side[: nearest + 1]


def _is_sum(total: Entry, amounts: list[float]) -> bool:
    """A total may be rounded to a whole number, however exact its lines are."""
    whole, parts = np.array([total.amount]), np.array(amounts)[:, None]
    return adds_up(whole, list(parts)) or adds_up(whole, [(parts.sum(axis=0) + 1e-9).round()])


def check_totals(found: RegisterTable, rows: SortedRows, rates: dict[int, str], faults: Faults) -> None:
    """Refuse a total that is not the sum of the lines next to it, or of all the lines of one kind.

    `rates` says for each row's number whether it is fixed or floating.
    """
    kinds: dict[tuple[int, str], list[float]] = {}
    for line in rows.lines:
        for column, cell in enumerate([rates.get(line.row.number, ""), *line.row.cells]):
            kinds.setdefault((column, label(cell).casefold()), []).append(line.amount or 0.0)
    everything = [line.amount or 0.0 for line in rows.lines]
    with_memos = sorted(rows.lines + rows.memos, key=lambda entry: entry.row.number)
    for total in filter(lambda entry: entry.amount, rows.totals):
        named = [amounts for (_, kind), amounts in kinds.items() if kind and kind in total.name.casefold()]
        runs = [*_matching_runs(total, rows.lines), *_matching_runs(total, with_memos)]
        if not runs and not any(_is_sum(total, amounts) for amounts in [everything, *named]):
            earlier = [entry.row.number for entry in rows.totals if entry.row.number < total.row.number]
            above = [line for line in rows.lines if line.row.number < total.row.number]
            parts = (
                [line for line in above if line.row.number > max(earlier, default=0)] or above or rows.lines
            )
            faults.add(
                f"{found.table.sheet.source}, {total.title}: the total is {total.amount:,.10g}, but the "
                f"lines in rows {parts[0].row.number} to {parts[-1].row.number} add up to "
                f"{sum(line.amount or 0 for line in parts):,.10g}; "
                "add the missing line, or correct or delete the total"
            )

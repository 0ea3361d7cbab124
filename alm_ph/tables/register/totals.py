"""Telling the totals of a debt register from its lines, and checking them against the lines."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from alm_ph.tables.amounts import adds_up
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import is_number
from alm_ph.tables.register.columns import RegisterTable
from alm_ph.tables.register.figures import maturity_year
from alm_ph.tables.register.headings import WRITTEN_HEADINGS, plain_words
from alm_ph.tables.register.options import LineSettings, Question
from alm_ph.tables.sheet import Row
from alm_ph.tables.words import says_total

# A name of only these words stands for a group of debts.
_GENERAL_WORDS = re.compile(
    r"(?:(?:sub|grand|subtotals?|totals?|sum|soma|of|all|and|gross|debt|borrowings?|bonds?|loans?|notes|bank"
    r"|facilities|fixed|floating|variable|rate|long|term|senior|(?:un)?secured|outstanding|weighted|average"
    r"|avg|group|portfolio)\b ?)+"
)
_ALL_DEBT = re.compile(r"(?:all|gross|overall|group) (?:debt|borrowings)|(?:debt )?portfolio|overall")
_AVERAGE = re.compile(
    r"(?:(?:weighted|wtd) )?(?:average|avg)(?: (?:coupon|interest|rate|cost|maturity|life))*"
)
_MEMO = re.compile(
    r"^(?:less|memo|check|difference)\b|\b(?:net debt|cash|average|unamorti[sz]ed|accrued"
    r"|discounts?|premiums?|costs|fees|adjustments?|current (?:portion|maturities)|undrawn|headroom)\b"
)


@dataclass(eq=False)
class Entry:
    """A row that has an amount or the terms of a debt. Its `kind` is line, total or memo.

    `amount` is None if it cannot be read. `period` is the last title above it that names a year. `remarks`
    gathers what had to be presumed about it, and `unread` the figures that were passed over.
    """

    register: RegisterTable
    row: Row
    name: str
    section: str
    period: str
    amount: float | None
    maturity: int | None
    has_coupon: bool
    kind: str = "line"
    remarks: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)

    def is_meant_by(self, settings: LineSettings) -> bool:
        has_name = (
            settings.name is None or label(settings.name).casefold().split() == self.name.casefold().split()
        )
        return bool(settings.name or settings.row) and has_name and settings.row in (None, self.row.number)

    @cached_property
    def given(self) -> LineSettings:
        """All that the map says of this row."""
        keys: dict[str, Any] = {}
        for settings in filter(self.is_meant_by, self.register.options.lines):
            keys |= settings.model_dump(exclude_none=True)
        return LineSettings(**keys)

    @cached_property
    def is_written(self) -> bool:
        return is_written(self.register, self.row)

    @property
    def scaled_amount(self) -> float | None:
        scale = self.register.options.scale
        return float(f"{self.amount * scale:.15g}") if self.amount and scale else self.amount

    @property
    def issue_year(self) -> int | None:
        year = maturity_year(self.register.cell(self.row, "issue_date"))
        # A year of two digits, such as 98, is past if it would be decades ahead or after the maturity.
        return year - 100 if year and year > min(self.maturity or 2060, 2060) else year

    @property
    def place(self) -> str:
        return f"{self.register.table.sheet.source}, {self.title}"

    @property
    def has_maturity(self) -> bool:
        return self.maturity is not None

    @property
    def title(self) -> str:
        return f"row {self.row.number}" + (f" ({quoted(self.name)})" if self.name else "")

    @property
    def has_general_name(self) -> bool:
        return not self.name or bool(_GENERAL_WORDS.fullmatch(plain_words(self.name)))

    @property
    def is_total(self) -> bool:
        """A total may have an average coupon and maturity. So may a loan to a firm that is called Total."""
        is_whole = _ALL_DEBT.fullmatch(plain_words(self.name)) is not None
        return is_whole or (says_total(self.name) and (self.has_general_name or not self.has_maturity))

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


def is_written(register: RegisterTable, row: Row) -> bool:
    """Whether the row is as alm-ph writes a line. It states every key, so nothing is read into its name."""
    is_whole = row.cell(2) in ("fixed", "floating") and row.cell(5) in ("final", "constant")
    return is_whole and register.table.keys == WRITTEN_HEADINGS


def sums_its_neighbours(entry: Entry, lines: list[Entry]) -> bool:
    """Whether a row is the sum of the lines next to it. One that equals a single line may be a line too."""
    above = next((line for line in reversed(lines) if line.row.number < entry.row.number), entry)
    repeats_it = says_total(entry.name) and entry.maturity == above.maturity
    is_bare = entry.has_general_name and not (entry.has_coupon or entry.has_maturity)
    fewest = 1 if repeats_it or is_bare else 2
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


def check_totals(entries: list[Entry], totals: list[Entry], rates: Mapping[Entry, str]) -> None:
    """Refuse a total that is not the sum of the lines next to it, or of all the lines of one kind.

    `entries` are a sheet's rows of figures, and `rates` says of each line that is owed whether it floats.
    """
    lines = [entry for entry in entries if entry.kind == "line"]
    # A total may or may not count what is not owed, and asides such as unamortised costs.
    choices = [lines, [line for line in lines if line in rates], [e for e in entries if e.kind != "total"]]
    kinds: dict[tuple[int, str], list[float]] = {}
    for line in lines:
        for column, cell in enumerate([rates.get(line, ""), line.section, *line.row.cells]):
            kinds.setdefault((column, label(cell).casefold()), []).append(line.amount or 0.0)
    for total in filter(lambda entry: entry.amount, totals):
        said = " ".join(label(cell) for cell in total.row.cells if isinstance(cell, str)).casefold()
        groups = [
            amounts for (_, kind), amounts in kinds.items() if not is_number(kind) and kind and kind in said
        ]
        groups += [[entry.amount or 0.0 for entry in choice] for choice in choices if choice]
        if any(any(_matching_runs(total, choice)) for choice in choices) or any(
            _is_sum(total, g) for g in groups
        ):
            continue
        if not lines:
            return
        earlier = [entry.row.number for entry in totals if entry.row.number < total.row.number]
        above = [line for line in lines if line.row.number < total.row.number]
        parts = [line for line in above if line.row.number > max(earlier, default=0)] or above or lines
        raise Question(
            f"{total.place}: the total is {total.amount:,.10g}, but the lines in rows "
            f"{parts[0].row.number} to {parts[-1].row.number} add up to "
            f"{sum(line.amount or 0 for line in parts):,.10g}; "
            "add the missing line, or ignore the total if it is no sum of these",
            lines=[{"row": total.row.number, "ignore": True}],
        )

"""Whether a line of a debt register is fixed or floating, and what it pays."""

import re
from collections.abc import Sequence
from contextlib import suppress

from alm_ph.tables.formulas import is_failed, refuse_failed
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import is_missing, is_number
from alm_ph.tables.register.columns import RegisterTable
from alm_ph.tables.register.figures import FLOATING, Coupon, bare_figure, read_coupon, term_in_name
from alm_ph.tables.register.headings import heading_words, plain_words
from alm_ph.tables.register.options import LineError, Question, RateUnit
from alm_ph.tables.register.totals import Entry
from alm_ph.tables.sheet import Cell, Row
from alm_ph.tables.units import unit_in
from alm_ph.tables.words import mentions

# Where nothing says that a floating line's figure is its spread, one this large may be its whole rate.
_LARGEST_PRESUMED_SPREAD = 0.03
# A bare number below the first may be a fraction, and a margin from the second on is in basis points.
_SMALLEST_PERCENTAGE, _FEWEST_BASIS_POINTS = 0.2, 20
_HIGH_COUPON = 0.12
YES, NO = r"y|yes|true|x|1", r"n|no|false|none|0"
_RATES = {"fixed": r"(?:fixed|fix|fxd)(?! margin)|fest|zero(?: coupon)?", "floating": FLOATING}
_UNMODELLED = (
    r"inflation|(?<!sustainability )(?<!esg )linked|linker|indexed|cpi|rpi|ipca"
    r"|step (?:up|down|cpn)|pik|prime"
)
_SWAP = r"(?<!mid )(?<!not )(?<!no )swap\w*|(?:irs|ccs|ccirs)(?! (?:form )?\d{4})"
_RATE_HEADING = (
    r"rate|interest(?: rate)?|(?:interest rate|interest|rate|coupon) type|type of (?:rate|interest|coupon)"
    r"|(?:fixed|fix|float\w*|variable)(?: (?:or |vs? )?(?:fixed|float\w*|flt|variable))?(?: rate)?"
)
_LOOSE_HEADING = (
    r"(?:\w+ )?(?:type?|kind|category|class|structure|basis|profile|status|index|benchmark)(?: of \w+| rate)?"
    r"|(?:reference|ref|base) rate|reference"
)
_NOTES_HEADING = r"note|comment|remark|description|details|terms|features"


class TermColumns:
    """The columns that must state a term (`own`), those that may (`loose`), and those of prose (`notes`)."""

    def __init__(self, register: RegisterTable, role: str, heading: str, usual: str, unusual: str) -> None:
        """Under an unknown heading, a column counts if a cell is the `usual` or an `unusual` value."""
        self.headings = {at: heading_words(register.table.heading(at)) for at in register.other_columns}
        self.own: list[int] = []
        self.loose: list[int] = []
        self.notes: list[int] = []
        self.used_notes: set[int] = set()
        if role in register.columns:
            self.own.append(register.columns[role])
            self.headings = {register.columns[role]: heading_words(register.heading(role))}
            return
        for column, words in self.headings.items():
            cells = {plain_words(cell).removesuffix(" rate") for cell in register.filled(column)}
            if re.fullmatch(heading, words):
                self.own.append(column)
            elif re.fullmatch(f"{_LOOSE_HEADING}|{_RATE_HEADING}", words):
                self.loose.append(column)
            elif re.search(_NOTES_HEADING, words):
                self.notes.append(column)
            elif re.search("swap|hedg|coupon|interest|freq", words):
                continue
            elif any(re.fullmatch(usual, cell) for cell in cells):
                self.own.append(column)
            elif any(re.fullmatch(unusual, cell) for cell in cells):
                self.loose.append(column)


def rates_in(text: Cell) -> list[str]:
    return [rate for rate, pattern in _RATES.items() if mentions(pattern, plain_words(text))]


class RateReader:
    """Reads a line's rate from whichever columns state it, or failing that from its name or section."""

    def __init__(self, register: RegisterTable, entries: Sequence[Entry], index: float | None) -> None:
        """`index` is the level of the floating index, if the case gives it."""
        self._register = register
        self._index = index
        self.columns = TermColumns(register, "rate", _RATE_HEADING, _RATES["fixed"], FLOATING)
        self._units = {role: _unit_of(register, role, entries) for role in ("coupon", "margin")}

    def read(self, entry: Entry) -> tuple[str, float]:
        """Whether the line is fixed or floating, and its coupon or spread."""
        given = entry.given
        if given.rate and given.coupon is not None:
            return given.rate.lower(), given.coupon
        coupon, margin = self._figure(entry, "coupon"), self._figure(entry, "margin")
        rate = given.rate.lower() if given.rate else self._rate(entry, coupon, margin)
        return rate, self._value(entry, rate, coupon, margin) if given.coupon is None else given.coupon

    def _figure(self, entry: Entry, role: str) -> Coupon:
        cell = self._register.cell(entry.row, role)
        try:
            return read_coupon(cell, self._units[role])
        except ValueError as error:
            if entry.given.coupon is not None:
                return Coupon()
            guess = _coupon_within(label(cell)) if bare_figure(cell) is None else _as_percent(cell)
            raise LineError(self._register.columns[role], str(error), **guess) from None

    def _rate(self, entry: Entry, coupon: Coupon, margin: Coupon) -> str:
        said = self._statements(entry.row)
        is_stated = bool(said)
        for role, figure in (("coupon", coupon), ("margin", margin)):
            if figure.rate:
                said[figure.rate] = self._register.columns[role]
        if len(said) > 1:
            one, other = (f"{quoted(entry.row.cell(column))} means {rate}" for rate, column in said.items())
            raise LineError(None, f"{one}, but {other}", rate=coupon.rate or "floating")
        if not entry.is_written:
            self._ask_about_swaps(entry, next(iter(said)) if is_stated else None)
        return next(iter(said), None) or self._unstated_rate(entry, coupon, margin)

    def _statements(self, row: Row) -> dict[str, int]:
        """Each rate that the row states, with a column that does."""
        said: dict[str, int] = {}
        for column in self.columns.own + self.columns.loose:
            cell, heading = row.cell(column), self.columns.headings[column]
            if is_failed(cell) and not re.fullmatch(r"(?:reference|ref|base|index|benchmark) rate", heading):
                refuse_failed(self._register.table.sheet, Row(row.number, [cell]))
            rates, words = rates_in(cell), plain_words(cell)
            if len(asked := rates_in(heading)) == 1 and re.fullmatch(f"{YES}|{NO}", words):
                rates = asked if re.fullmatch(YES, words) else [rate for rate in _RATES if rate not in asked]
            # A figure under "Rate", beside the coupon, is another rate and not a kind of one.
            is_needed = column in self.columns.own and not (is_missing(cell) or is_number(cell))
            if len(rates) > 1 or mentions(f"{_UNMODELLED}|{_SWAP}", words) or (is_needed and not rates):
                cause = f"found {quoted(cell)}; expected fixed or floating, after any swap"
                floats = any(rates_in(other) == ["floating"] for other in row.cells)
                raise LineError(column, cause, **_after_swap(label(cell), "floating" if floats else "fixed"))
            said |= dict.fromkeys(rates, column)
        return said

    def _ask_about_swaps(self, entry: Entry, stated: str | None) -> None:
        """A column may mention a swap whose terms the line already has, or terms that the model lacks."""
        for column in self._register.other_columns:
            cell = entry.row.cell(column)
            words = plain_words(cell)
            is_headed = re.search("swap|hedg", self._register.table.keys[column])
            is_said = is_headed and (
                rates_in(cell)
                or unit_in(cell).currencies
                or re.fullmatch(YES, words)
                or re.search(r"[1-9].*%", label(cell))
            )
            if mentions(_SWAP, words) or is_said:
                guess = _after_swap(label(cell), stated or "fixed")
                if guess != {"rate": stated} or (is_said and not rates_in(cell)):
                    raise LineError(column, f"found {quoted(cell)}; give the terms after any swap", **guess)
            elif mentions(_UNMODELLED, words):
                entry.remarks.append(f"{quoted(cell)} is not modelled")

    def _unstated_rate(self, entry: Entry, coupon: Coupon, margin: Coupon) -> str:
        row = entry.row
        for text in (entry.name, entry.section):
            rates = rates_in(text)
            if len(rates) > 1 or mentions(f"{_UNMODELLED}|{_SWAP}", plain_words(text)):
                cause = f"{quoted(text)} leaves its terms in doubt; say fixed or floating, after any swap"
                raise LineError(None, cause, **_after_swap(text, "fixed"))
            if rates:
                return rates[0]
        if coupon.value is not None and margin.value:
            raise LineError(
                None, "it has both a coupon and a margin, so it may be fixed or floating", rate="floating"
            )
        if margin.value is not None and not coupon.value:
            return "floating" if margin.value or coupon.value is None else "fixed"
        for column in self.columns.notes:
            if "floating" in rates_in(row.cell(column)):
                raise LineError(column, f"by {quoted(row.cell(column))}, its rate may float", rate="floating")
        for column in self.columns.own:
            heading = self.columns.headings[column]
            if not label(row.cell(column)) and re.fullmatch(_RATE_HEADING, heading) and heading != "floating":
                above = [
                    rates_in(other.cell(column)) for other in self._register.rows if other.number < row.number
                ]
                guess = next(filter(None, reversed(above)), ["fixed"])[0]
                raise LineError(column, "expected fixed or floating, found an empty cell", rate=guess)
        texts = " ".join([entry.name, entry.section, *(label(row.cell(at)) for at in self.columns.loose)])
        if re.search(r"loan|facilit|revolv|rcf|credit|bank", texts, re.I):
            entry.remarks.append("nothing says whether the rate floats, so it is read as fixed")
        return "fixed"

    def _value(self, entry: Entry, rate: str, coupon: Coupon, margin: Coupon) -> float:
        register = self._register
        role, other = (
            ("margin", "coupon") if rate == "floating" and margin.value is not None else ("coupon", "margin")
        )
        value, passed = (margin.value, coupon.value) if role == "margin" else (coupon.value, margin.value)
        column = register.columns.get(role)
        if value is None:
            wanted = "coupon, such as 4.25%" if rate == "fixed" else "spread, such as SOFR + 125 bp"
            texts = " ".join(map(label, entry.row.cells))
            guess = (
                {"coupon": 0.0}
                if re.search("zero|discount|paper", texts, re.I)
                else _coupon_within(entry.name)
            )
            raise LineError(column, f"expected its {wanted}, found none", **guess)
        if role == "margin" and coupon.rate and passed not in (None, value):
            raise LineError(column, f"{value:.3%} is not the {passed:.3%} in its coupon", coupon=value)
        if passed and passed != value:
            entry.unread.append(f"column {quoted(register.heading(other))} of the {rate} lines")
        if register.has_case_keys:
            return value
        if rate == "fixed" and value < 0:
            raise LineError(column, f"expected a fixed coupon of 0 or more, found {value:.3%}", coupon=value)
        is_bare = bare_figure(register.cell(entry.row, role)) is not None
        if is_bare and value >= _HIGH_COUPON and not getattr(register.options, f"{role}_unit"):
            entry.remarks.append(f"{quoted(register.cell(entry.row, role))} is read as {value * 100:g}%")
        heading = register.heading(role)
        if (
            rate == "floating"
            and role == "coupon"
            and not (coupon.rate or re.search("margin|spread", heading, re.I))
        ):
            if value >= _LARGEST_PRESUMED_SPREAD or re.search("current|all.in", heading, re.I):
                cause = f"the rate floats, and {value * 100:g}% may be all of it or only the spread"
                spread = (
                    round(value - self._index, 8) if self._index is not None and value > self._index else None
                )
                raise LineError(column, f"{cause}; give the spread as its coupon", coupon=spread)
            entry.remarks.append(f"{quoted(heading)} is read as the spread over the index")
        return value


def _as_percent(cell: Cell) -> dict[str, object]:
    size = bare_figure(cell) or 0
    return {"coupon": round(size / (100 if size < 100 else 10_000), 10)}


def _coupon_within(text: str) -> dict[str, object]:
    """The settings for the first coupon that a text mentions, or for the middle of a range."""
    with suppress(ValueError):
        if ends := re.fullmatch(r"([\d.,]+) ?%? ?(?:[-–]|to) ?([\d.,]+) ?%", text):
            return {"coupon": round(sum(float(end.replace(",", ".")) for end in ends.groups()) / 200, 8)}
        found = read_coupon(term_in_name("coupon", text), "fraction")
        if found.value is not None:
            return {"rate": found.rate or "fixed", "coupon": found.value}
    return {"coupon": None}


def _after_swap(text: str, otherwise: str) -> dict[str, object]:
    """The settings for the terms in `swapped to Euribor + 85 bp`."""
    target = re.split(r"(?i)\b(?:to|into|pay)\b", text)[-1] if re.search("(?i)swap|pay", text) else text
    target = re.split(r"(?i)\b(?:from|receive)\b", target)[0]
    guess: dict[str, object] = {"rate": [*rates_in(target), otherwise][0]}
    if (found := _coupon_within(target))["coupon"] is not None and not re.search(
        r"(?i)% (?:swap|hedg)", text
    ):
        guess = found
    if len(codes := unit_in(target).currencies) == 1:
        guess["currency"] = min(codes)
    return guess


def _unit_of(register: RegisterTable, role: str, entries: Sequence[Entry]) -> RateUnit:
    """The unit of a column's bare numbers: that of the map, or else the only one that they fit."""
    key = f"{role}_unit"
    stated: RateUnit | None = getattr(register.options, key)
    bare = {entry: size for entry in entries if (size := bare_figure(register.cell(entry.row, role)))}
    if stated or not bare or all(entry.is_written for entry in bare):
        return stated or "fraction"
    heading = register.heading(role)
    in_points = re.search(r"(?<![a-z])(?:bps?|basis points?)\b", heading, re.I)
    in_percent = re.search(r"%|pct|per ?cent", heading, re.I)
    sizes = sorted(bare.values())
    # "0.125% notes" shows that the 0.125 beside it is no fraction.
    is_named = any(
        re.search(rf"(?<![\d.,]){size:g}0* ?%", entry.name.replace(",", ".")) for entry, size in bare.items()
    )
    unit: RateUnit
    if (in_points and not in_percent) or (sizes[0] >= _FEWEST_BASIS_POINTS and role == "margin"):
        unit, is_sure = "bp", sizes[0] >= 5 and not in_percent
    elif in_percent:
        unit = "percent" if is_named or sizes[-1] >= _SMALLEST_PERCENTAGE else "fraction"
        is_sure = sizes[0] >= _SMALLEST_PERCENTAGE and not in_points
    elif sizes[(len(sizes) - 1) // 2] < 0.25 and not is_named and (sizes[-1] < 0.25 or sizes[0] < 0.1):
        return "fraction"
    else:
        unit = "percent"
        is_sure = sizes[0] >= _SMALLEST_PERCENTAGE and 1 <= sizes[-1] < _FEWEST_BASIS_POINTS
    if is_sure:
        return unit
    entry = min(bare, key=bare.__getitem__)
    size = bare[entry]
    meant = f"{size * 100:g}%" if size < 1 else f"{size:g} bp"
    raise Question(
        f"{entry.place}, column {quoted(heading)}: {size:g} may be {size:g}% or {meant}; "
        f'{key} is "percent", "fraction" or "bp"',
        **{key: unit},
    )

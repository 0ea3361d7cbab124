"""Whether a line of a debt register is fixed or floating, what it pays, and how it is repaid."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from alm_ph.tables.formulas import is_failed, refuse_failed
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import is_missing, is_number
from alm_ph.tables.register.columns import RegisterTable, heading_words, plain_words
from alm_ph.tables.register.figures import FLOATING, Coupon, read_coupon
from alm_ph.tables.sheet import Cell, Row
from alm_ph.tables.words import mentions

# Where nothing says that a floating line's figure is its spread, one this large may be its whole rate.
_LARGEST_PRESUMED_SPREAD = 0.03
_YES, _NO = r"y|yes|true|x|1", r"n|no|false|none|0"
_LOOSE_HEADING = re.compile(
    r"(?:\w+ )?(?:type|kind|category|class|structure|basis|profile|status|index|benchmark)(?: of \w+| rate)?"
    r"|(?:reference|ref|base) rate|reference"
)


class CellError(ValueError):
    """A fault in one column of a line."""

    def __init__(self, column: int | None, cause: str) -> None:
        super().__init__(cause)
        self.column = column


@dataclass(frozen=True)
class Term:
    """A term that has one of two values. A column whose heading fits `heading` must state it."""

    heading: str
    values: Mapping[str, str]
    unmodelled: str
    expected: str

    def stated_by(self, words: str) -> list[str]:
        return [value for value, pattern in self.values.items() if mentions(pattern, words)]

    def is_unmodelled(self, words: str) -> bool:
        return mentions(self.unmodelled, words)


RATE = Term(
    r"rate|interest(?: rate)?|(?:interest rate|interest|rate|coupon) type|type of (?:rate|interest|coupon)"
    r"|(?:fixed|fix|float\w*|variable)(?: (?:or |vs? )?(?:fixed|float\w*|flt|variable))?(?: rate)?",
    {"fixed": r"fixed|fix|fxd", "floating": FLOATING},
    r"inflation|linked|linker|indexed|cpi|rpi|ipca|step (?:up|down)|pik|prime|(?<!mid )swap\w*",
    "fixed or floating, after any swap",
)
AMORTIZATION = Term(
    r"(?:principal )?(?:amorti[sz]\w+|amort|repayments?|redemption|bullet)"
    r"(?: (?:or )?(?:type|profile|schedule|method|style|terms|structure|bullet|amorti[sz]ing))?",
    {
        "final": r"final|bullet|at maturity|interest only|(?:non|no|not) ?amorti[sz]\w+",
        "constant": r"constant|(?<!non )(?<!no )(?<!not )(?:amorti[sz](?:ing|es|ation)|amort)|linear"
        r"|straight line|equal|instal+ments",
    },
    r"annuity|sculpted|sinking|sinkable|balloon|mortgage style|custom|grace|(?:from|starting) \d+",
    "bullet, or amortising in equal parts from this year on; give any other repayments a line each",
)
_NOT_OWED = re.compile(r"(?:fully )?(?:repaid|redeemed|matured|called|cancell?ed|planned|proposed|undrawn)")


@dataclass(frozen=True)
class Terms:
    """What a debt pays, and how it is repaid.

    `unread` has the columns whose figure was passed over, and `presumed` what the line left unsaid.
    """

    rate: str
    coupon: float
    amortization: str
    unread: list[int]
    presumed: list[str]
    repayments: dict[int, float]


class TermReader:
    """Reads the terms from whichever columns state them, or failing that from a line's name or section."""

    def __init__(self, register: RegisterTable, lines: list[Row]) -> None:
        self._register, self._table = register, register.table
        self._headings = {at: heading_words(self._table.heading(at)) for at in register.other_columns}
        self._notes = [at for at, words in self._headings.items() if re.match("note|comment|remark", words)]
        self._own = {term.heading: self._own_columns(term, lines) for term in (RATE, AMORTIZATION)}
        self._columns = [
            at
            for at, words in self._headings.items()
            if _LOOSE_HEADING.fullmatch(words) or any(at in own for own in self._own.values())
        ]

    def _own_columns(self, term: Term, lines: list[Row]) -> list[int]:
        """The columns that must state the term: by their heading, or under an unknown one by their cells."""
        value = re.compile(rf"(?:{'|'.join(term.values.values())})(?: rate)?")
        known = f"{_LOOSE_HEADING.pattern}|{RATE.heading}|{AMORTIZATION.heading}"
        return [
            at
            for at, words in self._headings.items()
            if re.fullmatch(term.heading, words)
            or (
                at not in self._notes
                and not re.fullmatch(known, words)
                and any(value.fullmatch(plain_words(row.cell(at))) for row in lines)
            )
        ]

    def read(self, row: Row, name: str, section: str) -> Terms:
        for column in self._columns:
            if is_failed(row.cell(column)) and not self._is_index_level(column):
                refuse_failed(self._table.sheet, Row(row.number, [row.cell(column)]))
            if _NOT_OWED.fullmatch(plain_words(row.cell(column))):
                cause = (
                    f"it is {quoted(row.cell(column))} and yet has a principal; set that to 0 if none is owed"
                )
                raise CellError(column, cause)
        coupon, margin = self._coupon(row, "coupon"), self._coupon(row, "margin")
        said = dict(self._statements(row, RATE))
        said |= {
            self._register.columns[role]: c.rate
            for role, c in [("coupon", coupon), ("margin", margin)]
            if c.rate
        }
        rate = self._agreed(row, said) or _first_mentioned(RATE, [name, section])
        presumed = []
        if rate is None:
            rate = self._unstated_rate(row, coupon, margin)
            texts = " ".join([name, section, *(label(row.cell(at)) for at in self._columns)])
            if rate == "fixed" and re.search(r"loan|facilit|revolv|rcf|credit|bank", texts, re.I):
                presumed.append("nothing says whether the rate floats, so it is read as fixed")
        role = "margin" if rate == "floating" and margin.value is not None else "coupon"
        value = self._value(rate, role, coupon, margin)
        if rate == "floating" and role == "coupon" and not coupon.rate:
            presumed += self._presumed_spread(value)
        other, passed = ("coupon", coupon) if role == "margin" else ("margin", margin)
        unread = [self._register.columns[other]] if passed.value and passed.value != value else []
        amortization = self._agreed(row, dict(self._statements(row, AMORTIZATION)))
        if amortization is None:
            notes = [row.cell(at) for at in self._notes]
            amortization = _first_mentioned(AMORTIZATION, [name, *notes, section])
            presumed += ["the repayments are read as equal, from this year on"] * (amortization == "constant")
        listed = re.findall(r"(\d{4}): ([^;]+)", label(self._register.cell(row, "repayments")))
        repayments = {int(year): float(amount) for year, amount in listed}
        return Terms(rate, value, amortization or "final", unread, presumed, repayments)

    def _is_index_level(self, column: int) -> bool:
        return bool(re.fullmatch(r"(?:reference|ref|base|index|benchmark) rate", self._headings[column]))

    def _coupon(self, row: Row, role: str) -> Coupon:
        cell = self._register.cell(row, role)
        if is_failed(cell):
            raise CellError(self._register.columns[role], f"expected a {role}, found {quoted(cell)}")
        try:
            return read_coupon(cell, self._register.heading(role))
        except ValueError as error:
            raise CellError(self._register.columns[role], str(error)) from None

    def _statements(self, row: Row, term: Term) -> Iterator[tuple[int, str]]:
        """Each column that states the term, with the value that it gives."""
        for column in self._columns:
            cell, heading = row.cell(column), self._headings[column]
            words, is_own = plain_words(cell), column in self._own[term.heading]
            if is_missing(cell):
                continue
            values = term.stated_by(words)
            if is_own and len(asked := term.stated_by(heading)) == 1 and re.fullmatch(f"{_YES}|{_NO}", words):
                values = asked if re.fullmatch(_YES, words) else [v for v in term.values if v not in asked]
            # A figure under "Rate", beside the coupon, is another rate and not a kind of one.
            is_needed = is_own and not (term is RATE and is_number(cell))
            is_partial = (
                is_own
                and term is AMORTIZATION
                and values == ["constant"]
                and re.search(r"\d\d|%", label(cell))
            )
            if len(values) > 1 or term.is_unmodelled(words) or is_partial or (is_needed and not values):
                raise CellError(column, f"found {quoted(cell)}; expected {term.expected}")
            yield from ((column, value) for value in values)

    def _agreed(self, row: Row, said: dict[int, str]) -> str | None:
        columns = {value: column for column, value in said.items()}
        if len(columns) > 1:
            one, other = (f"{quoted(row.cell(column))} means {value}" for value, column in columns.items())
            raise CellError(None, f"{one}, but {other}; correct one of them")
        return next(iter(columns), None)

    def _unstated_rate(self, row: Row, coupon: Coupon, margin: Coupon) -> str:
        if coupon.value is not None and margin.value:
            raise CellError(
                None, "it has both a coupon and a margin; say fixed or floating in a column 'Rate type'"
            )
        if margin.value is not None and not coupon.value:
            return "floating" if margin.value or coupon.value is None else "fixed"
        for column in self._notes:
            if mentions("floating|frn|sofr|euribor|sonia|swapped", plain_words(row.cell(column))):
                raise CellError(column, f"in a column 'Rate type', say {RATE.expected}")
        for column in self._columns:
            is_empty = not label(row.cell(column))
            if (
                is_empty
                and re.fullmatch(RATE.heading, heading := self._headings[column])
                and heading != "floating"
            ):
                raise CellError(column, "expected fixed or floating, found an empty cell")
        return "fixed"

    def _value(self, rate: str, role: str, coupon: Coupon, margin: Coupon) -> float:
        value, column = (margin if role == "margin" else coupon).value, self._register.columns.get(role)
        if value is None:
            wanted = "coupon, such as 4.25%" if rate == "fixed" else "spread, such as SOFR + 125 bp"
            raise CellError(column, f"expected its {wanted}, found none")
        if role == "margin" and coupon.rate and coupon.value not in (None, value):
            raise CellError(
                column, f"{value:.3%} is not the {coupon.value:.3%} in its coupon; correct one of them"
            )
        if rate == "fixed" and value < 0 and not self._register.has_case_keys:
            raise CellError(column, f"expected a fixed coupon of 0 or more, found {value:.3%}")
        return value

    def _presumed_spread(self, value: float) -> list[str]:
        """Refuse, or remark on, a floating line's figure that may be its whole rate and not its spread."""
        heading = self._register.heading("coupon")
        if re.search("margin|spread", heading, re.I) or self._register.has_case_keys:
            return []
        if value >= _LARGEST_PRESUMED_SPREAD or re.search("current|all.in", heading, re.I):
            raise CellError(
                self._register.columns["coupon"],
                f"the rate floats, and {value * 100:g}% may be all of it or only the spread; "
                "write the spread as in SOFR + 125 bp, or in a column 'Margin'",
            )
        return [f"{quoted(heading)} is read as the spread over the index"]


def _first_mentioned(term: Term, texts: list[Cell]) -> str | None:
    """The value that the first of `texts` to mention one gives."""
    for text in texts:
        values = term.stated_by(words := plain_words(text))
        if term.is_unmodelled(words) or len(values) > 1:
            heading = "Rate type" if term is RATE else "Repayment"
            raise CellError(
                None,
                f"{quoted(text)} leaves its terms in doubt; in a column {heading!r}, say {term.expected}",
            )
        if values:
            return values[0]
    return None

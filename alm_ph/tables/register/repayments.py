"""How a line of a debt register is repaid: at maturity, or by a schedule that its terms give."""

import math
import re
from dataclasses import dataclass, replace

from alm_ph.tables.amounts import amount_in, holds_amount
from alm_ph.tables.formulas import refuse_failed
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import NumberStyle, is_missing, is_percent
from alm_ph.tables.register.columns import RegisterTable
from alm_ph.tables.register.figures import maturity_year, years_in
from alm_ph.tables.register.headings import plain_words
from alm_ph.tables.register.options import LineError
from alm_ph.tables.register.terms import NO, YES, TermColumns
from alm_ph.tables.register.totals import Entry
from alm_ph.tables.sheet import Cell, Row
from alm_ph.tables.units import without_units
from alm_ph.tables.words import mentions

_HEADING = (
    r"(?:annual |yearly |scheduled |mandatory )?(?:principal )?"
    r"(?:amorti[sz]\w+|amort|repayments?|redemption|bullet)"
    r"(?: (?:or )?(?:type|profile|schedule|method|style|terms|structure|rate|bullet|amorti[sz]ing|per year))?"
    r"|(?:annual |quarterly |monthly )?(?:principal )?instal+ments?|monthly payments?"
)
_FINAL = r"final|bullet|at maturity|interest only|(?:non|no|not) ?amorti[sz]\w+"
_ANNUITY = r"annuit\w+|french|mortgage style|level (?:debt service|payments?)|equal payments|emi"
_EQUAL = (
    r"(?<!non )(?<!no )(?<!not )(?:amorti[sz](?:ing|es|ation)|amort)"
    r"|constant|linea\w+|straight line|equal|instal+ments"
)
_UNKNOWN = r"sculpted|sinking|sinkable|balloon|custom|grace|scheduled?|sweep"
_FIGURE = r"(?P<figure>\d(?:[\d.,]*\d)?(?:e[-+]?\d+)?(?: ?%)?)"
_TIMES_A_YEAR = {
    r"p\.? ?a\b\.?|(?:per|a|each|/) ?(?:year|annum)|(?<!semi.)(?<!semi)(?<!half.)(?:annual|yearly)(?:ly)?": 1,
    r"semi.?annual(?:ly)?|half.?yearly": 2,
    r"quarterly|(?:per|a|each) quarter": 4,
    r"monthly|(?:per|a|each) month": 12,
}
_LISTED = rf"(?P<year>2\d{{3}}) ?[:=] ?{_FIGURE}|{_FIGURE.replace('figure', 'amount')} in (?P<when>2\d{{3}})"
_BALLOON = (rf"{_FIGURE} (?:balloon|at maturity)", rf"balloon(?: of|:)? {_FIGURE}")
_GRACE = (
    r"(?P<figure>\d+)[ -]?(?P<unit>y|m)[a-z]*'? (?:of )?(?:grace|interest.only)",
    r"(?:grace|interest.only)(?: period)?(?: of| for|:)? (?P<figure>\d+)[ -]?(?P<unit>y|m)[a-z]*",
)
_NUMBER_WORDS = "two three four five six seven eight nine ten eleven twelve"
_NUMBERS = {word: str(number) for number, word in enumerate(_NUMBER_WORDS.split(), 2)}
_EXPECTED = 'expected terms such as "bullet", "equal from 2030", "annuity, 30% balloon" or "1% a year"'


@dataclass(frozen=True)
class Repayment:
    """A line's terms of repayment. `kind` is final, equal, annuity or listed."""

    kind: str
    first_year: int | None = None
    balloon: float = 0.0
    yearly: float | None = None
    listed: dict[int, float] | None = None

    def by_year(self, principal: float, years: range, interest: float) -> dict[int, float]:
        """The principal repaid in the `years` from year 0 to maturity, but for what is left at the end."""
        if self.listed is not None or self.kind == "final":
            return {year: amount for year, amount in (self.listed or {}).items() if amount}
        paying = range(max(self.first_year or 0, years.start), years.stop)
        repaid = principal - self.balloon
        if self.yearly is not None:
            amounts = [max(0.0, min(self.yearly, repaid - self.yearly * done)) for done in range(len(paying))]
        else:
            # An annuity's payment is level, so the principal in it grows by the interest that is saved.
            growth = 1 + interest if self.kind == "annuity" else 1
            weights = [growth**done for done in range(len(paying))]
            amounts = [repaid * weight / sum(weights) for weight in weights]
        return {year: amount for year, amount in zip(paying[:-1], amounts, strict=False) if amount}


class RepaymentReader:
    """Reads the terms from whichever columns state them, or failing that from a line's name or notes."""

    def __init__(self, register: RegisterTable, style: NumberStyle, start_year: int) -> None:
        self._register = register
        self._style = style
        self._start_year = start_year
        self._scale = register.options.scale or 1.0
        self.columns = TermColumns(register, "amortization", _HEADING, _FINAL, f"{_EQUAL}|{_ANNUITY}")

    def read(self, entry: Entry, principal: float, maturity: int, interest: float) -> dict[str, object]:
        """The keys `amortization` and `repayments` of a line whose whole rate is `interest`."""
        if entry.given.repayments is not None:
            return {"repayments": entry.given.repayments}
        if entry.given.amortization:
            terms = self._parse(entry.given.amortization, None, entry, principal, maturity)
        else:
            terms = self._stated(entry, principal, maturity)
        terms = self._with_other_columns(terms, entry, principal, maturity)
        if terms.balloon > principal or (terms.first_year or 0) > maturity:
            raise LineError(None, "its balloon or its first repayment is past its end", amortization="bullet")
        if (
            replace(terms, first_year=None) == Repayment("equal")
            and (terms.first_year or 0) <= self._start_year
        ):
            return {"amortization": "constant"}
        return {"repayments": terms.by_year(principal, range(self._start_year, maturity + 1), interest)}

    def _stated(self, entry: Entry, principal: float, maturity: int) -> Repayment:
        row, register = entry.row, self._register
        if listed := {
            year: self._amount(row.cell(at), at, principal) for year, at in register.ladder.items()
        }:
            return Repayment("listed", listed=_before(maturity, listed))
        if text := label(register.cell(row, "repayments")):
            return self._parse(text, register.columns["repayments"], entry, principal, maturity)
        said = {}
        for column in self.columns.own + self.columns.loose:
            text = self._text(row, column)
            if text and (column in self.columns.own or _speaks_of_repayment(text)):
                said[column] = self._parse(text, column, entry, principal, maturity)
        if len({terms.kind == "final" for terms in said.values()}) > 1:
            texts = " against ".join(quoted(row.cell(column)) for column in said)
            raise LineError(None, f"its repayments are in doubt: {texts}", amortization="equal")
        if said:
            # "Amortising" in one column may be spelled out in another.
            return next((terms for terms in said.values() if terms != Repayment("equal")), Repayment("equal"))
        for column in self.columns.notes:
            if _speaks_of_repayment(text := label(row.cell(column))):
                self.columns.used_notes.add(column)
                return _presumed(entry, self._parse(text, column, entry, principal, maturity))
        for text in (entry.name, entry.section):
            if _speaks_of_repayment(words := re.sub("french", "", plain_words(text))):
                return _presumed(
                    entry, self._parse(re.sub(r"\d", "", words), None, entry, principal, maturity)
                )
        first = maturity_year(register.cell(row, "first_repayment")) or maturity
        others = (label(register.cell(row, role)) for role in ("grace", "balloon"))
        if first < maturity or any(re.search("[1-9]", text) and "day" not in text.lower() for text in others):
            raise LineError(None, f"it is repaid before maturity, but how? {_EXPECTED}", amortization="equal")
        return Repayment("final")

    def _text(self, row: Row, column: int) -> str:
        """A cell's terms, with what its heading adds to a bare figure, a yes or a no."""
        cell, heading = row.cell(column), self._register.table.heading(column)
        if column not in self.columns.own or is_missing(cell):
            return "" if is_missing(cell) else label(cell)
        refuse_failed(self._register.table.sheet, Row(row.number, [cell]))
        if re.fullmatch(f"{YES}|{NO}", words := plain_words(cell)) and not is_percent(cell):
            is_bullet = mentions("bullet", plain_words(heading))
            if is_bullet != bool(re.search("amort", heading, re.I)) and not _times_a_year(heading):
                return "bullet" if is_bullet == bool(re.fullmatch(YES, words)) else "equal"
        if not holds_amount(cell):
            return "bullet" if re.fullmatch(NO, words) else label(cell)
        amount = self._amount(cell, column, 1.0)
        if not amount:
            return "bullet"
        if re.match(r"(?i)(?:\w+ly |annual )?(?:instal|payment)", heading):
            raise LineError(column, f"{quoted(cell)} may or may not include interest", amortization="annuity")
        figure = f"{100 * amount:.10g}%" if is_percent(cell) else f"{amount / self._scale:.15g}"
        figure += "%" if "%" in heading and not is_percent(cell) else ""
        return figure.replace(".", self._style.mark or ".") + (
            " a year" if _times_a_year(heading) == 1 else ""
        )

    def _amount(self, cell: Cell, column: int | None, whole: float) -> float:
        """An amount in the case's unit, or a percentage of `whole`."""
        try:
            return (
                self._style.read(cell) * whole
                if is_percent(cell)
                else amount_in(cell, self._style) * self._scale
            )
        except ValueError as error:
            raise LineError(column, str(error), repayments=None) from None

    def _parse(
        self, cell: str, column: int | None, entry: Entry, principal: float, maturity: int
    ) -> Repayment:
        """The terms in a text. Each figure in it must be understood."""
        text = " ".join(without_units(cell).casefold().split())
        text = re.sub(r"[a-z]+", lambda word: _NUMBERS.get(word[0], word[0]), text)
        original = self._register.cell(entry.row, "original")
        whole = principal
        if "%" in text and holds_amount(original):
            whole = self._amount(original, column, principal)
            entry.remarks.append(
                f"the percentages repaid are of {quoted(self._register.heading('original'))}"
            )

        def take(*patterns: str) -> re.Match[str] | None:
            nonlocal text
            match = next(filter(None, (re.search(pattern, text) for pattern in patterns)), None)
            text = text.replace(match[0], " ", 1) if match else text
            return match

        listed: dict[int, float] = {}
        while part := take(_LISTED):
            year = int(part["year"] or part["when"])
            listed[year] = listed.get(year, 0.0) + self._amount(
                part["figure"] or part["amount"], column, whole
            )
        balloon = self._amount(part["figure"], column, whole) if (part := take(*_BALLOON)) else 0.0
        first = None
        if part := take(
            r"\b(?:from|starting|beginning|commencing|as of)\b[\w ./-]*?\b2\d{3}(?:-\d\d-\d\d)?\b"
        ):
            first = years_in(part[0])[-1]
        elif part := take(r"(?:grace|interest.only)(?: period)? (?:until|to|through) [\w ./-]*?\b2\d{3}\b"):
            first = years_in(part[0])[-1] + 1
        elif part := take(r"(?:last|final) (\d+) years"):
            first = maturity + 1 - int(part[1])
        elif part := take(*_GRACE):
            first = self._after_grace(entry, int(part["figure"]) / (12 if part["unit"] == "m" else 1))
        times = _times_a_year(text)
        if part := take(r"(?<![\d.,])(?P<count>\d+) (?:[a-z-]+ ){0,3}(?:instal+ments|payments|repayments)"):
            first = first or maturity + 1 - math.ceil(int(part["count"]) / (times or 1))
        take(rf"(?:to|until|in|due) {maturity}\b")
        each = take(_FIGURE) if times else None
        yearly = times * self._amount(each["figure"], column, whole) if each else None
        words = plain_words(
            re.sub(r"\b(?:then|rest|balance|remainder)\b.*(?:maturity|bullet|balloon)", "", text)
        )
        is_gradual = bool(balloon or first or each or part) or mentions(f"{_EQUAL}|{_ANNUITY}", words)
        # A bullet's year is its maturity, which has a column of its own.
        is_final = mentions(_FINAL, words) and not is_gradual and not listed
        unknown = mentions(_UNKNOWN, words) and not (listed or each or balloon or first)
        is_mixed = mentions(_FINAL, words) and is_gradual and not (each or first or balloon)
        if unknown or is_mixed or not (is_final or ((is_gradual or listed) and not re.search(r"\d", text))):
            guess = _likeliest_terms(text, holds_amount(self._register.cell(entry.row, "balloon")))
            raise LineError(column, f"found {quoted(cell)}; {_EXPECTED}", amortization=guess)
        if listed:
            return Repayment(
                "listed", listed={year: amount for year, amount in listed.items() if year >= self._start_year}
            )
        kind = "final" if is_final else "annuity" if mentions(_ANNUITY, words) else "equal"
        if kind == "annuity" and each:
            raise LineError(column, f"{quoted(cell)} may or may not include interest", amortization="annuity")
        return Repayment(kind, first, balloon, yearly)

    def _after_grace(self, entry: Entry, years: float) -> int:
        """The year of the first repayment, which ends the first year after the grace period."""
        if entry.issue_year is None:
            guess = f"equal from {self._start_year + math.ceil(years)}"
            raise LineError(
                None, "its grace period runs from a date of issue, but it has none", amortization=guess
            )
        return entry.issue_year + math.floor(years) + 1

    def _with_other_columns(
        self, terms: Repayment, entry: Entry, principal: float, maturity: int
    ) -> Repayment:
        if terms.kind in ("final", "listed"):
            return terms
        register = self._register
        first, grace, balloon = (
            register.cell(entry.row, role) for role in ("first_repayment", "grace", "balloon")
        )
        if terms.first_year is None and not is_missing(first):
            if maturity_year(first) is None and not years_in(first):
                cause = f"expected a date, found {quoted(first)}"
                raise LineError(register.columns["first_repayment"], cause, repayments=None)
            terms = replace(terms, first_year=maturity_year(first) or years_in(first)[0])
        elif terms.first_year is None and (length := re.match(r"(?i)[1-9]\d*(?!.*day)", label(grace))):
            in_months = re.search(r"month|\d ?m\b|mths", f"{label(grace)} {register.heading('grace')}", re.I)
            terms = replace(
                terms, first_year=self._after_grace(entry, int(length[0]) / (12 if in_months else 1))
            )
        if not (terms.balloon or is_missing(balloon) or re.fullmatch(NO, plain_words(balloon))):
            is_share = "%" in register.heading("balloon") and not is_percent(balloon)
            cell = f"{label(balloon)}%" if is_share else balloon
            terms = replace(terms, balloon=self._amount(cell, register.columns["balloon"], principal))
        return terms


def _likeliest_terms(text: str, has_balloon: bool) -> str | None:
    """A guess at terms that were not understood. There is none if they have a figure of unknown meaning."""
    if bare := re.fullmatch(rf"{_FIGURE}(?: amort\w*)?", text.strip()):
        return f"{bare['figure']} a year"
    if re.search(r"\d", text):
        return None
    if text.strip() == "balloon" and not has_balloon:
        return "bullet"
    return "annuity" if mentions(_ANNUITY, text) else "equal"


def _times_a_year(text: str) -> int:
    return next((times for pattern, times in _TIMES_A_YEAR.items() if re.search(pattern, text, re.I)), 0)


def _speaks_of_repayment(text: str) -> bool:
    words = plain_words(text)
    is_gradual = mentions(f"{_EQUAL}|{_ANNUITY}", words) and not mentions(
        "ranks? equal|french (?!amort)\\w+", words
    )
    is_regular = re.search(r"repay\w* \d", words) and _times_a_year(text)
    return bool(is_gradual or is_regular) or mentions(
        f"{_FINAL}|sculpted|sinking|sinkable|balloon|grace", words
    )


def _presumed(entry: Entry, terms: Repayment) -> Repayment:
    if terms == Repayment("equal"):
        entry.remarks.append("the repayments are read as equal, from this year on")
    return terms


def _before(maturity: int, amounts: dict[int, float]) -> dict[int, float]:
    return {year: abs(amount) for year, amount in amounts.items() if year < maturity}

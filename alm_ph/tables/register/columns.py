"""Finding a debt register's headings in a file, and what each of its columns holds."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.tables.formulas import refuse_failed
from alm_ph.tables.names import in_words, label, quoted
from alm_ph.tables.numbers import is_missing
from alm_ph.tables.options import TableOptions
from alm_ph.tables.sheet import Cell, Row, Sheet, is_blank
from alm_ph.tables.table import Table, open_sheets, several_sheets
from alm_ph.tables.units import unit_in, without_units
from alm_ph.tables.words import words_of

_DEBT = r"(?:instrument|bond|loan|facility|security|debt|borrowing|issue|tranche)s?"
_FACE = r"(?:principal|face|nominal|notional|par)"
_AMOUNT = rf"(?:{_FACE}|amount|amt|value|balance|debt|loan|total|current)"
_MARGIN = r"(?:margin|spread)"
# The headings of each column that is read. Where several columns fit, the earliest pattern wins.
_HEADINGS = {
    "name": (
        rf"(?:{_DEBT} )*name(?: of {_DEBT})?",
        rf"{_DEBT}(?: (?:or )?{_DEBT})*(?: description)?|description",
        r"series|title|item|line|lender|counterparty",
        rf"isin|cusip|(?:{_DEBT} )?(?:id|ref|reference)",
    ),
    "principal": (
        rf"(?:{_AMOUNT} )*(?:outstanding|o s|drawn|utili[sz]ed|remaining(?= {_AMOUNT}))(?: {_AMOUNT})*",
        rf"(?:(?:{_AMOUNT}|closing) )*balance|current(?: {_AMOUNT})+",
        rf"{_FACE}(?: amount| amt| value)?",
        r"(?:debt |loan )?(?:amount|amt)",
    ),
    "coupon": (
        rf"(?:annual |fixed )?(?:coupon|cpn)(?: rate)?(?: (?:or )?{_MARGIN})?"
        rf"|(?:interest )?rate (?:or )?{_MARGIN}",
        r"(?:(?:annual|nominal|stated|fixed) )?interest rate|(?:fixed|stated) rate|pricing",
        r"rate|interest|(?:current|all in) (?:coupon|(?:interest )?rate)",
    ),
    "margin": (rf"(?:floating |credit |quoted |loan )?{_MARGIN}(?: {_MARGIN})?(?: (?:over|above|to) .*)?",),
    "maturity": (
        r"(?:final |legal )*(?:maturity|mat) date|date of maturity|(?:final|legal) maturity",
        r"maturity(?: year)?|year of maturity|matures|maturing",
        r"due(?: date| year)?|year due|(?:final )?(?:redemption|repayment|expiry|end|termination) date"
        r"|expiry",
    ),
    "currency": (rf"(?:{_DEBT} |original |issuance )?(?:currency|ccy|curr?|crncy)(?: code)?|denomination",),
    "unit": (r"units?|scale",),
}
_WHAT_IS_LEFT = r"outstanding|o/s|balance|drawn|utili[sz]ed|remaining|current"
REQUIRED = ("principal", "coupon", "maturity")
# In brackets, these make a heading mean something else: "Amount (original)", "Maturity (years)".
_OTHER_MEANING = re.compile(
    r"\b(?:original|initial|issued?|committed|undrawn|limit|carrying|book|market|fair|years|yrs|months"
    r"|effective|prior|previous|opening|call|hedged|swap\w*)\b",
    re.I,
)
_NOT_MEANING = re.compile(
    r"\b(?:in )?(?:bps?|basis points|p ?a|pct|percent)\b|\b(?:as of|as at|at|on)? ?\d.*"
)
_SECOND_ROW = re.compile(
    rf"(?:(?:{_AMOUNT}|outstanding|original|issued|drawn|committed|date|year|rate|type|coupon|{_MARGIN}"
    r"|maturity|issue|name|text|[dmy]+) ?)*"
)


@dataclass(frozen=True)
class RegisterTable:
    """A register's table, the rows under its headings, and the position of each column that is read."""

    table: Table
    rows: list[Row]
    columns: dict[str, int]

    def cell(self, row: Row, role: str) -> Cell:
        """The row's cell in the column of a `role`, such as "principal". It is empty if there is none."""
        return row.cell(self.columns[role]) if role in self.columns else ""

    def heading(self, role: str) -> str:
        return self.table.heading(self.columns[role]) if role in self.columns else ""

    @property
    def has_case_keys(self) -> bool:
        """Whether the headings are a case's own keys, whose meaning needs no guessing."""
        return {"principal", "rate", "coupon"} <= set(self.table.keys) and "margin" not in self.columns

    @property
    def other_columns(self) -> list[int]:
        return [at for at in range(len(self.table.header.cells)) if at not in self.columns.values()]


def find_register(file: Path, options: TableOptions) -> tuple[RegisterTable, list[Sheet]]:
    """The file's register, and the other sheets that seem to list debt."""
    tables = [
        Table(sheet, max(_possible_headers(sheet), key=_required_headings), options)
        for sheet in open_sheets(file, options)
    ]
    table = max(tables, key=lambda table: _required_headings(table.header))
    if len(whole := [other.sheet for other in tables if _is_header(other.header)]) > 1:
        raise several_sheets(whole, "such a table")
    refuse_failed(table.sheet, table.header)
    table.sheet.mark_percentages()
    rows = _rows_under(table)
    others = [other.sheet for other in tables if other is not table and _required_headings(other.header) > 1]
    return RegisterTable(table, rows, _columns(table, rows)), others


def plain_words(cell: Cell) -> str:
    """A cell's words in lower case, with those in brackets and without units."""
    return words_of(re.sub(r"[()\[\]–—−]", " ", without_units(label(cell)[:300])))


def heading_words(heading: Cell) -> str:
    """A heading's words without those for its unit or its date."""
    return " ".join(_NOT_MEANING.sub(" ", plain_words(heading)).split()).removesuffix(" in")


@lru_cache(maxsize=4096)
def _role(heading: Cell) -> tuple[str, int] | None:
    """What a column with this heading holds, and the rank of the heading among those for it."""
    if not isinstance(heading, str):
        return None
    readings = [heading_words(heading)]
    if not _OTHER_MEANING.search(heading):
        readings.append(heading_words(words_of(heading)))
    for words in readings:
        for role, patterns in _HEADINGS.items():
            for rank, pattern in enumerate(patterns):
                if re.fullmatch(pattern, words) and not (role == "principal" and "%" in heading):
                    return role, rank
    is_unit_alone = not plain_words(heading) and unit_in(heading).scales
    return ("principal", len(_HEADINGS["principal"])) if is_unit_alone else None


def _required_headings(row: Row) -> int:
    roles = {found[0].replace("margin", "coupon") for found in map(_role, row.cells) if found}
    return len(roles.intersection(REQUIRED))


def _is_header(row: Row) -> bool:
    return _required_headings(row) == len(REQUIRED)


def _possible_headers(sheet: Sheet) -> list[Row]:
    """Each row, joined to the next where that holds its units or the rest of its headings."""
    headers = []
    for row, below in zip_longest(sheet.head, sheet.head[1:]):
        if below and _required_headings(row) and _continues_headings(below):
            pairs = zip_longest(map(label, row.cells), map(label, below.cells), fillvalue="")
            cells = [f"{top} ({rest.strip('()')})" if top and rest else top or rest for top, rest in pairs]
            headers.append(Row(below.number, cells))
        else:
            headers.append(row)
    return headers[:1] if sheet.options.header_row else headers


def _continues_headings(row: Row) -> bool:
    filled = [cell for cell in row.cells if not is_blank(cell)]
    has_figure = any(re.search("[1-9]", label(cell)) for cell in filled)
    is_section = len(filled) == 1 and not is_blank(row.cells[0])
    return not (has_figure or is_section) and all(_SECOND_ROW.fullmatch(heading_words(c)) for c in filled)


def _rows_under(table: Table) -> list[Row]:
    rows = list(table.sheet.rows())
    at = next(index for index, row in enumerate(rows) if row.number == table.header.number)
    is_joined = rows[at].cells != table.header.cells
    repeats = [row.cells for row in rows[at - is_joined : at + 1]]
    below = [row for row in rows[at + 1 :] if row.cells not in repeats]
    if _is_header(table.header) and (second := next(filter(_is_header, below), None)):
        raise InputError(
            f"{table.sheet.place(second.number)}: a second table begins, with other headings than those of "
            f"row {table.header.number}; put all the debt under one row of headings"
        )
    return below


def _columns(table: Table, rows: list[Row]) -> dict[str, int]:
    ranked: dict[str, dict[int, list[int]]] = {}
    for column, found in enumerate(map(_role, table.header.cells)):
        texts = [text for row in rows if (text := label(row.cell(column)))]
        # "Rate" and "Interest" may also head the words fixed and floating.
        is_wordy = texts and not any(re.search(r"\d", text) for text in texts)
        if found and not (found[0] == "coupon" and found[1] and is_wordy):
            ranked.setdefault(found[0], {}).setdefault(found[1], []).append(column)
    best = {role: ranks[min(ranks)] for role, ranks in ranked.items()}
    faults = [
        f"{table.header_place}: {in_words([quoted(table.heading(column)) for column in columns])} may each "
        f"be the {role}; keep one such heading, and delete or rename the rest"
        for role, columns in best.items()
        if len(columns) > 1 and role != "name"
    ]
    meanings = {
        "principal": "the face value still owed, headed 'Principal' or 'Outstanding'",
        "coupon": "the interest rate, headed 'Coupon' or 'Margin'",
        "maturity": "the date of the last payment, headed 'Maturity'",
    }
    headings = in_words([quoted(cell) for cell in table.header.cells if label(cell)][:15])
    faults += [
        f"{table.header_place}: a register needs a column for {meanings[role]}; found {headings}"
        for role in REQUIRED
        if role not in best and not (role == "coupon" and "margin" in best)
    ]
    if faults:
        raise InputError(*faults)
    columns = {role: columns[0] for role, columns in best.items()}
    if {"amortization", "repayments"} <= set(table.keys):
        columns["repayments"] = table.keys.index("repayments")
    spare = [column for column in range(len(table.keys)) if column not in columns.values()]
    _refuse_doubtful_principal(table, columns["principal"], spare)
    for column in spare:
        cells = [cell for row in rows if not is_missing(cell := row.cell(column))]
        if cells and all(unit_in(cell).currencies and not without_units(label(cell)) for cell in cells):
            columns.setdefault("currency", column)
    return columns


def _refuse_doubtful_principal(table: Table, principal: int, spare: list[int]) -> None:
    """Beside a column for what is left or repaid, a plain `Amount` may be the original one."""
    if re.search(_WHAT_IS_LEFT, table.heading(principal), re.I):
        return
    for heading in map(table.heading, spare):
        is_amount = not re.search(r"interest|days|years|life|term|date|%", heading, re.I)
        if is_amount and re.search(r"outstanding|balance|^(?:amount )?repaid", heading, re.I):
            raise InputError(
                f"{table.header_place}: beside {quoted(heading)}, {quoted(table.heading(principal))} may not "
                "be what is still owed; head the column that is 'Outstanding'"
            )

"""The currency and the scale of each line of a debt register."""

import re
from collections import Counter
from collections.abc import Sequence

from alm_ph.tables.currency_formats import shown_currencies
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import is_missing
from alm_ph.tables.register.columns import RegisterTable
from alm_ph.tables.register.headings import role_of
from alm_ph.tables.register.options import OWN_CURRENCY, LineError, Question
from alm_ph.tables.register.totals import Entry
from alm_ph.tables.units import ASSUMED_CURRENCY, Unit, split_amount, unit_in, unit_of_titles, without_units

_DEFAULT = unit_in("USD", ASSUMED_CURRENCY)
# A principal this large is in whole units of currency, unless a scale is stated for it.
_SEEMS_WHOLE = 1e6


class LineUnits:
    """What a register states about the currency and the scale of each of its lines."""

    def __init__(self, register: RegisterTable, titles: list[str], currency: Unit) -> None:
        self._register = register
        self._formats = shown_currencies(register.table.sheet)
        self._heading = unit_in(register.heading("principal"))
        self._title = unit_of_titles([*titles, register.heading("name")])
        self._stated_in = {
            row.number: unit_in(cell)
            for row in register.rows
            if not is_missing(cell := register.cell(row, "currency"))
        }
        self._is_named = bool(currency.currencies)
        self._own = currency if currency.currencies else _DEFAULT

    def currency(self, line: Entry) -> str | None:
        """The line's currency, unless it is the case's. A name counts only where no column gives one."""
        amounts_in = self._register.options.amounts_in
        in_column = self._in_column(line)
        if line.given.currency:
            return self._foreign_code(line.given.currency.upper())
        if amounts_in not in (None, OWN_CURRENCY):
            code = str(amounts_in).upper()
            if in_column.currencies and code not in in_column.currencies:
                line.remarks.append(f"debt in other currencies is treated as if it were in {code}")
            return self._foreign_code(code)
        if self._is_foreign(in_column):
            if len(in_column.currencies) > 1 or not re.fullmatch("[A-Z]{3}", min(in_column.currencies)):
                cause = f"expected a currency's code, such as EUR, found {in_column.origin}"
                guess = "JPY" if "JPY" in in_column.currencies else None
                raise LineError(self._register.columns["currency"], cause, currency=guess)
            if amounts_in is None:
                self._ask_if_converted(line, in_column)
            return min(in_column.currencies)
        self._ask_if_foreign(line, in_column)
        return None

    def _foreign_code(self, code: str) -> str | None:
        return None if code in self._own.currencies else code

    def _is_foreign(self, unit: Unit) -> bool:
        return bool(unit.currencies) and not unit.currencies & self._own.currencies

    def _nearest_currency(self, line: Entry) -> Unit:
        """The nearest statement of the currency that the line's principal is written in."""
        around = [
            self._in_amount(line),
            unit_in(self._register.cell(line.row, "unit")),
            self._heading,
            self._title,
        ]
        return next((unit for unit in around if unit.currencies), Unit())

    def _ask_if_converted(self, line: Entry, own: Unit) -> None:
        register, written = self._register, self._nearest_currency(line)
        if not written.currencies or written.currencies & own.currencies:
            return
        fault = (
            f"{line.place}: it is in {own.origin}, but {written.origin} may mean that its principal is "
            f'converted; amounts_in is the code of all amounts, or "{OWN_CURRENCY}"'
        )
        for column in register.other_columns:
            heading = register.table.heading(column)
            is_own = (role_of(heading) or [""])[0] == "principal" or re.search(
                r"(?i)(local|original|issue) (cur|ccy)", heading
            )
            if is_own and not unit_in(heading).currencies and "principal" not in register.options.columns:
                raise Question(
                    fault, columns={"principal": register.name_of(column)}, amounts_in=OWN_CURRENCY
                )
        is_face = written is self._title and re.search(
            "(?i)nominal|face|notional", register.heading("principal")
        )
        raise Question(fault, amounts_in=OWN_CURRENCY if is_face else self._code(written))

    def _code(self, unit: Unit) -> str:
        """The likeliest code of a sign such as $ or ¥."""
        codes = unit.currencies & self._own.currencies or unit.currencies
        return next((code for code in ("USD", "JPY") if code in codes), min(codes))

    def _ask_if_foreign(self, line: Entry, in_column: Unit) -> None:
        register, column = self._register, self._register.columns.get("currency")
        written = self._nearest_currency(line)
        is_in_cell = written == self._in_amount(line)
        if self._is_foreign(written) and (is_in_cell or self._is_named):
            cause = f"{written.origin} is another currency than that of {self._own.origin}"
            if is_in_cell:
                raise LineError(column, cause, currency=self._code(written))
            if register.options.amounts_in is None:
                raise Question(
                    f"{line.place}: mixed units or currencies: {cause}", amounts_in=self._code(written)
                )
        if in_column or register.has_case_keys:
            return
        for text in (line.name, line.section):
            if self._is_foreign(named := _named_in(text)):
                # "€500m notes" with a principal of 540 are converted.
                sizes = re.findall(r"\d+", re.sub(r"[\d.,]+ ?%|\b20\d\d\b|[,. ](?=\d{3}\b)", "", line.name))
                is_converted = written.currencies or (sizes and f"{line.amount or 0:g}" not in sizes)
                cause = f"{named.origin} is another currency than that of {self._own.origin}"
                raise LineError(column, cause, currency=self._code(self._own if is_converted else named))
        # An empty cell is the case's currency only where that is never written. It may be a merged one.
        above = self._stated_in.get(max((row for row in self._stated_in if row < line.row.number), default=0))
        if above and self._is_foreign(above) and not all(map(self._is_foreign, self._stated_in.values())):
            raise LineError(column, "expected a currency, found an empty cell", currency=self._code(above))

    def ask_about_scale(self, lines: Sequence[Entry], firm: Unit) -> None:
        """Amounts are multiplied by `scale`, and never converted otherwise."""
        lines = [line for line in lines if line.given.principal is None and line.amount]
        scales = {line: next((unit for unit in self._stated(line) if unit.scales), Unit()) for line in lines}
        own = [line for line in lines if not self._is_foreign(self._in_column(line))]
        wanted = min(firm.scales, default=None)
        large = [line for line in own if (line.amount or 0) >= _SEEMS_WHOLE and not scales[line]]
        if large and (wanted or 0) >= _SEEMS_WHOLE:
            if large[0].is_written:
                large[0].remarks.append(f"the principal is taken to be in {firm.origin}")
            else:
                whole = Unit(
                    scales=frozenset([1.0]), origin=f"the {large[0].amount:,.0f} in {large[0].title}"
                )
                scales = {line: unit or whole for line, unit in scales.items()}
        if not any(scales.values()) or wanted is None:
            return
        scales = {line: unit or Unit(scales=firm.scales, origin=firm.origin) for line, unit in scales.items()}
        counts = Counter(unit.scales for unit in scales.values())
        usual = next(unit for unit in scales.values() if unit.scales == counts.most_common(1)[0][0])
        source = self._register.table.sheet.source
        if self._register.options.scale is None and usual.scales != firm.scales:
            raise Question(
                f"{source}: mixed units: {usual.origin} against {firm.origin}; scale multiplies each amount",
                scale=1 if wanted in usual.scales else min(usual.scales) / wanted,
            )
        for line, unit in scales.items():
            if unit.scales != usual.scales:
                principal = (line.amount or 0) * min(unit.scales) / wanted
                fault = f"{line.place}: mixed units: {unit.origin} against {usual.origin}"
                raise Question(fault, lines=[{"row": line.row.number, "principal": principal}])

    def scales_of(self, line: Entry) -> list[Unit]:
        """What the case's other tables must agree with. It is nothing once the map has settled it."""
        options = self._register.options
        if options.scale or line.given.principal is not None:
            return []
        if options.amounts_in or line.given.currency or self._is_foreign(self._in_column(line)):
            return [Unit(scales=unit.scales, origin=unit.origin) for unit in self._stated(line)]
        return self._stated(line)

    def _stated(self, line: Entry) -> list[Unit]:
        """The units stated for a line's principal, from its cell out to the titles."""
        in_column, in_amount = self._in_column(line), self._in_amount(line)
        # A bare code in the column of currencies says nothing about the scale.
        nearest = Unit(
            in_column.currencies or in_amount.currencies,
            in_amount.scales or in_column.scales,
            (in_amount if in_amount.scales else in_column or in_amount).origin,
        )
        in_row = unit_in(self._register.cell(line.row, "unit"))
        return [nearest, in_row, unit_in(line.section), self._heading, self._title]

    def _in_column(self, line: Entry) -> Unit:
        cell = self._register.cell(line.row, "currency")
        if is_missing(cell):
            return Unit()
        unit = unit_in(label(cell).upper(), quoted(cell))
        # The dollars of "Jamaican dollar" are none of those that are known.
        is_known = unit and not (len(unit.currencies) > 1 and without_units(label(cell).upper()))
        return unit if is_known else Unit(frozenset([label(cell).upper()]), origin=quoted(cell))

    def _in_amount(self, line: Entry) -> Unit:
        position = line.row.number, self._register.columns["principal"]
        in_cell = split_amount(self._register.cell(line.row, "principal"))[1]
        return in_cell or self._formats.get(position, Unit())


def _named_in(text: str) -> Unit:
    """The currency in `€500m notes` or `Sterling bonds`. A Euro medium-term note may be in any."""
    words = re.sub(r"(?i)\d[\d.,]*|euro[ -](?:medium|mtn|commercial)", " ", text)
    return Unit(unit_in(words).currencies, origin=f"the currency in {quoted(text)}")

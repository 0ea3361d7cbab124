"""The currency and the scale of each line of a debt register."""

import re

from alm_ph.tables.currency_formats import shown_currencies
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import is_missing
from alm_ph.tables.register.columns import RegisterTable
from alm_ph.tables.register.terms import CellError
from alm_ph.tables.register.totals import Entry
from alm_ph.tables.units import ASSUMED_CURRENCY, Unit, split_amount, unit_in, unit_of_titles

_DEFAULT = unit_in("USD", ASSUMED_CURRENCY)
# A principal this large is in whole units of currency, unless a scale is stated for it.
_SEEMS_WHOLE = 1e6


class LineUnits:
    """What a register states about the unit of each of its lines, and about its currency."""

    def __init__(self, register: RegisterTable, titles: list[str], currency: Unit) -> None:
        self._register = register
        self._formats = shown_currencies(register.table.sheet)
        self._heading, self._title = unit_in(register.heading("principal")), unit_of_titles(titles)
        self._own = currency if currency.currencies else _DEFAULT

    def foreign_currency(self, line: Entry) -> str | None:
        """The line's currency, unless it is the case's. Any doubt about that or the principal is refused.

        A currency in a line's name or section counts only where no column gives the line's own.
        """
        in_column = self._in_column(line)
        in_amount = self._in_amount(line)
        column = self._register.columns.get("currency")
        named = (
            []
            if in_column or self._register.has_case_keys
            else [_named_in(line.name), _named_in(line.section)]
        )
        foreign = next(filter(self._is_foreign, [in_column, in_amount, *named]), None)
        if foreign is None:
            return None
        said = f"{foreign.origin} is another currency than that of {self._own.origin}"
        if foreign is not in_column or len(foreign.currencies) > 1:
            raise CellError(column, f"{said}; give its code, such as EUR, in a column 'Currency'")
        # The nearest statement tells whether the principal has been converted already.
        around = [in_amount, unit_in(self._register.cell(line.row, "unit")), self._heading, self._title]
        if (
            unit := next((unit for unit in around if unit.currencies), None)
        ) and not unit.currencies & foreign.currencies:
            raise CellError(
                column,
                f"{said}, but {unit.origin} may mean that its principal is converted. Give a foreign line's "
                "principal in its own currency, under a heading that names none; or, if it is swapped, its "
                "terms after the swap, with the case's currency",
            )
        return min(foreign.currencies)

    def _is_foreign(self, unit: Unit) -> bool:
        return bool(unit.currencies) and not unit.currencies & self._own.currencies

    def stated_for(self, line: Entry) -> list[Unit]:
        """The units stated for a line's principal, from its cell out to the titles."""
        in_column, in_amount = self._in_column(line), self._in_amount(line)
        # A bare code in the column of currencies says nothing about the scale.
        nearest = Unit(
            in_column.currencies or in_amount.currencies,
            in_amount.scales or in_column.scales,
            (in_amount if in_amount.scales else in_column or in_amount).origin,
        )
        units = [nearest, unit_in(self._register.cell(line.row, "unit")), unit_in(line.section)]
        units += [self._heading, self._title]
        if (line.amount or 0) >= _SEEMS_WHOLE:
            units.append(Unit(self._own.currencies, origin=f"the {line.amount:,.0f} in {line.title}"))
        if self._is_foreign(in_column):
            return [Unit(scales=unit.scales, origin=unit.origin) for unit in units]
        return units

    def _in_column(self, line: Entry) -> Unit:
        cell = self._register.cell(line.row, "currency")
        if is_missing(cell):
            return Unit()
        return unit_in(label(cell).upper(), quoted(cell)) or Unit(
            frozenset([label(cell).upper()]), origin=quoted(cell)
        )

    def _in_amount(self, line: Entry) -> Unit:
        position = line.row.number, self._register.columns["principal"]
        return split_amount(self._register.cell(line.row, "principal"))[1] or self._formats.get(
            position, Unit()
        )


def _named_in(text: str) -> Unit:
    """The currency in `€500m notes` or `Sterling bonds`. A Euro medium-term note may be in any."""
    words = re.sub(r"(?i)\d[\d.,]*|euro[ -](?:medium|mtn|commercial)", " ", text)
    return Unit(unit_in(words).currencies, origin=f"the currency in {quoted(text)}")

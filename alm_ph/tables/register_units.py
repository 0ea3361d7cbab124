"""The currency and the scale of each line of a debt register."""

import re
from pathlib import Path

from alm_ph.tables.currency_formats import shown_currencies
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import is_missing
from alm_ph.tables.register_columns import RegisterTable
from alm_ph.tables.register_terms import CellError
from alm_ph.tables.register_totals import Entry
from alm_ph.tables.units import Unit, split_amount, unit_in, unit_of_titles

_DEFAULT = unit_in("USD", "USD, the case's currency while firm.unit names none")
# A principal this large is in whole units of currency, unless a scale is stated for it.
_SEEMS_WHOLE = 1e6


class LineUnits:
    """What a register states about the unit of each of its lines, whose currency must be the case's."""

    def __init__(
        self, file: Path, found: RegisterTable, lines: list[Entry], titles: list[str], currency: Unit
    ) -> None:
        self._found = found
        self._formats = shown_currencies(file, found.table.sheet)
        self._heading, self._title = unit_in(found.heading("principal")), unit_of_titles(titles)
        stated = [self._in_column(line) or self._in_amount(line) for line in lines]
        shared = stated[0] if len({unit.currencies for unit in stated}) == 1 else Unit()
        choices = (currency, self._heading, shared, self._title, _DEFAULT)
        self._own = next(unit for unit in choices if unit.currencies)

    def refuse_foreign(self, line: Entry) -> None:
        """A currency in a line's name or section counts only where no column gives the line's own."""
        in_column = self._in_column(line)
        stated = [(in_column, self._found.columns.get("currency")), (self._in_amount(line), None)]
        if not in_column and not self._found.is_plain:
            stated += [(_named_in(line.name), None), (_named_in(line.section), None)]
        for unit, column in stated:
            if unit.currencies and not unit.currencies & self._own.currencies:
                raise CellError(
                    column,
                    f"{unit.origin} is another currency than that of {self._own.origin}, and foreign debt is "
                    "not modelled; if it is swapped, give its terms after the swap, with the case's currency "
                    "in a column 'Currency'",
                )

    def stated_for(self, line: Entry) -> list[Unit]:
        """The units stated for a line's principal, from its cell out to the titles."""
        in_column, in_amount = self._in_column(line), self._in_amount(line)
        # A bare code in the column of currencies says nothing about the scale.
        nearest = Unit(
            in_column.currencies or in_amount.currencies,
            in_amount.scales or in_column.scales,
            (in_amount if in_amount.scales else in_column or in_amount).origin,
        )
        units = [nearest, unit_in(self._found.cell(line.row, "unit")), unit_in(line.section)]
        units += [self._heading, self._title]
        if (line.amount or 0) >= _SEEMS_WHOLE:
            units.append(Unit(self._own.currencies, origin=f"the {line.amount:,.0f} in {line.title}"))
        return units

    def _in_column(self, line: Entry) -> Unit:
        cell = self._found.cell(line.row, "currency")
        if is_missing(cell):
            return Unit()
        return unit_in(label(cell).upper(), quoted(cell)) or Unit(
            frozenset([label(cell).upper()]), origin=quoted(cell)
        )

    def _in_amount(self, line: Entry) -> Unit:
        position = line.row.number, self._found.columns["principal"]
        return split_amount(self._found.cell(line.row, "principal"))[1] or self._formats.get(position, Unit())


def _named_in(text: str) -> Unit:
    """The currency in `€500m notes` or `Sterling bonds`. A Euro medium-term note may be in any."""
    words = re.sub(r"(?i)\d[\d.,]*|euro[ -](?:medium|mtn|commercial)", " ", text)
    return Unit(unit_in(words).currencies, origin=f"the currency in {quoted(text)}")

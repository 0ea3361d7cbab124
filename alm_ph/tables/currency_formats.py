"""The currency signs that a workbook shows beside its numbers, which are not part of their values."""

import re

from alm_ph.tables.sheet import Sheet
from alm_ph.tables.units import Unit, unit_in


def shown_currencies(sheet: Sheet) -> dict[tuple[int, int], Unit]:
    """The currency in each cell's number format, by its row from 1 and its column from 0."""
    formats = sheet.number_formats()
    units = {text: _currency(text) for text in set(formats.values())}
    return {position: units[text] for position, text in formats.items()}


def _currency(number_format: str) -> Unit:
    # `[$R$-416]` is a sign and its locale, and `[$-409]` a locale alone.
    shown = re.sub(r"\[(?:\$([^\]-]*))?[^\]]*\]|[_*].", r"\1", number_format.partition(";")[0])
    sign = " ".join(re.sub(r"[#0?,.()-]", " ", re.sub(r'["\\]', "", shown)).split())
    # A format that shows "k" divides only what is shown, so its scale is not that of the value.
    return Unit(unit_in(sign).currencies, origin=f"cells formatted as {sign!r}")

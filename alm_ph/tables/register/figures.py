"""The coupons and maturities of a debt register: `4.25%`, `SOFR + 125 bp`, `15 Jun 2049`.

A cell that cannot be read raises a ValueError that says how to write it.
"""

import datetime
import re
from decimal import Decimal
from typing import NamedTuple

from alm_ph.tables.dates import written_date
from alm_ph.tables.names import label, quoted
from alm_ph.tables.numbers import float_text, is_missing, is_percent
from alm_ph.tables.sheet import Cell

_INDEX = (
    r"sofr|libor|euribor|sonia|e?str|eonia|saron|tonar?|corra|cdor|bbs[wy]|[a-z]{1,3}ibor|jibar"
    r"|cdi|selic|tiie|fed funds|base rate|index"
)
FLOATING = rf"float\w*|flt|variable|var|frns?|{_INDEX}"
# Without a sign, a number from here on is likelier a percentage than a fraction.
LARGEST_FRACTION = 0.25
_LARGEST_COUPON = 0.5
# Under a heading with a percent sign, a smaller number may be a fraction all the same.
_SMALLEST_PERCENTAGE = 0.2
_FEWEST_BASIS_POINTS = 20
_BASIS_POINTS = r"bps?|basis points?"
_TENOR = r"(?:\d{1,2}[ -]?(?:m|mo|mth|months?)|usd|eur|gbp|term|daily|compounded|overnight)"
_COUPON = re.compile(
    rf"(?:(?P<index>(?:{_TENOR} ?)*(?:€?(?:{FLOATING})|[sle](?= ?\+))(?: ?{_TENOR})?) ?"
    r"(?:(?P<sign>[+-]|plus) ?|$)|(?P<fixed>fixed):? ?)?"
    r"(?:(?P<figure>[+-]?[\d.,]*\d(?:e-?\d\d?)?) ?"
    rf"(?:(?P<percent>%|per ?cent)|(?P<points>{_BASIS_POINTS}))?)?"
    r"(?: ?p\.?a\.?)?(?: \(?(?P<fixed_after>fixed)\)?)?"
)


class Coupon(NamedTuple):
    """What a cell says: a rate or a spread, and whether it is fixed or floating. Either may be unsaid."""

    value: float | None = None
    rate: str | None = None


def coupon_figure(cell: Cell) -> Cell:
    """The number within a coupon, which may show the table's decimal mark."""
    parts = _COUPON.fullmatch(_tidy(cell)) if isinstance(cell, str) else None
    return (parts["figure"] or "") if parts else ""


def read_coupon(cell: Cell, heading: str) -> Coupon:
    if is_missing(cell):
        return Coupon()
    if re.fullmatch(r"zero(?:[ -]coupon)?", _tidy(cell)):
        return Coupon(0.0, "fixed")
    parts = _COUPON.fullmatch(_tidy(cell))
    rate = parts and ("floating" if parts["index"] else parts["fixed"] or parts["fixed_after"])
    if parts and rate and not parts["figure"]:
        return Coupon(None, rate)
    # No rate reaches a thousand, so its only mark is the decimal one.
    digits = parts and float_text(parts["figure"] or "", "," if "," in label(cell) else ".")
    if not parts or not digits:
        raise ValueError(f"expected a coupon such as 4.25%, 0.0425 or SOFR + 125 bp, found {quoted(cell)}")
    number = Decimal(digits) * (-1 if parts["sign"] == "-" else 1)
    if parts["percent"] or parts["points"]:
        shift = 2 if parts["percent"] else 4
    else:
        shift = 0 if is_percent(cell) else _implied_shift(abs(float(number)), heading, bool(parts["index"]))
    value = float(number.scaleb(-shift))
    if abs(value) >= _LARGEST_COUPON:
        raise ValueError(
            f"{value * 100:g}% a year looks like a percentage that was multiplied by 100; "
            f"write {value:g}% or {value / 100:g}"
        )
    return Coupon(value, rate)


def _tidy(cell: Cell) -> str:
    return " ".join(re.sub("[−–]", "-", label(cell)[:100]).casefold().split()).removeprefix("'")


def _implied_shift(size: float, heading: str, follows_index: bool) -> int:
    """The decimal places by which a number without a unit is shifted: 2 for percent, 4 for basis points."""
    in_points = re.search(rf"(?<![a-z])(?:{_BASIS_POINTS})\b", heading, re.I)
    in_percent = re.search(r"%|pct|per ?cent", heading, re.I)
    if not size:
        return 0
    if follows_index and size >= _FEWEST_BASIS_POINTS:
        return 4
    if in_points and not in_percent and size >= 5:
        return 4
    if in_percent and not in_points and _SMALLEST_PERCENTAGE <= size < 100 * _LARGEST_COUPON:
        return 2
    if in_points or in_percent:
        meant = f"{size * 100:g}%" if size < _SMALLEST_PERCENTAGE else f"{size:g} bp"
        raise ValueError(
            f"{size:g} may not be in the unit of its heading; write its own, as in {size:g}% or {meant}"
        )
    if size >= _FEWEST_BASIS_POINTS:
        raise ValueError(f"{size:g} looks like a percentage or basis points; write {size:g}% or {size:g} bp")
    if size >= LARGEST_FRACTION:
        raise ValueError(f"{size:g} looks like a percentage; write {size:g}% or {size / 100:g}")
    return 0


def maturity_year(cell: Cell) -> int | None:
    """The calendar year of a date. The order of its day and month does not matter."""
    text = re.sub(r"^(\d)[,. ]?(\d{3})(?:[.,]0+)?$", r"\1\2", label(cell).rstrip("* "))
    if re.fullmatch(r"2\d{3}", text):
        return int(text)
    if (date := written_date(text)) is None:
        return None
    # Debt falls due in the future, so 15/06/49 is in 2049.
    is_short = date.year < 2000 and str(date.year) not in text and not text.isdigit()
    year = date.year + 100 * is_short
    orders = [(date.month, date.day), *[(date.day, date.month)] * date.either_order]
    return year if any(_is_date(year, *order) for order in orders) else None


def year_if_first(cell: Cell) -> int | None:
    """The year of a date such as 29-06-30, were it written first."""
    parts = re.fullmatch(r"(\d\d)\D(\d\d)\D(\d\d)", label(cell))
    if parts and _is_date(year := 2000 + int(parts[1]), int(parts[2]), int(parts[3])):
        return year
    return None


def _is_date(year: int, month: int, day: int) -> bool:
    try:
        datetime.date(year, month, day)
    except ValueError:
        return False
    return True

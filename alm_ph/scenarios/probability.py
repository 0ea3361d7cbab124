"""Probabilities that were rounded on their way through a spreadsheet."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal

from alm_ph.arrays import Floats
from alm_ph.errors import InputError

# Within this of 1 nothing is rescaled, so that an exported table reads back bit for bit.
_EXACT = 1e-12
_SINGLE_PRECISION = 1e-7
# 0.3 and 0.6 are more likely a slip than a rounding of thirds.
_FEWEST_DECIMALS = 2


def summing_to_one(probability: Floats, as_written: Callable[[], Iterable[str]], source: str) -> Floats:
    """`probability`, rescaled if rounding to the digits that were written explains its sum."""
    total = math.fsum(probability)
    if abs(total - 1) <= _EXACT:
        return probability
    if abs(total - 1) > _SINGLE_PRECISION and abs(total - 1) > _rounding(list(map(Decimal, as_written()))):
        hint = "; they look like percentages, so write 0.25 or 25%" if abs(total - 100) < 5 else ""
        raise InputError(
            f"{source}: the probabilities of the {len(probability):,} scenarios sum to {total:.10g}; "
            f"expected 1, and rounding does not explain the difference{hint}"
        )
    return probability / total


def _rounding(written: list[Decimal]) -> float:
    """The most that rounding can move the sum, whether it was to fixed decimals or to significant digits."""
    decimals = max(
        _FEWEST_DECIMALS, *(len(value.as_tuple().digits) - 1 - value.adjusted() for value in written)
    )
    digits = max(2, *(len(value.as_tuple().digits) for value in written))
    last_places = (max(-decimals, value.adjusted() + 1 - digits) for value in written)
    return sum(0.5 * 10.0**place for place in last_places) + _EXACT

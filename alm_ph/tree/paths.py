"""The risk factors along a run of scenarios: the part of a tree that one rank holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from alm_ph.arrays import Floats, Ints

SERIES = ("cash_flow", "cash_return", "floating_index", "yields", "spreads")


@dataclass(frozen=True)
class Paths:
    """Values for the scenarios `span` of a `Shape`.

    Series are indexed [year 0..T, scenario], and curves [maturity, year 0..T, scenario], with maturities
    ascending. There are no spreads where a table has none.
    """

    span: range
    cash_flow: Floats
    cash_return: Floats
    floating_index: Floats
    yield_maturities: Floats | Ints
    yields: Floats
    spread_maturities: Floats | Ints
    spreads: Floats

    def part(self, span: range) -> "Paths":
        """A copy that holds only the scenarios `span`, numbered as in the whole tree."""
        kept = slice(span.start - self.span.start, span.stop - self.span.start)
        return replace(self, span=span, **{name: getattr(self, name)[..., kept].copy() for name in SERIES})

    @staticmethod
    def join(parts: "Sequence[Paths]") -> "Paths":
        """Consecutive runs of scenarios as one."""
        series: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in SERIES
        }
        return replace(parts[0], span=range(parts[0].span.start, parts[-1].span.stop), **series)

"""The risk factors along a run of scenarios: the part of a tree that one rank holds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from alm_ph.arrays import Floats, Ints

SERIES = ("cash_flow", "cash_return", "floating_index", "yields", "spreads")
EBITDA, PROJECT_VALUE, DIVIDENDS = "ebitda", "project_value", "dividends"


@dataclass(frozen=True)
class Paths:
    """Values for the scenarios `span` of a `Shape`.

    Series are indexed [year 0..T, scenario], and curves [maturity, year 0..T, scenario], with maturities
    ascending. There are no spreads where a table has none. `extras` holds the optional series by name.
    """

    span: range
    cash_flow: Floats
    cash_return: Floats
    floating_index: Floats
    yield_maturities: Floats | Ints
    yields: Floats
    spread_maturities: Floats | Ints
    spreads: Floats
    extras: Mapping[str, Floats] = field(default_factory=dict)

    def part(self, span: range) -> "Paths":
        """A copy that holds only the scenarios `span`, numbered as in the whole tree."""
        return self.chosen(np.arange(span.start, span.stop) - self.span.start, span.start)

    def chosen(self, positions: Ints, first: int = 0) -> "Paths":
        """A copy that holds the scenarios in these positions, numbered anew from `first`."""
        span = range(first, first + len(positions))
        return Paths.combine([self], span, lambda arrays: arrays[0].take(positions, axis=-1))

    @staticmethod
    def join(parts: "Sequence[Paths]") -> "Paths":
        """Consecutive runs of scenarios as one."""
        span = range(parts[0].span.start, parts[-1].span.stop)
        return Paths.combine(parts, span, lambda arrays: np.concatenate(arrays, axis=-1))

    @staticmethod
    def combine(parts: "Sequence[Paths]", span: range, how: Callable[[list[Floats]], Floats]) -> "Paths":
        """The paths `span`, with each series made from those of `parts`."""
        series: dict[str, Any] = {name: how([getattr(part, name) for part in parts]) for name in SERIES}
        extras = {name: how([part.extras[name] for part in parts]) for name in parts[0].extras}
        return replace(parts[0], span=span, extras=extras, **series)

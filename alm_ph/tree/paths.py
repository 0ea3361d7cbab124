"""The risk factors along a run of scenarios: the part of a tree that one rank holds."""

from dataclasses import dataclass, replace

from alm_ph.arrays import Floats, Ints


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
        series = ("cash_flow", "cash_return", "floating_index", "yields", "spreads")
        return replace(self, span=span, **{name: getattr(self, name)[..., kept].copy() for name in series})

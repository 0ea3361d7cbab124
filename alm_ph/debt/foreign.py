"""Long bonds in several currencies. Each is worked out on its own curve, and converted at each year's rate.

An amount is in the case's currency at the year of issue. Its payments and values are those of the same bond
on the foreign curve, times fx[year of issue] / fx[year].
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.case import Case
from alm_ph.debt.bonds import LongBonds, Schedules
from alm_ph.tree import Paths
from alm_ph.tree.currencies import exchange_rate, in_currency


@dataclass(frozen=True)
class BondsByCurrency:
    """As `LongBonds`. Each of `books` holds one currency's bonds, and has its `fx[year, scenario]`."""

    schedules: Schedules
    books: Sequence[LongBonds]
    fx: Sequence[Floats]

    def map_scenarios(self, change: Callable[[Floats], Floats]) -> "BondsByCurrency":
        return replace(
            self, books=[book.map_scenarios(change) for book in self.books], fx=list(map(change, self.fx))
        )

    def series(self, issues: Floats, measures: Iterable[str]) -> dict[str, Floats]:
        names, total = list(measures), dict[str, Floats]()
        for book, fx in zip(self.books, self.fx, strict=True):
            for name, values in book.series(issues * self._at_issue(fx), names).items():
                total[name] = total.get(name, 0.0) + values / fx
        return total

    def interest(self, issues: Floats) -> Floats:
        pairs = zip(self.books, self.fx, strict=True)
        return np.sum([book.interest(issues * self._at_issue(fx)) / fx for book, fx in pairs], axis=0)

    def principal(self, measure: str, year: int, plan: Floats, sizes: Ints) -> Floats:
        issues, pairs = np.repeat(plan, sizes, axis=0).T, zip(self.books, self.fx, strict=True)
        parts = [
            book.schedules.measures[measure][year] @ (issues * self._at_issue(fx)) / fx[year]
            for book, fx in pairs
        ]
        return np.sum(parts, axis=0)

    def slopes(self, worth: Mapping[str, Floats]) -> Floats:
        slopes = []
        for book, fx in zip(self.books, self.fx, strict=True):
            own = {name: values[: len(fx)] / fx[: len(values)] for name, values in worth.items()}
            slopes.append(book.slopes(own) * self._at_issue(fx))
        return np.sum(slopes, axis=0)

    def _at_issue(self, fx: Floats) -> Floats:
        """The rate in each decision's year."""
        return np.repeat(
            fx[: self.schedules.earning.shape[1] // self.schedules.bonds], self.schedules.bonds, axis=0
        )


Bonds = LongBonds | BondsByCurrency


def bonds_builder(case: Case) -> Callable[[Paths], Bonds]:
    """A function from a block of paths to the case's long bonds on them."""
    whole, codes = Schedules.of(case), list(dict.fromkeys(bond.currency for bond in case.long_bonds))
    if not any(codes):
        return lambda paths: LongBonds.of(case, whole, paths)
    parts = {
        code: Schedules.of(case, np.array([bond.currency == code for bond in case.long_bonds]))
        for code in codes
    }

    def build(paths: Paths) -> BondsByCurrency:
        at_par = np.broadcast_to(1.0, paths.cash_flow.shape)
        books = [
            LongBonds.of(case, part, in_currency(paths, code) if code else paths)
            for code, part in parts.items()
        ]
        fx = [(exchange_rate(paths, code) if code else at_par)[: whole.years] for code in codes]
        return BondsByCurrency(whole, books, fx)

    return build

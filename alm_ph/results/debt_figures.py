"""The figures that debt managers use, by year, with their means and quantiles.

They are worked out one year at a time, so that a rank never holds more than a year of them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.debt.leaves import Leaves
from alm_ph.debt.limits import MEASURES
from alm_ph.parallel.ranks import Ranks
from alm_ph.results.balances import Balances
from alm_ph.results.distribution import LEVELS, summaries
from alm_ph.tree.paths import EBITDA

FIGURES = (
    "interest_paid",
    "interest_on_new_debt",
    "average_cost",
    "cost_at_risk",
    "average_life",
    "floating_share",
    "principal_due_old",
    "principal_due_new",
    "principal_due_short",
    "net_debt_to_ebitda",
    "interest_cover",
    "leverage",
    "maturing_share",
)
AT_RISK = 0.95
# As a share of a typical amount. A ratio to anything smaller would mostly show how far the solver got.
LEAST_DIVISOR = 1e-4


class DebtFigures:
    """The figures of a plan with these `issues[leaf, decision]`, on one rank's scenarios.

    A figure is NaN in a scenario that does not define it.
    """

    def __init__(
        self,
        case: Case,
        leaves: Leaves,
        issues: Floats,
        balances: Balances,
        long_interest: Floats,
        unit: float,
    ) -> None:
        self._sizes, self._numbers, self._issues, self._unit = leaves.sizes, leaves.coefficients, issues, unit
        self._balances, self._long_interest = balances, long_interest
        self._limited = {limit.measure for limit in case.limit}

    def rows(self, ranks: Ranks) -> list[tuple[Any, ...]]:
        """Collective. Rows of `yearly`, but none for a figure in a year in which no scenario defines it."""
        numbers, rows = self._numbers, []
        probability = np.concatenate(ranks.gather_all(numbers.probability))
        for year in range(numbers.years + 1):
            figures = dict(self._of_year(year))
            table = dict(zip(figures, summaries(list(figures.values()), probability, ranks), strict=True))
            if "interest_paid" in table:
                mean, *quantiles, defined = table["interest_paid"]
                at_risk = max(quantiles[LEVELS.index(AT_RISK)] - mean, 0.0)
                table["cost_at_risk"] = np.array([at_risk] * (1 + len(LEVELS)) + [defined])
            rows += [(year, name, *row.tolist()) for name, row in table.items() if row[-1] > 0]
        return sorted(rows, key=lambda row: FIGURES.index(row[1]))

    def _of_year(self, year: int) -> Iterator[tuple[str, Floats]]:
        """Lumped payments hide the old debt's principal, and with it most figures, in the years they run."""
        numbers, old = self._numbers, self._numbers.reported
        short = self._balances["short_debt"][year - 1] if year else np.zeros(numbers.scenarios)
        ebitda = old[EBITDA][year] if EBITDA in old else None
        yield "principal_due_short", short
        yield "principal_due_new", self._long("repaid", year)
        on_new = short * (numbers.short_growth[year - 1] - 1)
        if year < len(self._long_interest):
            on_new += self._long_interest[year]
        if np.isnan(old["repaid"][0, 0]):
            yield "interest_on_new_debt", on_new
        if not np.isnan(old["repaid"][year, 0]):
            interest = on_new + old["interest"][year]
            if year < len(old["index_interest"]):
                interest += old["index_interest"][year]
            yield "principal_due_old", old["repaid"][year]
            yield "interest_paid", interest
            yield (
                "average_cost",
                self._ratio(interest, old["earning"][year] + short + self._long("earning", year)),
            )
            if ebitda is not None:
                yield "interest_cover", self._ratio(ebitda, interest)
        if year < numbers.years:
            yield "leverage", self._ratio(self._balances["debt"][year], self._balances["assets"][year])
        if year < numbers.years and not np.isnan(numbers.given["face"][year, 0]):
            face, floating = self._measure("face", year), self._measure("floating_debt", year)
            yield "average_life", self._ratio(self._measure("principal_years", year), face)
            yield "floating_share", self._ratio(floating + self._balances["short_debt"][year], face)
            if "maturing_share" in self._limited:
                yield "maturing_share", self._ratio(self._measure("due_next_year", year), face)
            if ebitda is not None:
                yield "net_debt_to_ebitda", self._ratio(face - self._balances["cash"][year], ebitda)

    def _measure(self, name: str, year: int) -> Floats:
        own = self._numbers.given[name][year] + self._long(name, year)
        return own + self._balances["short_debt"][year] if MEASURES[name].short else own

    def _long(self, name: str, year: int) -> Floats:
        """The new long bonds' part of a measure of principal."""
        bonds = self._numbers.bonds
        if not 0 <= year < bonds.schedules.years:
            return np.broadcast_to(0.0, self._numbers.scenarios)
        return bonds.principal(name, year, self._issues, self._sizes)

    def _ratio(self, top: Floats, bottom: Floats) -> Floats:
        return top / np.where(bottom > LEAST_DIVISOR * self._unit, bottom, np.nan)

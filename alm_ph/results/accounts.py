"""A plan's accounts on some scenarios, fitted or unseen, and the tables that sum them up."""

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.debt.basis_points import basis_point_value
from alm_ph.debt.leaves import Leaves
from alm_ph.debt.limits import limits_of
from alm_ph.parallel.ranks import Ranks
from alm_ph.results.balances import SERIES, Balances
from alm_ph.results.debt_figures import DebtFigures
from alm_ph.results.distribution import Columns, columns_of, distribution_tables
from alm_ph.results.flows import Flows

# As a share of a typical amount. An optimal plan often ends a path at exactly 0, or on a limit, give or take
# the solver.
WITHIN_ROUNDING = 1e-6


class Accounts:
    """One replay of `issues[leaf, decision]` on each rank's `leaves`. Making it is collective.

    `unit` is a typical amount. `penalties` has the expected cost of each of the case's `limits`.
    """

    def __init__(
        self, case: Case, leaves: Leaves, issues: Floats, short: Floats | None, ranks: Ranks, unit: float
    ) -> None:
        self._case, self._ranks, self._flows, self.limits = case, ranks, Flows(case), limits_of(case)
        numbers, rates = leaves.coefficients, np.array([limit.penalty for limit in self.limits])
        series = np.zeros((len(SERIES), numbers.years + 1, numbers.scenarios))
        # By limit and year: the probability of a breach, the expected excess, and its expected cost.
        breaches, debt_sizes = np.zeros((3, len(self.limits), numbers.years)), np.zeros(2)
        long_interest = np.empty((numbers.bonds.schedules.years, numbers.scenarios))
        for block, replay in leaves.replays(issues, short):
            series[:, :-1, block] = measures = replay.measures(SERIES)
            long_interest[:, block] = interest = replay.coefficients.bonds.interest(replay.issues)
            self._flows.add(replay, interest)
            debt = measures[SERIES.index("debt")]
            sizes = [debt.mean(axis=0), basis_point_value(debt, replay.coefficients.short_growth)]
            debt_sizes += sizes @ replay.coefficients.probability
            cash, left = replay.terminal_cash, replay.debt_left()
            series[:, -1, block] = cash, np.zeros_like(left), left, cash + left
            excess, probability = replay.excess(self.limits), replay.coefficients.probability
            breaches[0] += (excess > WITHIN_ROUNDING * unit) @ probability
            breaches[1] += excess @ probability
            breaches[2] += rates[:, None] * ((excess * replay.coefficients.compounding) @ probability)
        self.balances, self._breaches = Balances(numbers.probability, series), ranks.sum(breaches)
        self.penalties = self._breaches[2].sum(axis=1)
        self.average_debt, self.basis_point_value = ranks.sum(debt_sizes).tolist()
        self._figures = DebtFigures(case, leaves, issues, self.balances, long_interest, unit)

    def tables(self) -> dict[str, Columns]:
        """Collective. Those of `result.SUMMARIES`."""
        limits = [
            (year, limit.kind, limit.level, *figures)
            for number, limit in enumerate(self.limits)
            for year, figures in enumerate(self._breaches[:, number].T.tolist())
        ]
        return {
            "limits": columns_of("limits", limits),
            **distribution_tables(self.balances, self._case, self._ranks, self._figures.rows(self._ranks)),
            **self._flows.tables(self._ranks),
        }

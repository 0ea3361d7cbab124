"""What a plan leads to on one rank's scenarios: its figures, and its rows of the result's tables."""

from typing import Any

import numpy as np

from alm_ph.debt.basis_points import debt_and_basis_point
from alm_ph.debt.limits import limits_of
from alm_ph.results.balances import SERIES, Balances
from alm_ph.results.debt_figures import DebtFigures
from alm_ph.results.distribution import Columns, columns_of, distribution_tables
from alm_ph.run.bracket import Plan
from alm_ph.run.local import LocalProblem

# As a share of a typical amount. An optimal plan often ends a path at exactly 0, or on a limit, give or take
# the solver.
WITHIN_ROUNDING = 1e-6
NO_ISSUE = 1e-12


class Outcome:
    """One replay of a plan. Its methods are collective."""

    def __init__(self, problem: LocalProblem, plan: Plan) -> None:
        self._problem, self._plan, self._limits = problem, plan, limits_of(problem.case)
        numbers, rates = problem.coefficients, np.array([limit.penalty for limit in self._limits])
        series = np.zeros((len(SERIES), numbers.years + 1, numbers.scenarios))
        self.balances = Balances(numbers.probability, series)
        # By limit and year: the probability of a breach, the expected excess, and its expected cost.
        self._breaches = np.zeros((3, len(self._limits), numbers.years))
        self._long_interest = np.empty((numbers.bonds.schedules.years, numbers.scenarios))
        self._debt_sizes = np.zeros(2)
        for block, replay in problem.leaves.replays(plan.issues, plan.short_issues):
            series[:, :-1, block] = measures = replay.measures(SERIES)
            self._long_interest[:, block] = replay.coefficients.bonds.interest(replay.issues)
            self._debt_sizes += debt_and_basis_point(replay, measures[SERIES.index("debt")])
            left = replay.debt_left()
            series[:, -1, block] = (
                replay.terminal_cash,
                np.zeros_like(left),
                left,
                replay.terminal_cash + left,
            )
            excess, probability = replay.excess(self._limits), replay.coefficients.probability
            self._breaches[0] += (excess > WITHIN_ROUNDING * problem.unit) @ probability
            self._breaches[1] += excess @ probability
            self._breaches[2] += rates[:, None] * ((excess * replay.coefficients.compounding) @ probability)
        self._breaches = problem.ranks.sum(self._breaches)

    def figures(self) -> dict[str, Any]:
        problem, terminal_cash = self._problem, self.balances["cash"][-1]
        by_scenario = {
            "expected_terminal_cash": np.maximum(terminal_cash, 0),
            "expected_shortfall": np.maximum(-terminal_cash, 0),
            "insolvency_probability": terminal_cash < -WITHIN_ROUNDING * problem.unit,
        }
        figures = {
            name: problem.ranks.total(self.balances.probability @ v) for name, v in by_scenario.items()
        }
        is_leverage = np.array([limit.kind == "leverage" for limit in self._limits], dtype=bool)
        today = dict(zip(self._bond_names(), self._amounts(0, np.array([0]))[0].tolist(), strict=True))
        average_debt, basis_point_value = problem.ranks.sum(self._debt_sizes).tolist()
        return figures | {
            "average_debt": average_debt,
            "basis_point_value": basis_point_value,
            "expected_leverage_penalty": float(self._breaches[2, is_leverage].sum()),
            "expected_limit_penalty": float(self._breaches[2, ~is_leverage].sum()),
            "first_stage": problem.ranks.broadcast(today),
        }

    def distribution_tables(self) -> dict[str, Columns]:
        problem = self._problem
        figures = DebtFigures(problem, self._plan.issues, self.balances, self._long_interest)
        return distribution_tables(self.balances, problem.case, problem.ranks, figures.rows())

    def limits_table(self) -> Columns:
        rows = [
            (year, limit.kind, limit.level, *figures)
            for number, limit in enumerate(self._limits)
            for year, figures in enumerate(self._breaches[:, number].T.tolist())
        ]
        return columns_of("limits", rows)

    def plan_table(self) -> Columns:
        """On the first rank. Each rank gives the nodes whose first scenario is its own."""
        shape, span, names = self._problem.shape, self._problem.span, self._bond_names()
        rows = []
        for year in range(self._problem.coefficients.detailed_years):
            starts = shape.node_starts(year)[:-1]
            probability = np.add.reduceat(shape.probability, starts).tolist()
            first, last = np.searchsorted(starts, [span.start, span.stop]).tolist()
            amounts = self._amounts(year, starts[first:last] - span.start)
            if shape.is_sampled:
                amounts[:, self._short_place] = self._mean_short_debt(year)[first:last]
            nodes, bonds = np.nonzero(amounts)
            issued = zip(
                (first + nodes).tolist(), bonds.tolist(), amounts[nodes, bonds].tolist(), strict=True
            )
            rows += [
                (shape.node_label(year, n), year, names[b], amount, probability[n]) for n, b, amount in issued
            ]
        everyones = (row for part in self._problem.ranks.gather(rows) for row in part)
        return columns_of("plan", sorted(everyones, key=lambda row: row[1]))

    def _mean_short_debt(self, year: int) -> np.ndarray:
        """By node. Sampled paths share only their long issues."""
        shape, span, short = self._problem.shape, self._problem.span, self.balances["short_debt"][year]
        node, count = shape.node_of(year), shape.node_count(year)
        weighted = np.bincount(node[span.start : span.stop], self.balances.probability * short, count)
        means = self._problem.ranks.sum(weighted) / np.bincount(node, shape.probability)
        return means * (means > NO_ISSUE * self._problem.unit)

    @property
    def _short_place(self) -> int:
        return self._problem.case.bond.index(self._problem.case.short_bond)

    def _bond_names(self) -> list[str]:
        return [bond.name for bond in self._problem.case.bond]

    def _amounts(self, year: int, scenarios: np.ndarray) -> np.ndarray:
        """The issues of `year` in these scenarios, as [scenario, bond in the case's order]."""
        problem, bonds = self._problem, self._problem.coefficients.long_bonds
        long = self._plan.issues[problem.leaves.of_scenario[scenarios], year * bonds : (year + 1) * bonds]
        short = self.balances["short_debt"][year, scenarios]
        return np.insert(long, self._short_place, short * (short > NO_ISSUE * problem.unit), axis=1)

"""What a plan leads to on one rank's scenarios: its figures, and its rows of the result's tables."""

from typing import Any

import numpy as np

from alm_ph.debt.basis_points import COMPOUNDING
from alm_ph.results.accounts import WITHIN_ROUNDING, Accounts
from alm_ph.results.distribution import Columns, columns_of
from alm_ph.results.today import today_of
from alm_ph.run.bracket import Plan
from alm_ph.run.local import LocalProblem

NO_ISSUE = 1e-12


class Outcome:
    """One replay of a plan. Its methods are collective."""

    def __init__(self, problem: LocalProblem, plan: Plan) -> None:
        self._problem, self._plan = problem, plan
        self._accounts = Accounts(
            problem.case, problem.leaves, plan.issues, plan.short_issues, problem.ranks, problem.unit
        )
        self.balances = self._accounts.balances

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
        accounts = self._accounts
        is_leverage = np.array([limit.kind == "leverage" for limit in accounts.limits], dtype=bool)
        issues = dict(zip(self._bond_names(), self._amounts(0, np.array([0]))[0].tolist(), strict=True))
        return figures | {
            "average_debt": accounts.average_debt,
            "basis_point_value": accounts.basis_point_value,
            "basis_point_compounding": COMPOUNDING,
            "expected_leverage_penalty": float(accounts.penalties[is_leverage].sum()),
            "expected_limit_penalty": float(accounts.penalties[~is_leverage].sum()),
            "first_stage": problem.ranks.broadcast(issues),
            "today": today_of(problem.case, problem.coefficients),
        }

    def tables(self) -> dict[str, Columns]:
        return {"plan": self._plan_table(), **self._accounts.tables()}

    def _plan_table(self) -> Columns:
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

"""A lower level for the cuts that solves PH's own bundles with their shared issues fixed.

A branch on minimum sizes changes only the limits of shared issues. So the bundles serve every branch, and
the simplex method starts each solve from the last one's basis.
"""

import math
from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.solvers.cuts.master import Cuts
from alm_ph.solvers.cuts.subtrees import FlatSubtrees
from alm_ph.solvers.engines.subproblem import Solvers, Subproblem
from alm_ph.solvers.ph.bundles import HedgedBundle
from alm_ph.solvers.run.bracket import Plan
from alm_ph.solvers.run.run import Run

# The simplex method's time grows faster than a bundle's size.
MOST_SCENARIOS = 32


class _NoDeadline:
    """These solves are short, and a round of cuts needs them all."""

    def seconds_left(self) -> float:
        return math.inf

    def reason_to_stop(self) -> None:
        return None

    def check(self) -> None:
        pass


class SolvedBundles(FlatSubtrees):
    def __init__(self, run: Run, bundles: Sequence[HedgedBundle]) -> None:
        problem = run.problem
        self.leaves = problem.leaves
        self._edges = problem.subtree_leaves[:-1]
        self.probability = np.add.reduceat(self.leaves.probability, self._edges)
        self._unit = problem.unit
        self._shared = problem.shared_decisions
        self._ranks = problem.ranks
        # Every round of planes so far. They hold in all branches.
        self.rounds: list[Floats] = []
        self._issues = [bundle.compiled.issues for bundle in bundles]
        solvers = Solvers(None, ("highs", "piqp"), _NoDeadline(), run.tally)
        self._subproblems = [
            Subproblem(sub.name, sub.program, sub.hedged, sub.scenarios, solvers)
            for sub in (bundle.subproblem for bundle in bundles)
        ]

    @classmethod
    def if_worthwhile(cls, run: Run, bundles: Sequence[HedgedBundle]) -> "SolvedBundles | None":
        problem = run.problem
        has_own_issues = problem.shared_decisions < problem.coefficients.decisions
        is_plain = run.pricing.replay_is_exact and run.options.solver is None
        return (
            cls(run, bundles)
            if is_plain and has_own_issues and problem.layout.size <= MOST_SCENARIOS
            else None
        )

    def cut_at(self, issues: Floats) -> Floats:
        weighted = self.leaves.values(issues) * self.leaves.probability
        return np.add.reduceat(weighted, self._edges) / self.probability

    def improve(
        self, issues: Floats, shared: Floats, cap: float, accuracy: float
    ) -> tuple[Floats, Floats, Floats]:
        found = [
            sub.solve(sub.terms(lower=fixed, upper=fixed))
            for sub, fixed in zip(self._subproblems, shared / self._unit, strict=True)
        ]
        by_scenario = np.vstack([each.x[columns] for each, columns in zip(found, self._issues, strict=True)])
        numbers = self.leaves.coefficients
        plan = (by_scenario[self.leaves.starts] * self._unit).clip(numbers.least_issue, numbers.most_issue)
        heights = np.array([each.value + each.error for each in found]) * self._unit
        slopes = np.array([each.slope for each in found])
        self.rounds.append(Cuts.through(np.arange(len(found)), heights, slopes, shared).planes)
        return plan, self.cut_at(plan), self.rounds[-1]

    def completed(self, issues: Floats) -> Plan:
        """Collective. The best plan that makes the same shared issues."""
        plan, values, _ = self.improve(issues, issues[self._edges, : self._shared], math.inf, 0.0)
        return Plan(self._ranks.total(values @ self.probability), plan)

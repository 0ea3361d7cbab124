"""PH's plans for a customized model, priced by solving the bundles with their shared issues fixed."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.solvers.cuts.unbounded import LEAST_SOLVED_GAIN, blame
from alm_ph.solvers.engines.certificate import Solution
from alm_ph.solvers.engines.highs import Unsolvable
from alm_ph.solvers.engines.program import Terms
from alm_ph.solvers.engines.subproblem import Subproblem, hedged_limits, hedged_part
from alm_ph.solvers.formulation.infeasibility import labelled, refuse_if_infeasible
from alm_ph.solvers.ph.bound import LagrangianBound
from alm_ph.solvers.ph.core import CompiledPH
from alm_ph.solvers.ph.plans import PlanFinder
from alm_ph.solvers.run.bracket import Plan
from alm_ph.solvers.run.clock import Stopped

ITERATIONS_BETWEEN_RAY_CHECKS = 10
# Bundles that are feasible alone may conflict at a shared node. Only the whole tree's LP can show that.
ITERATIONS_BEFORE_FEASIBILITY_CHECK = 5


class CustomizedPlans(PlanFinder):
    def follow(self, ph: CompiledPH) -> None:
        """Give the bundles of a node the same limits on its issues, since a change may differ by scenario."""
        super().follow(ph)
        lower, upper = hedged_limits(ph.subproblems)
        lower, upper = ph.nodes.largest(lower), -ph.nodes.largest(-upper)
        if ph.nodes.expectation((lower > upper).any(axis=1).astype(float)) > 0:
            self._refuse_if_infeasible()
        for sub, least, most in zip(ph.subproblems, np.minimum(lower, upper), upper, strict=True):
            sub.lower, sub.upper = least, most
        self._iterations = 0
        self._earlier_average = np.zeros_like(lower)
        self._refuse_ray(self._earlier_average, np.zeros_like(lower), np.ones_like(lower))

    def after_iteration(self, average: Floats, thorough: bool) -> None:
        if thorough or not self.bracket.has_plan:
            self._offer(average)

    def polish(self, average: Floats, bound: LagrangianBound) -> None:
        best = self.ph.incumbent_issues() if self.bracket.has_plan else average
        if solutions := self._offer((best + bound.proposal) / 2):
            bound.update(solutions)

    def refuse_if_hopeless(self, average: Floats) -> None:
        self._iterations += 1
        if not self.bracket.has_plan and self._iterations == ITERATIONS_BEFORE_FEASIBILITY_CHECK:
            self._refuse_if_infeasible()
        if self.bracket.bound == np.inf and self._iterations % ITERATIONS_BETWEEN_RAY_CHECKS == 0:
            self._refuse_ray(average - self._earlier_average, self.ph.get("W"), self.ph.get("rho"))
            self._earlier_average = average

    def _offer(self, hedged: Floats) -> list[Solution] | None:
        ph = self.ph
        unit = self.problem.unit
        if solutions := self._dive(ph.subproblems, hedged, ph.get("W"), ph.get("rho")):
            pairs = zip(ph.bundles, solutions, strict=True)
            short = np.vstack([found.x[bundle.compiled.short_issues] for bundle, found in pairs])
            issues = self.issues_in(solutions) * unit, np.maximum(short.T, 0) * unit
            self.bracket.offer_plan(Plan(self._value_of(solutions) * unit, *issues))
        return solutions

    def _value_of(self, solutions: Sequence[Solution]) -> float:
        return self.ph.nodes.expectation(np.array([found.value for found in solutions]))

    def _refuse_if_infeasible(self) -> None:
        ranks = self.problem.ranks
        mine = []
        with suppress(Stopped):
            mine = labelled(self.ph.models, self.problem.span)
        whole = [scenario for part in ranks.gather(mine) for scenario in part]
        ranks.on_first(lambda: refuse_if_infeasible(whole, self.problem.unit) if whole else None)

    def _refuse_ray(self, direction: Floats, price: Floats, rho: Floats) -> None:
        """Raise `Unbounded` if the objective grows without limit along or near `direction`."""
        cones = [
            Subproblem(
                f"{sub.name}-cone", bundle.compiled.recession(), sub.hedged, sub.scenarios, sub.solvers
            )
            for bundle, sub in zip(self.ph.bundles, self.ph.subproblems, strict=True)
        ]
        largest = max(self.problem.ranks.gather_all(float(direction.max())))
        scaled = np.clip(direction / max(largest, 1.0), 0, np.array([cone.upper for cone in cones]))
        solutions = self._dive(cones, scaled, price, rho)
        if solutions and self._value_of(solutions) > LEAST_SOLVED_GAIN:
            raise blame(self.problem, self.issues_in(solutions), self.pricing)

    def _dive(
        self, subproblems: Sequence[Subproblem], centre: Floats, price: Floats, rho: Floats
    ) -> list[Solution] | None:
        """Fix the shared years one after another at the bundles' average. None if a bundle has no solution.

        Fixing all years at once could be infeasible. With the earlier years fixed, one year's average is
        feasible, because the feasible set is convex.
        """
        nodes = self.ph.nodes
        lower, upper = hedged_limits(subproblems)
        solutions: list[Solution] = []
        for year in range(nodes.years):
            fixed = slice(year * nodes.per_node, (year + 1) * nodes.per_node)
            lower[:, fixed] = upper[:, fixed] = np.clip(centre, lower, upper)[:, fixed]
            free = lower < upper
            terms = Terms(price * free, rho * free, centre, lower.copy(), upper.copy())
            solutions = []
            try:
                for i, sub in enumerate(subproblems):
                    solutions.append(sub.solve(terms.of(i)))
            except (Unsolvable, Stopped):
                solutions = []
            if nodes.expectation(np.full(len(subproblems), float(not solutions))) > 0:
                return None
            centre = nodes.mean(hedged_part(subproblems, solutions))
        return solutions

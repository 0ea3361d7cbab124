"""PH's plans for the model as shipped, which the replay prices."""

import math

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.methods.cuts.subtrees import Subtrees
from alm_ph.methods.cuts.unbounded import require_bounded
from alm_ph.methods.ph.bound import LagrangianBound
from alm_ph.methods.ph.plans import PlanFinder
from alm_ph.methods.ph.polishing import PolishingCuts
from alm_ph.run.bracket import Plan
from alm_ph.run.checkpoint import Arrays
from alm_ph.run.run import Run

# PH circles the optimum, so a point between the incumbent and a new plan is often better than both.
STEPS = (1.0, 0.5, 0.25, 0.1, 0.03)
# An issue below this share of a typical amount is an interior-point solver's way of saying 0.
DUST = 1e-6
# Polishing solves to a share ACCURACY of the gap that is left, with the relative gap capped at WIDEST_GAP.
ACCURACY = 0.1
WIDEST_GAP = 1e-2
# Larger bundles make an iteration dearer, so they get more tries at polishing between iterations.
SCENARIOS_PER_TRY = 32
MOST_TRIES = 16


class ReplayedPlans(PlanFinder):
    _subtrees: Subtrees | None = None
    _cuts: PolishingCuts | None = None

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        if run.bracket.bound == np.inf:
            require_bounded(run.problem, run.pricing)

    def finishes_alone(self) -> bool:
        """A branch starts near its parent's plan, so polishing solves it faster than models can be built."""
        options = self.run.options
        if not (options.polish and self.run.is_later_branch) or options.runs_extensions:
            return False
        self._cuts = PolishingCuts(self.run)
        self.run.checkpoints.method_state = self.state
        while True:
            self._cuts.improve()
            if self.run.end_iteration({}):
                return True

    def state(self) -> Arrays:
        return {} if self._cuts is None else self._cuts.state()

    def after_iteration(self, average: Floats, thorough: bool) -> None:
        self._offer(average)

    def after_bound(self, proposal: Floats) -> None:
        self._offer(proposal)

    def polish(self, average: Floats, bound: LagrangianBound) -> None:
        """Try the incumbent's shared issues, then some midway from there to the bound's proposal."""
        if self.problem.shape.is_sampled:  # every long issue is hedged, so nothing lies below
            self._cuts = self._cuts or PolishingCuts(self.run)
            self._cuts.improve()
            return
        self._optimize_below(self.ph.incumbent_issues(), bound)
        for _ in range(min(math.ceil(self.problem.layout.size / SCENARIOS_PER_TRY), MOST_TRIES)):
            if self.bracket.is_closed or self.run.must_stop():
                break
            self._optimize_below((self.ph.incumbent_issues() + bound.proposal) / 2, bound)

    def _offer(self, hedged: Floats) -> None:
        """The plan with `hedged` in the shared years, and each bundle's own later issues."""
        plan = self.issues_in(self.ph.solutions)
        best = self.bracket.incumbent.issues
        plan[:, : hedged.shape[1]] = np.repeat(hedged, np.diff(self.problem.subtree_leaves), axis=0)
        plan = np.where(plan < DUST, 0, plan) * self.problem.unit
        for step in STEPS:
            self.bracket.offer_plan(self.pricing.price((1 - step) * best + step * plan))

    def _optimize_below(self, hedged: Floats, bound: LagrangianBound) -> None:
        """Fix the shared issues and optimize the later ones, by cuts, which beat the bundles' own solver."""
        problem = self.problem
        bracket = self.bracket
        numbers = self.problem.coefficients
        start = bracket.incumbent.issues
        cap = bound.reach * problem.unit
        width = problem.shared_decisions
        if self._subtrees is None:
            self._subtrees = Subtrees(problem)
            self._subtrees.cut_at(start)
            self._subtrees.cut_at((start + cap).clip(max=numbers.most_issue))
        left = min(bracket.width, WIDEST_GAP * max(abs(bracket.objective), problem.unit))
        accuracy = ACCURACY * max(left, bracket.tolerance)
        shared = (hedged * problem.unit).clip(numbers.least_issue[:width], numbers.most_issue[:width])
        issues, values, planes = self._subtrees.improve(start, shared, cap, accuracy)
        bracket.offer_plan(Plan(problem.ranks.total(values @ self._subtrees.probability), issues))
        bound.add_planes(planes)

"""PH's Lagrangian bound.

For multipliers W with mean zero at every node, L(W) = Σ p max [f(x) − W·x] bounds the optimum. Each solve
of a subproblem, proximal or not, gives that maximum for one W: the slopes of f at its solution. A small
LP finds the mixture of the multipliers seen so far that has mean zero and the least L. So the bound is never
worse than that of any one iteration, and it stays finite where a bundle alone is unbounded.
"""

import time
from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.solvers.cuts.master import Cuts, top_master
from alm_ph.solvers.engines.certificate import Solution
from alm_ph.solvers.engines.subproblem import hedged_part
from alm_ph.solvers.ph.core import CompiledPH
from alm_ph.solvers.run.checkpoint import Arrays

# Lagrangian solves cap each issue at this many times the largest one seen, which keeps them finite. The cap's
# dual price goes into their slopes, so the bound stays valid. The master's cap is larger by the same factor.
TRUST_REGION = 30.0
IDLE_SOLVES_BEFORE_DROP = 20


class LagrangianBound:
    """The best mixture of multipliers. After `update`, `proposal` holds the issues that attain its bound."""

    def __init__(self, ph: CompiledPH) -> None:
        self._ph = ph
        self._problem = ph.problem
        self._bracket = ph.run.bracket
        self._largest_issue = ph.problem.typical_issue / ph.unit
        self.proposal = ph.incumbent_issues()
        self.is_proven = False
        self._collected: list[Floats] = []
        self.seconds = 0.0
        self.message_bytes = 0
        limits = ph.problem.ranks.gather(np.array([(sub.lower, sub.upper) for sub in ph.subproblems]))
        self._master = None
        if ph.problem.ranks.is_first:
            lower, upper = np.concatenate(limits).swapaxes(0, 1) * ph.unit
            self._master = top_master(ph.problem, (lower, upper), IDLE_SOLVES_BEFORE_DROP)
        saved = ph.run.checkpoints.resumed
        if self._master is not None and "cuts.leaf" in saved and ph.run.pricing.replay_is_exact:
            self._master.add(Cuts.from_arrays(saved, "cuts"))

    @property
    def reach(self) -> float:
        """The largest issue in the trust region."""
        return TRUST_REGION * self._largest_issue

    def solve_lagrangian(self) -> list[Solution]:
        """The subproblems at the current W, with no proximal term."""
        ph = self._ph
        return [
            ph.solve_bundle(bundle, sub.terms(price=price, upper=np.minimum(sub.upper, self.reach)))
            for bundle, sub, price in zip(ph.bundles, ph.subproblems, ph.get("W"), strict=True)
        ]

    def update(self, solutions: Sequence[Solution]) -> None:
        """Add one solution of each of this rank's bundles to the mixture, and offer the bound."""
        self.collect(solutions)
        self._mix()

    def collect(self, solutions: Sequence[Solution]) -> None:
        """Keep these solutions' multipliers for the next `update`."""
        ph, problem = self._ph, self._problem
        pairs = zip(ph.solutions, ph.bundles, strict=True)
        largest = max(found.x[bundle.compiled.issues].max(initial=0) for found, bundle in pairs)
        values = np.array([found.value + found.error for found in solutions]) * ph.unit
        by_rank = problem.ranks.gather_all((float(largest), np.isfinite(values).all()))
        seen, complete = zip(*by_rank, strict=True)
        self._largest_issue = max(self._largest_issue, *seen)
        if all(complete):
            slopes = np.array([found.slope for found in solutions])
            issues = hedged_part(ph.subproblems, solutions)
            cuts = Cuts.through(np.array(problem.subtrees), values, slopes, issues * ph.unit)
            self._collected.append(cuts.planes)

    def add_planes(self, planes: Floats) -> None:
        """As `update`, from a plane above each bundle's value."""
        self._collected.append(planes)
        self._mix()

    def _mix(self) -> None:
        if not self._collected:
            return
        problem = self._problem
        parts = problem.ranks.gather(self._collected)
        answers = None
        self._collected = []
        if self._master is not None:
            began = time.perf_counter()
            bundles = np.arange(problem.layout.subtrees)
            cuts = Cuts.join([Cuts(bundles, np.vstack(planes)) for planes in zip(*parts, strict=True)])
            self._master.add(cuts)
            solution = self._master.solve(TRUST_REGION * self.reach * problem.unit)
            issues = np.minimum(solution.issues / problem.unit, self.reach)
            proposals = np.split(issues, problem.layout.rank_starts[1:-1])
            answers = [(part, np.inf if solution.needs_cap else solution.value) for part in proposals]
            self.seconds += time.perf_counter() - began
            self.message_bytes += cuts.planes.nbytes + solution.issues.nbytes
        self.proposal, bound = problem.ranks.scatter(answers)
        self.is_proven = bound < np.inf
        self._bracket.offer_bound(bound)

    def state(self) -> Arrays:
        return {} if self._master is None else self._master.cuts.to_arrays("cuts")

"""PH's Lagrangian bound.

For multipliers W with mean zero at every node, L(W) = Σ p max [f(x) − W·x] bounds the optimum. Each
subproblem solve, proximal or not, shows that maximum exactly for the multipliers that are its slopes. A small
LP finds the mixture of the multipliers seen so far that has mean zero and the least L. So the bound is never
worse than that of any one iteration, and it stays finite where a bundle alone is unbounded.
"""

import time
from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.solvers.checkpoint import Arrays
from alm_ph.solvers.engines import Solution
from alm_ph.solvers.master import Cuts, top_master
from alm_ph.solvers.ph_core import CompiledPH
from alm_ph.solvers.subproblem import hedged_part

# Lagrangian solves are kept finite by a box this many times the issues seen. Its price goes into their
# slopes, so it never enters the bound. The LP's own working cap lies as far out again.
BOX = 30.0
IDLE_SOLVES_BEFORE_DROP = 20


class LagrangianBound:
    """After `update`, `proposal` holds the hedged issues at which the bound is attained."""

    def __init__(self, ph: CompiledPH) -> None:
        self._ph, share = ph, ph.tracker.share
        self._reach = share.typical_issue() / share.unit
        self.proposal: Floats = np.zeros(0)
        self.is_proven = False
        self.seconds, self.message_bytes = 0.0, 0
        limits = share.ranks.gather(np.array([(sub.lower, sub.upper) for sub in ph.subproblems]) * share.unit)
        self._master = top_master(share, tuple(np.concatenate(limits).swapaxes(0, 1))) if limits else None
        saved = ph.tracker.resumed
        if self._master is not None and saved and ph.tracker.options.customize is None:
            self._master.add(Cuts.from_arrays(saved, "cuts"))

    @property
    def box(self) -> float:
        return BOX * self._reach

    def solve_lagrangian(self) -> list[Solution]:
        """The subproblems at the current W, with no proximal term."""
        ph, box = self._ph, self.box
        return [
            ph.solve_subproblem(sub, sub.terms(price=price, upper=np.minimum(sub.upper, box)))
            for sub, price in zip(ph.subproblems, ph.get("W"), strict=True)
        ]

    def update(self, solutions: Sequence[Solution]) -> None:
        """Add one solution of each of this rank's bundles to the mixture, and offer the bound."""
        ph, share = self._ph, self._ph.tracker.share
        largest = max(
            found.x[bundle.issues].max(initial=0)
            for found, bundle in zip(ph.solutions, ph.bundles, strict=True)
        )
        self._reach = max(self._reach, *share.ranks.gather_all(float(largest)))
        values = np.array([found.value + found.error for found in solutions]) * share.unit
        slopes = np.array([found.slope for found in solutions])
        issues = hedged_part(ph.subproblems, solutions)
        self.add_planes(Cuts.through(np.array(share.subtrees), values, slopes, issues * share.unit).planes)

    def add_planes(self, planes: Floats) -> None:
        """As `update`, from a plane above each bundle's value."""
        share = self._ph.tracker.share
        parts, answers = share.ranks.gather(planes), None
        if self._master is not None:
            began, cuts = time.perf_counter(), Cuts(np.arange(share.layout.subtrees), np.vstack(parts))
            self._master.add(cuts)
            solution = self._master.solve(BOX * self.box * share.unit)
            self._master.drop_slack_cuts(IDLE_SOLVES_BEFORE_DROP)
            proposals = np.split(
                np.minimum(solution.issues / share.unit, self.box), share.layout.rank_starts[1:-1]
            )
            answers = [(part, np.inf if solution.needs_cap else solution.value) for part in proposals]
            self.seconds += time.perf_counter() - began
            self.message_bytes += cuts.planes.nbytes + solution.issues.nbytes
        self.proposal, bound = share.ranks.scatter(answers)
        self.is_proven = bound < np.inf
        self._ph.tracker.offer_bound(bound)

    def state(self) -> Arrays:
        return {} if self._master is None else self._master.cuts.to_arrays("cuts")

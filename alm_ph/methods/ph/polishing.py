"""Polishing PH's plan with the L-shaped method's cuts, on sampled paths and in later branches."""

from dataclasses import replace

import numpy as np

from alm_ph.methods.cuts.ascent import climb_from_incumbent
from alm_ph.methods.cuts.cutting_planes import CuttingPlanes
from alm_ph.methods.lshaped import PARTS_OF_A_SAMPLE
from alm_ph.run.bracket import Plan
from alm_ph.run.checkpoint import Arrays
from alm_ph.run.local import LocalProblem
from alm_ph.run.run import Run

# On sampled paths, this many rounds of cuts cost about as much as one iteration of PH.
MOST_ROUNDS = 150
SAVED_STARTS = "top_cuts.starts"


class PolishingCuts:
    """Cutting planes that start from the run's best plan, and from any cuts that it has inherited."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._problem = run.problem
        saved = run.checkpoints.resumed
        if run.problem.shape.is_sampled:
            self._problem = _with_bundles_joined(run.problem)
            climb_from_incumbent(run)
        start = run.bracket.incumbent.issues[run.problem.leaves.of_scenario[self._problem.leaves.starts]]
        still_fit = np.array_equal(saved.get(SAVED_STARTS, []), self._problem.layout.starts)
        self._planes = CuttingPlanes(self._problem, start, saved if still_fit else None)
        self._planes.capped_bound = run.bracket.bound

    def improve(self) -> None:
        """Collective. Offer the run plans and bounds until it has enough, or for `MOST_ROUNDS`."""
        run, planes = self._run, self._planes
        rows = self._problem.leaves.of_scenario[run.problem.leaves.starts]
        for _ in range(MOST_ROUNDS):
            if run.bracket.is_closed or run.must_stop():
                return
            planes.step(run.bracket.tolerance)
            run.bracket.offer_plan(Plan(planes.objective, planes.issues[rows]))
            run.bracket.offer_bound(planes.bound)

    def state(self) -> Arrays:
        starts = {SAVED_STARTS: self._problem.layout.starts} if self._problem.ranks.is_first else {}
        return self._planes.state() | starts


def _with_bundles_joined(problem: LocalProblem) -> LocalProblem:
    """The same paths on the same ranks, in fewer subtrees. A master with a leaf for each bundle is slow."""
    layout, shape = problem.layout, problem.shape
    firsts = layout.starts[:-1]
    rank_firsts = layout.starts[layout.rank_starts]
    node = shape.node_of(layout.shared_years - 1)[firsts]
    part = firsts * PARTS_OF_A_SAMPLE // shape.scenarios
    starts = np.union1d(firsts[np.diff(node + part, prepend=-1) > 0], rank_firsts)
    joined = replace(layout, starts=starts, rank_starts=np.searchsorted(starts, rank_firsts))
    return replace(problem, layout=joined)

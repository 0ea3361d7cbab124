"""Polishing: try shared issues near the best plan, with each bundle's later issues optimized again.

A try either improves the plan or shows the bound where it is loose, which cuts short the tail in which PH
circles the optimum. PH's own iterates never depend on it.
"""

from alm_ph.arrays import Floats
from alm_ph.solvers.ph_bound import LagrangianBound
from alm_ph.solvers.ph_core import CompiledPH
from alm_ph.solvers.ph_plans import best_hedged, offer_solved
from alm_ph.solvers.ph_steering import Steering
from alm_ph.solvers.subtrees import Subtrees

# Tries are solved to this share of the gap that is left. A relative gap counts as no wider than the second.
ACCURACY, WIDEST_GAP = 0.1, 1e-2


class Polish:
    def __init__(self, ph: CompiledPH, steering: Steering, bound: LagrangianBound) -> None:
        self._ph, self._steering, self._bound = ph, steering, bound
        self._subtrees: Subtrees | None = None

    def run(self) -> None:
        """Try the best plan's shared issues, then those midway from there to the bound's proposal."""
        ph, tracker, nodes = self._ph, self._ph.tracker, self._steering.nodes
        if tracker.options.customize is None:
            self._try_on_the_replay(best_hedged(ph, nodes))
            if not tracker.gap_is_closed:
                self._try_on_the_replay((best_hedged(ph, nodes) + self._bound.proposal) / 2)
            return
        best = best_hedged(ph, nodes) if tracker.has_plan else self._steering.average
        if solutions := offer_solved(ph, nodes, (best + self._bound.proposal) / 2):
            self._bound.update(solutions)

    def _try_on_the_replay(self, hedged: Floats) -> None:
        """The L-shaped method's subtree masters do this far quicker than the bundles' own solver."""
        tracker, share = self._ph.tracker, self._ph.tracker.share
        data, cap, width = share.data, self._bound.box * share.unit, share.shared_decisions
        if self._subtrees is None:
            self._subtrees = Subtrees(share)
            self._subtrees.cut_at(tracker.issues)
            self._subtrees.cut_at((tracker.issues + cap).clip(max=data.most_issue))
        left = min(tracker.bound - tracker.objective, WIDEST_GAP * max(abs(tracker.objective), share.unit))
        accuracy = ACCURACY * max(left, tracker.tolerance)
        shared = (hedged * share.unit).clip(data.least_issue[:width], data.most_issue[:width])
        issues, values, planes = self._subtrees.improve(tracker.issues, shared, cap, accuracy)
        tracker.offer_plan(share.ranks.total(values @ self._subtrees.probability), issues)
        self._bound.add_planes(planes)

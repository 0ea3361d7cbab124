"""The upper level of the L-shaped method: a top master over the shared years, on the first rank."""

import math
import time

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.solvers.checkpoint import Arrays
from alm_ph.solvers.master import Cuts, top_master
from alm_ph.solvers.share import Share
from alm_ph.solvers.subtrees import Subtrees

FIRST_CAP, CAP_GROWTH = 4.0, 10.0
# The cap grows once the capped problem is solved to this relative gap and the cap still has a price.
GAP_TO_GROW_CAP = 1e-2
# Subtrees are solved to this share of the whole gap: more is wasted on a point that will move.
SUBTREE_ACCURACY = 0.3
IDLE_SOLVES_BEFORE_DROP = 10


class CuttingPlanes:
    """Each `step` improves `issues` and `objective`, or `bound`.

    The masters work under a cap on issues. `bound` takes the top master's value only when the cap has no
    price in it: by LP duality the value then holds with no cap at all.
    """

    def __init__(self, share: Share, start: Floats, saved: Arrays | None = None) -> None:
        data, shared = share.data, share.shared_decisions
        self._subtrees = Subtrees(share)
        limits = data.least_issue[:shared], data.most_issue[:shared]
        self._top = top_master(share, limits) if share.ranks.is_first else None
        self.restart(share, start)
        largest = max(share.ranks.gather_all(float(start.max(initial=0))))
        self.cap, self.cap_growths = max(FIRST_CAP * share.typical_issue(), 2 * largest), 0
        if saved:
            self._load(saved)
        self._subtrees.cut_at(np.minimum(start + self.cap, data.most_issue))

    def restart(self, share: Share, start: Floats) -> None:
        """Go on with `share`, whose values must nowhere exceed the earlier one's, so that all cuts hold."""
        self.share, self._subtrees.data = share, share.data
        self.issues, self.objective = start, share.price(start)
        self.bound = self.capped_bound = math.inf
        self._query = share.shared_issues(start)
        self._subtrees.cut_at(start)

    def step(self, tolerance: float) -> dict[str, float]:
        """One round trip between the levels. `tolerance` is the absolute gap aimed at."""
        share, ranks = self.share, self.share.ranks
        gap = self.capped_bound - self.objective if self.capped_bound < math.inf else self._size()
        accuracy = SUBTREE_ACCURACY * max(gap, tolerance)
        began = time.perf_counter()
        issues, values, planes = self._subtrees.improve(self.issues, self._query, self.cap, accuracy)
        busy = time.perf_counter() - began
        value = ranks.total(values @ self._subtrees.probability)
        if value > self.objective:
            self.issues, self.objective = issues, value

        reports = ranks.gather((planes, busy))
        began = time.perf_counter()
        answers = self._solve_top([part for part, _ in reports], tolerance) if ranks.is_first else None
        top_seconds = time.perf_counter() - began
        proposal, self.capped_bound, self.bound, cap = ranks.scatter(answers)
        self.cap, self.cap_growths = cap, self.cap_growths + (cap > self.cap)
        self._query = (share.shared_issues(self.issues) + proposal) / 2
        return {
            "working_cap": cap,
            "subproblem_seconds": sum(seconds for _, seconds in reports),
            "master_seconds": top_seconds,
            "message_bytes": share.layout.subtrees * (planes[0].nbytes + proposal[0].nbytes),
        }

    def state(self) -> Arrays:
        state = self._subtrees.state()
        if self._top is not None:
            state |= self._top.cuts.to_arrays("top_cuts") | {"cap": np.array([self.cap])}
        return state

    def _load(self, saved: Arrays) -> None:
        self._subtrees.load(saved)
        self.cap = max([self.cap, *saved.get("cap", [])])
        if self._top is not None and "cap" in saved:
            self._top.add(Cuts.from_arrays(saved, "top_cuts"))

    def _solve_top(self, planes: list[Floats], tolerance: float) -> list[tuple[Floats, float, float, float]]:
        assert self._top is not None
        layout, cap, bound = self.share.layout, self.cap, self.bound
        self._top.add(Cuts(np.arange(layout.subtrees), np.vstack(planes)))
        solution = self._top.solve(cap)
        if not solution.needs_cap:
            bound = min(bound, solution.value)
        elif solution.value - self.objective <= max(GAP_TO_GROW_CAP * self._size(), tolerance):
            cap *= CAP_GROWTH
            solution = self._top.solve(cap)
        self._top.drop_slack_cuts(IDLE_SOLVES_BEFORE_DROP)
        parts = np.split(solution.issues, layout.rank_starts[1:-1])
        return [(part, solution.value, bound, cap) for part in parts]

    def _size(self) -> float:
        return max(abs(self.objective), self.share.unit)

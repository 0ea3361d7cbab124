"""`--method lshaped`: nested cutting planes on the replay, with no Pyomo model."""

import numpy as np

from alm_ph.errors import SolverError
from alm_ph.solvers.cutting_planes import CuttingPlanes
from alm_ph.solvers.share import Share
from alm_ph.solvers.tracker import Tracker
from alm_ph.solvers.unbounded import require_bounded

# A cap that binds once is common, and cheaper to raise than to explain.
GROWTHS_BEFORE_RAY_SEARCH = 2
MOST_GROWTHS = 12


def solve_lshaped(tracker: Tracker, earlier: CuttingPlanes | None) -> CuttingPlanes | None:
    """Returns its masters, which a later solve of the same problem can pass as `earlier`."""
    share = tracker.share
    if tracker.start():
        return earlier
    if earlier is not None and _cuts_still_hold(earlier.share, share):
        planes = earlier
        planes.restart(share, tracker.issues)
    else:
        planes = CuttingPlanes(share, tracker.issues, tracker.resumed)
    tracker.method_state = planes.state
    tracker.facts["build_seconds"] = tracker.seconds

    known_bounded = False
    while True:
        details = planes.step(tracker.tolerance)
        if planes.cap_growths >= GROWTHS_BEFORE_RAY_SEARCH and not known_bounded:
            require_bounded(share)
            known_bounded = True
        if planes.cap_growths > MOST_GROWTHS:
            raise SolverError(
                f"issues of {planes.cap:.3g} still raise the objective, so the case is unbounded or too "
                "nearly so to solve. Add a leverage penalty or max_issue."
            )
        tracker.offer_plan(planes.objective, planes.issues)
        tracker.offer_bound(planes.bound)
        if tracker.end_iteration(details):
            return planes


def _cuts_still_hold(before: Share, now: Share) -> bool:
    """Raising a penalty only lowers values, so whatever lay above them still does."""
    old, new = before.data.objective, now.data.objective
    return (
        before.layout is now.layout
        and before.unit == now.unit
        and np.array_equal(before.data.least_issue, now.data.least_issue)
        and np.array_equal(before.data.most_issue, now.data.most_issue)
        and np.array_equal(before.data.minimum_cash, now.data.minimum_cash)
        and old.leverage_targets == new.leverage_targets
        and new.insolvency_penalty >= old.insolvency_penalty
        and bool(np.greater_equal(new.leverage_penalties, old.leverage_penalties).all())
    )

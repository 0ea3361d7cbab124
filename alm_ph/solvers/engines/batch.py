"""Solving many small subproblems together, which saves the overhead of a solver call for each."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from alm_ph.arrays import Bools
from alm_ph.solvers.engines.certificate import Solution, certified_parts
from alm_ph.solvers.engines.newton import Newton
from alm_ph.solvers.engines.program import Parts, Terms
from alm_ph.solvers.engines.subproblem import Subproblem

# A larger subproblem changes too much between iterations, and its Newton matrix fills in.
MOST_SCENARIOS = 4
# Enough to hide SciPy's overhead, and few enough that one slow part holds up few others.
COLUMNS_PER_BATCH = 40_000
# A part that failed sits out 1, 3, 7, ... solves, up to this many, so that a hopeless one costs little.
LONGEST_REST = 31
# Newton's tiny curvature biases an answer that has moved far, so a second try starts from that answer.
TRIES = 2


class Batch:
    """Consecutive subproblems from number `first` on, in one `Newton`."""

    def __init__(self, subproblems: Sequence[Subproblem], first: int) -> None:
        self.members = slice(first, first + len(subproblems))
        self._solvers = subproblems[0].solvers
        self._parts = Parts.of([sub.program for sub in subproblems])
        starts = self._parts.column_starts
        self._hedged = np.array([sub.hedged for sub in subproblems]) + starts[:-1, None]
        self._newton = Newton(self._parts, self._hedged.ravel())
        self._rest, self._next_rest = np.zeros((2, len(subproblems)), dtype=int)
        self._is_warm = np.zeros(len(subproblems), dtype=bool)

    def solve(self, terms: Terms, latest: Sequence[Solution]) -> list[Solution | None]:
        """`terms` has a row for each member. A member with no answer that passes the check gets None."""
        found: list[Solution | None] = [None] * len(latest)
        wanted = self._rest == 0
        self._rest = np.maximum(self._rest - 1, 0)
        # SuperLU raises on a pivot of 0.
        with np.errstate(all="ignore"), suppress(RuntimeError):
            self._warm_up(latest, wanted & ~self._is_warm)
            self._try(terms.map(np.ravel), wanted.copy(), found)
        self._is_warm = np.array([one is not None for one in found])
        failed = wanted & ~self._is_warm
        self._rest[failed] = self._next_rest[failed]
        self._next_rest[failed] = np.minimum(2 * self._next_rest[failed] + 1, LONGEST_REST)
        self._next_rest[self._is_warm] = 0
        self._solvers.tally.count_answers("newton", int(self._is_warm.sum()))
        return found

    def _warm_up(self, latest: Sequence[Solution], cold: Bools) -> None:
        if cold.any():
            x, duals = zip(*((one.x, one.duals) for one in latest), strict=True)
            self._newton.start_from(np.concatenate(x), np.concatenate(duals), cold)

    def _try(self, terms: Terms, left: Bools, found: list[Solution | None]) -> None:
        for _ in range(TRIES):
            if not left.any():
                return
            answers = certified_parts(self._parts, self._hedged, terms, *self._newton.solve(terms, left))
            for member in np.flatnonzero(left).tolist():
                answer = answers[member]
                if isinstance(answer, Solution):
                    found[member] = answer
                    left[member] = False


class Batches:
    """A first try at all of a rank's subproblems, made if all are small and `--solver` is not given."""

    def __init__(self, subproblems: Sequence[Subproblem]) -> None:
        self._count = len(subproblems)
        self._solvers = subproblems[0].solvers
        self.are_used = not self._solvers.order[0].is_outside and all(
            sub.scenarios <= MOST_SCENARIOS and not sub.is_contradictory for sub in subproblems
        )
        self._batches = list(_in_batches(subproblems)) if self.are_used else []

    def solve(self, terms: Terms, latest: Sequence[Solution]) -> list[Solution | None]:
        """Start from each subproblem's `latest` solution. Those that get None must be solved one by one."""
        found: list[Solution | None] = [None] * self._count
        for batch in self._batches:
            if latest and not self._solvers.deadline.reason_to_stop():
                found[batch.members] = batch.solve(terms.of(batch.members), latest[batch.members])
        return found


def _in_batches(subproblems: Sequence[Subproblem]) -> Iterator[Batch]:
    size = max(COLUMNS_PER_BATCH // max(len(sub.program.gain) for sub in subproblems), 1)
    for first in range(0, len(subproblems), size):
        yield Batch(subproblems[first : first + size], first)

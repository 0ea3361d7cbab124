"""HiGHS as the solver of a whole LP."""

import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.solvers.engines.highs import BY_ROWS, Status, new_highs
from alm_ph.solvers.engines.program import LinearProgram, Segmented, Terms, Unsolved

SECONDS_BETWEEN_CHECKS = 0.1
# HiGHS may give up on larger costs. They are scaled down only then, since that blurs the small ones.
LARGEST_SAFE_COST = 1e5
VERDICTS = {
    Status.kInfeasible: "infeasible",
    Status.kUnbounded: "unbounded",
    Status.kUnboundedOrInfeasible: "infeasible or unbounded",
}


class HighsEngine:
    """HiGHS on a piecewise-linear proximal term, because its QP solver loops even on tiny subproblems."""

    def __init__(
        self,
        program: LinearProgram,
        hedged: Ints,
        weight: float,
        algorithm: str,
        must_stop: Callable[[], Any],
    ) -> None:
        self._segmented = Segmented(program, hedged)
        self._shape = program.matrix.shape
        self._weight = weight
        self._algorithm = algorithm
        self._must_stop = must_stop
        self._next_check = 0.0

    def solve(self, terms: Terms) -> tuple[Floats, Floats]:
        program = self._segmented.with_terms(terms)
        try:
            return self._solve(program, self._weight)
        except Unsolved as failure:
            largest = np.abs(program.gain).max()
            if failure.verdict or self._must_stop() or self._weight * largest <= LARGEST_SAFE_COST:
                raise
            return self._solve(program, LARGEST_SAFE_COST / largest)

    def _solve(self, program: LinearProgram, weight: float) -> tuple[Floats, Floats]:
        highs = load_into_highs(program, weight)
        highs.setOptionValue("solver", self._algorithm)
        # At the default, the costs of very unlikely scenarios would pass for zero.
        highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        highs.cbSimplexInterrupt += self._check
        highs.cbIpmInterrupt += self._check
        highs.run()
        if (status := highs.getModelStatus()) != Status.kOptimal:
            raise Unsolved(f"{self._algorithm}: {highs.modelStatusToString(status)}", VERDICTS.get(status))
        solution = highs.getSolution()
        (rows, columns) = self._shape
        return np.array(solution.col_value[:columns]), np.array(solution.row_dual[:rows]) / -weight

    def _check(self, event: Any) -> None:
        if time.perf_counter() >= self._next_check:
            self._next_check = time.perf_counter() + SECONDS_BETWEEN_CHECKS
            if self._must_stop():
                event.interrupt()


def load_into_highs(program: LinearProgram, weight: float = 1.0) -> highspy.Highs:
    """The LP as a minimization of −`weight` × its gain, without the offset."""
    matrix = program.matrix
    highs = new_highs()
    rows, columns = matrix.shape
    limits = program.lower, program.upper, program.row_lower, program.row_upper
    entries = matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, dtype=np.int32)
    highs.passModel(columns, rows, matrix.nnz, *BY_ROWS, -weight * program.gain, *limits, *entries)
    return highs

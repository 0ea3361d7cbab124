"""A compiled LP kept in a solver, with others to fall back on."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.formulation.matrix import LinearProgram
from alm_ph.solvers.engines import (
    CAUTIOUS_PIQP,
    Engine,
    PiqpEngine,
    Solution,
    Terms,
    Unsolved,
    load_into_highs,
)
from alm_ph.solvers.highs import unsolved
from alm_ph.solvers.pyomo_engine import PyomoEngine


class Subproblem:
    """A solve returns a fresh, optimal solution or raises. So no stale value can reach the bound."""

    def __init__(
        self,
        name: str,
        program: LinearProgram,
        hedged: Ints,
        scenarios: int,
        solver: str | None,
        failure_folder: Path | None,
    ) -> None:
        self.name, self.hedged, self._failure_folder = name, hedged, failure_folder
        self.lower, self.upper = program.lower[hedged], program.upper[hedged]
        self.retries = 0
        self._problem = program, hedged, float(scenarios)
        self._kept: Engine = PyomoEngine(*self._problem, solver) if solver else PiqpEngine(*self._problem)

    def terms(self, **given: Floats) -> Terms:
        """No price, no proximal term and the model's own limits, except as `given`."""
        zero = np.zeros(len(self.hedged))
        return Terms(
            **{"price": zero, "rho": zero, "centre": zero, "lower": self.lower, "upper": self.upper} | given
        )

    def solve(self, terms: Terms, expected: Callable[[Unsolved], bool] = lambda _: False) -> Solution:
        """A last failure that is `expected` is raised as it is. Any other saves the subproblem to a file."""
        failures = []
        for engine in self._engines():
            try:
                return engine.solve(terms)
            except Unsolved as failure:
                failures.append(failure)
                self.retries += 1
        if expected(failures[-1]):
            raise failures[-1]
        program, _, weight = self._problem
        highs = load_into_highs(program, weight, self.hedged, terms)
        raise unsolved(highs, self.name, [str(failure) for failure in failures], self._failure_folder)

    def _engines(self) -> Iterator[Engine]:
        yield self._kept
        yield PiqpEngine(*self._problem, **CAUTIOUS_PIQP)
        # By simplex, on a piecewise-linear proximal term: HiGHS's QP solver loops even on tiny subproblems.
        yield PyomoEngine(*self._problem, "highs")


def hedged_part(subproblems: Sequence[Subproblem], solutions: Sequence[Solution]) -> Floats:
    return np.array([found.x[sub.hedged] for sub, found in zip(subproblems, solutions, strict=True)])

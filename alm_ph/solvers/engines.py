"""Solvers for a compiled LP plus a proximal term on some of its columns."""

from dataclasses import dataclass
from typing import Any, Protocol

import highspy
import numpy as np
import piqp
from scipy import sparse

from alm_ph.arrays import Floats, Ints
from alm_ph.formulation.matrix import LinearProgram
from alm_ph.solvers.highs import Status, new_highs

# HiGHS's QP solver has been seen to loop without end.
HIGHS_QP_SECONDS = 120.0
CAUTIOUS_PIQP = {
    "iterative_refinement_always_enabled": True,
    "preconditioner_scale_cost": True,
    "tau": 0.95,
    "max_iter": 500,
    "eps_abs": 1e-7,
    "eps_rel": 1e-8,
    "eps_duality_gap_abs": 1e-7,
    "eps_duality_gap_rel": 1e-8,
}


@dataclass(frozen=True)
class Terms:
    """Subtract `price · x + Σ rho/2 (x − centre)²` over the hedged columns, and keep them within limits."""

    price: Floats
    rho: Floats
    centre: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Solution:
    """The LP's own value at any hedged issues y is at most `value + error + slope · (y − x[hedged])`."""

    x: Floats
    value: float
    slope: Floats
    error: float = 0.0


class Unsolved(Exception):
    """`verdict` is "infeasible" or "unbounded" only from a solver whose word on that is trusted."""

    def __init__(self, outcome: str, verdict: str | None = None) -> None:
        super().__init__(outcome)
        self.verdict = verdict


class Engine(Protocol):
    def solve(self, terms: Terms) -> Solution: ...


def _with_terms(program: LinearProgram, hedged: Ints, terms: Terms) -> tuple[Floats, Floats, Floats]:
    """The linear cost to minimize, and the bounds."""
    cost, lower, upper = -program.gain, program.lower.copy(), program.upper.copy()
    cost[hedged] += terms.price - terms.rho * terms.centre
    lower[hedged], upper[hedged] = terms.lower, terms.upper
    return cost, lower, upper


def _solution(program: LinearProgram, hedged: Ints, terms: Terms, x: Floats, reduced: Floats) -> Solution:
    """By the optimality conditions, the slope is that of the terms less the bounds' `reduced` costs."""
    slope = terms.price + terms.rho * (x[hedged] - terms.centre) - reduced
    return Solution(x, float(program.gain @ x) + program.offset, slope)


class PiqpEngine:
    """Set up once. Later solves change the costs, and rho or the bounds only if they differ."""

    def __init__(self, program: LinearProgram, hedged: Ints, weight: float, **settings: Any) -> None:
        """Costs are multiplied by `weight`, which undoes the small probabilities inside a large bundle."""
        self._program, self._hedged, self._weight = program, hedged, weight
        self._solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(self._solver.settings, name, value)
        self._last: Terms | None = None

    def solve(self, terms: Terms) -> Solution:
        program, solver, last = self._program, self._solver, self._last
        cost, lower, upper = _with_terms(program, self._hedged, terms)
        changes: dict[str, Any] = {"c": self._weight * cost}
        if last is None or (terms.rho != last.rho).any():
            changes["P"] = self._hessian(terms.rho)
        if last is None or (terms.lower != last.lower).any() or (terms.upper != last.upper).any():
            changes |= {"x_l": lower, "x_u": upper}
        if last is None:
            equal = program.row_lower == program.row_upper
            equalities = {"A": sparse.csc_matrix(program.matrix[equal]), "b": program.row_lower[equal]}
            ranges = {"h_l": program.row_lower[~equal], "h_u": program.row_upper[~equal]}
            solver.setup(**changes, **equalities, G=sparse.csc_matrix(program.matrix[~equal]), **ranges)
        else:
            solver.update(**changes)
        self._last = terms

        status = solver.solve()
        if status != piqp.PIQP_SOLVED:
            raise Unsolved(f"PIQP: {status.name}")
        result = solver.result
        reduced = (result.z_bl[self._hedged] - result.z_bu[self._hedged]) / self._weight
        found = _solution(program, self._hedged, terms, result.x.copy(), reduced)
        return Solution(found.x, found.value, found.slope, abs(result.info.duality_gap) / self._weight)

    def _hessian(self, rho: Floats) -> sparse.csc_matrix:
        """Explicit zeros keep the pattern that PIQP was set up with."""
        size, order = len(self._program.gain), np.argsort(self._hedged)
        starts = np.searchsorted(self._hedged[order], np.arange(size + 1))
        return sparse.csc_matrix((self._weight * rho[order], self._hedged[order], starts), shape=(size, size))


class HighsEngine:
    """Starts cold at each solve: the second opinion for a subproblem, and the solver of the extensive form."""

    def __init__(self, program: LinearProgram, hedged: Ints, weight: float) -> None:
        self._program, self._hedged, self._weight = program, hedged, weight

    def load(self, terms: Terms) -> highspy.Highs:
        program, matrix, highs = self._program, self._program.matrix, new_highs()
        cost, lower, upper = _with_terms(program, self._hedged, terms)
        rows, columns = matrix.shape
        form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
        limits = lower, upper, program.row_lower, program.row_upper
        entries = matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, dtype=np.int32)
        highs.passModel(columns, rows, matrix.nnz, *form, self._weight * cost, *limits, *entries)
        if terms.rho.any():
            diagonal = np.zeros(columns)
            diagonal[self._hedged] = self._weight * terms.rho
            hessian = sparse.diags_array(diagonal).tocsc()
            triangular = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(columns, hessian.nnz, triangular, hessian.indptr, hessian.indices, hessian.data)
            highs.setOptionValue("time_limit", HIGHS_QP_SECONDS)
            # Its default adds a quadratic term of its own, which would bend the slopes that the bound rests on.
            highs.setOptionValue("qp_regularization_value", 1e-12)
        return highs

    def solve(self, terms: Terms) -> Solution:
        return self.run(self.load(terms), terms)

    def run(self, highs: highspy.Highs, terms: Terms) -> Solution:
        highs.run()
        if highs.getModelStatus() == Status.kUnboundedOrInfeasible:
            highs.setOptionValue("presolve", "off")
            highs.run()
        status = highs.getModelStatus()
        if status != Status.kOptimal:
            verdict = {Status.kInfeasible: "infeasible", Status.kUnbounded: "unbounded"}.get(status)
            raise Unsolved(f"HiGHS: {highs.modelStatusToString(status)}", verdict)
        found = highs.getSolution()
        reduced = np.array(found.col_dual)[self._hedged] / self._weight
        return _solution(self._program, self._hedged, terms, np.array(found.col_value), reduced)

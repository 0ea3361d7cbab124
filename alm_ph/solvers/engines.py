"""Solvers for a compiled LP plus a proximal term on some of its columns."""

from dataclasses import dataclass
from typing import Any, Protocol

import highspy
import numpy as np
import piqp
from scipy import sparse

from alm_ph.arrays import Floats, Ints
from alm_ph.formulation.matrix import LinearProgram
from alm_ph.solvers.highs import new_highs

CAUTIOUS_PIQP: dict[str, Any] = {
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
    """`verdict` says "infeasible" or "unbounded", if the solver proved that. PIQP only guesses."""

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
            changes["P"] = _hessian(len(cost), self._hedged, self._weight * terms.rho)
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
        result, hedged = solver.result, self._hedged
        x, held_by_bounds = result.x.copy(), (result.z_bl[hedged] - result.z_bu[hedged]) / self._weight
        # By the optimality conditions, the LP's slope balances that of the terms and of the bounds.
        slope = terms.price + terms.rho * (x[hedged] - terms.centre) - held_by_bounds
        return Solution(x, program.value_of(x), slope, abs(result.info.duality_gap) / self._weight)


def _hessian(size: int, hedged: Ints, diagonal: Floats) -> sparse.csc_matrix:
    """Explicit zeros keep the pattern that PIQP was set up with."""
    order = np.argsort(hedged)
    starts = np.searchsorted(hedged[order], np.arange(size + 1))
    return sparse.csc_matrix((diagonal[order], hedged[order], starts), shape=(size, size))


def load_into_highs(
    program: LinearProgram, weight: float, hedged: Ints | None = None, terms: Terms | None = None
) -> highspy.Highs:
    """As a minimization, with its costs multiplied by `weight`."""
    matrix, highs = program.matrix, new_highs()
    cost, lower, upper = -program.gain, program.lower, program.upper
    if hedged is not None and terms is not None:
        cost, lower, upper = _with_terms(program, hedged, terms)
    rows, columns = matrix.shape
    form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
    limits = lower, upper, program.row_lower, program.row_upper
    entries = matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, dtype=np.int32)
    highs.passModel(columns, rows, matrix.nnz, *form, weight * cost, *limits, *entries)
    if hedged is not None and terms is not None and terms.rho.any():
        hessian = _hessian(columns, hedged, weight * terms.rho)
        triangular = int(highspy.HessianFormat.kTriangular)
        highs.passHessian(columns, hessian.nnz, triangular, hessian.indptr, hessian.indices, hessian.data)
    return highs

"""PIQP, an interior-point solver that takes the proximal term as it is."""

from typing import Any

import numpy as np
import piqp
from scipy import sparse

from alm_ph.arrays import Floats, Ints
from alm_ph.solvers.engines.program import LinearProgram, Terms, Unsolved

CAUTIOUS: dict[str, Any] = {
    "iterative_refinement_always_enabled": True,
    "preconditioner_scale_cost": True,
    "tau": 0.95,
    "max_iter": 500,
    "eps_abs": 1e-7,
    "eps_rel": 1e-8,
    "eps_duality_gap_abs": 1e-7,
    "eps_duality_gap_rel": 1e-8,
}
# A column is long if its entries times the LP's rows and columns come to this much.
LONG_COLUMN = 2**31


class PiqpEngine:
    """An LP set up in PIQP once. Later solves change the costs, and rho or the bounds only if they differ."""

    def __init__(self, program: LinearProgram, hedged: Ints, weight: float, **settings: Any) -> None:
        """Costs are multiplied by `weight`, which undoes the small probabilities inside a large bundle."""
        self._program = program
        self._hedged = hedged
        self._weight = weight
        self._solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(self._solver.settings, name, value)
        self._equal = program.row_lower == program.row_upper
        self._last: Terms | None = None

    def solve(self, terms: Terms) -> tuple[Floats, Floats]:
        program, solver, last, equal = self._program, self._solver, self._last, self._equal
        cost = linear_cost(program, self._hedged, terms)
        changes: dict[str, Any] = {"c": self._weight * cost}
        if last is None or (terms.rho != last.rho).any():
            changes["P"] = hessian(len(cost), self._hedged, self._weight * terms.rho)
        if last is None or (terms.lower != last.lower).any() or (terms.upper != last.upper).any():
            changes["x_l"], changes["x_u"] = terms.bounds_in(program, self._hedged)
        if last is None:
            padding = padding_rows(program.matrix)
            equalities = {
                "A": sparse.csc_matrix(sparse.vstack([program.matrix[equal], padding])),
                "b": np.append(program.row_lower[equal], np.zeros(padding.shape[0])),
            }
            ranges = {"h_l": program.row_lower[~equal], "h_u": program.row_upper[~equal]}
            solver.setup(**changes, **equalities, G=sparse.csc_matrix(program.matrix[~equal]), **ranges)
        else:
            solver.update(**changes)
        self._last = terms

        status = solver.solve()
        if status != piqp.PIQP_SOLVED:
            raise Unsolved(status.name)
        result = solver.result
        duals = np.empty(len(equal))
        duals[equal], duals[~equal] = result.y[: equal.sum()], result.z_u - result.z_l
        return result.x.copy(), duals / self._weight


def padding_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """Rows of explicit zeros that keep a long column from crashing PIQP. Most LPs need none.

    Eigen's ordering adds up the places of a column's entries in a 32-bit integer, which can overflow. It
    skips a dense column, with more than 10 √n entries, so these rows make each long column dense.
    """
    size = sum(matrix.shape)
    columns = matrix.shape[1]
    entries = np.bincount(matrix.indices, minlength=columns)
    dense = int(10.1 * size**0.5) + 100
    long = np.flatnonzero(entries * size >= LONG_COLUMN)
    count = max(dense - entries[long].min(), 0) if len(long) else 0
    places = np.tile(long, count), len(long) * np.arange(count + 1)
    return sparse.csr_array((np.zeros(count * len(long)), *places), shape=(count, columns))


def linear_cost(program: LinearProgram, hedged: Ints, terms: Terms) -> Floats:
    """The linear part of the cost to minimize, once the proximal term is multiplied out."""
    cost = -program.gain
    cost[hedged] += terms.price - terms.rho * terms.centre
    return cost


def hessian(size: int, hedged: Ints, diagonal: Floats) -> sparse.csc_matrix:
    """A diagonal matrix whose explicit zeros keep the pattern that PIQP was set up with."""
    order = np.argsort(hedged)
    starts = np.searchsorted(hedged[order], np.arange(size + 1))
    return sparse.csc_matrix((diagonal[order], hedged[order], starts), shape=(size, size))

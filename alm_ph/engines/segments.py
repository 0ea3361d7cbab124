"""The proximal term as a piecewise-linear one, for solvers that take only LPs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from alm_ph.arrays import Ints
from alm_ph.engines.program import LinearProgram, Terms

# Distances from the centre. They shrink geometrically, so the relative error is the same however close the
# run has come.
BREAKPOINTS = np.concatenate([[0.0], np.geomspace(1e-6, 1e3, 48)])
WIDTHS = np.tile([*np.diff(BREAKPOINTS), np.inf], 2)
SLOPES = np.tile([*(BREAKPOINTS[1:] + BREAKPOINTS[:-1]) / 2, BREAKPOINTS[-1]], 2)


class Segmented:
    """An LP with one more row for each hedged column: column − segments above + segments below = centre.

    The new rows and columns come after the LP's own.
    """

    def __init__(self, program: LinearProgram, hedged: Ints) -> None:
        self._program = program
        self._hedged = hedged
        self._matrix = program.matrix
        if len(hedged):
            picked = sparse.eye_array(len(program.gain), format="csr")[hedged]
            signs = np.repeat([[-1.0, 1.0]], len(BREAKPOINTS), axis=1)
            segments = sparse.kron(sparse.eye_array(len(hedged)), signs)
            self._matrix = sparse.block_array([[program.matrix, None], [picked, segments]], format="csr")

    def with_terms(self, terms: Terms) -> LinearProgram:
        program, hedged = self._program, self._hedged
        gain = np.concatenate([program.gain, -np.outer(terms.rho, SLOPES).ravel()])
        gain[hedged] -= terms.price
        lower, upper = terms.bounds_in(program, hedged)
        return replace(
            program,
            gain=gain,
            matrix=self._matrix,
            row_lower=np.concatenate([program.row_lower, terms.centre]),
            row_upper=np.concatenate([program.row_upper, terms.centre]),
            lower=np.concatenate([lower, np.zeros(len(hedged) * len(WIDTHS))]),
            upper=np.concatenate([upper, np.tile(WIDTHS, len(hedged))]),
        )

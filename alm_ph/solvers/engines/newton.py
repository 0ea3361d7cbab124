"""A semismooth Newton method for many small proximal subproblems at once, each started from its last answer.

An interior-point solver starts afresh every time. But from one PH iteration to the next, a subproblem mostly
keeps the same variables at their limits, and then a single Newton step on its duals solves it exactly.

With a slack for each inequality, a subproblem is: minimize c·z + ½ Σ D (z − z₀)² where A z = b and z is
within its limits. For duals y the minimum is at z = clip(z₀ − (c + Aᵀy) / D), and the method seeks the y at
which that meets A z = b. D is rho for a hedged variable. The others get a tiny D, and their last value as z₀.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from alm_ph.arrays import Bools, Floats, Ints
from alm_ph.solvers.engines.program import Parts, Terms

# What this curvature costs in accuracy is measured by the certificate, and added to the bound.
TINY_CURVATURE = 1e-9
# An absolute and a relative addition to the Newton matrix's diagonal, since a row may have no free variable.
DAMPING = 1e-8
RELATIVE_DAMPING = 1e-15
# A row's largest residual, relative to its part's typical value.
TOLERANCE = 1e-9
MOST_STEPS = 10


class Newton:
    """Solves the independent `parts` of one LP. It proves nothing: its answers must be certified."""

    def __init__(self, parts: Parts, hedged: Ints) -> None:
        program = parts.program
        self._count = parts.count
        self._hedged = hedged
        self._columns = len(program.gain)
        ranges = np.flatnonzero(program.row_lower != program.row_upper)
        slacks = sparse.eye_array(len(program.row_lower), format="csc")[:, ranges]
        self._matrix = sparse.hstack([program.matrix, -slacks], format="csr")
        self._amounts = np.where(program.row_lower == program.row_upper, program.row_lower, 0.0)
        self._lower = np.concatenate([program.lower, program.row_lower[ranges]])
        self._upper = np.concatenate([program.upper, program.row_upper[ranges]])
        self._cost = np.concatenate([-program.gain, np.zeros(len(ranges))])
        self._of_row = parts.of_row
        self._over_rows = parts.over_rows
        self._ranges = ranges
        self._of_column = np.concatenate([parts.of_column, parts.of_row[ranges]])
        self._values = np.zeros(len(self._cost))
        self._duals = np.zeros(len(self._amounts))

    def start_from(self, x: Floats, duals: Floats, chosen: Bools) -> None:
        """Take another solver's answers for the `chosen` parts. A cold start would need a step for each row.

        Its reduced costs are only nearly 0 where they should be, so the duals are first corrected.
        """
        values = np.concatenate([x, (self._matrix[:, : self._columns] @ x)[self._ranges]])
        slope = self._cost + duals @ self._matrix
        is_free = np.minimum(values - self._lower, self._upper - values) > np.abs(slope)
        is_free[self._hedged] = False
        give = is_free / TINY_CURVATURE
        duals = duals - self._direction(give, self._matrix @ (give * slope), chosen)
        np.copyto(self._values, values, where=chosen[self._of_column])
        np.copyto(self._duals, duals, where=chosen[self._of_row])

    def solve(self, terms: Terms, wanted: Bools) -> tuple[Floats, Floats]:
        """The solution and the duals, as from an `Engine`. A part that is not `wanted` takes no step."""
        hedged, lower, upper, matrix = self._hedged, self._lower, self._upper, self._matrix
        lower[hedged], upper[hedged] = terms.lower, terms.upper
        curvature = np.full(len(lower), TINY_CURVATURE)
        centre = self._values.copy()
        curvature[hedged] = np.maximum(terms.rho, TINY_CURVATURE)
        centre[hedged] = terms.centre
        slope = self._cost + self._duals @ matrix
        slope[hedged] += terms.price
        # From here on it is updated, never recomputed: dividing by the curvature magnifies rounding.
        unclipped = centre - slope / curvature
        typical = 1 + np.bincount(self._of_column, np.abs(self._values)) / np.bincount(self._of_column)
        allowed = TOLERANCE * typical[self._of_row]
        for steps in range(MOST_STEPS + 1):
            values = np.clip(unclipped, lower, upper)
            residual = matrix @ values - self._amounts
            is_open = wanted & (self._over_rows(np.abs(residual) > allowed) > 0)
            if steps == MOST_STEPS or not is_open.any():
                break
            direction = self._direction((values == unclipped) / curvature, residual, is_open)
            change = direction @ matrix
            rise = self._over_rows(direction * residual)
            length = self._best_lengths(unclipped, change / curvature, curvature, rise)
            self._duals += length[self._of_row] * direction
            unclipped -= length[self._of_column] * change / curvature
        np.copyto(self._values, values, where=(wanted & ~is_open)[self._of_column])
        return values[: self._columns], self._duals.copy()

    def _direction(self, give: Floats, residual: Floats, is_open: Bools) -> Floats:
        """Newton's step for the open parts' duals. `give` is 1 / D for a free variable, and otherwise 0."""
        rows = np.flatnonzero(is_open[self._of_row])
        direction = np.zeros(len(residual))
        scaled = self._matrix[rows]
        scaled.data *= np.sqrt(give)[scaled.indices]
        scaled.eliminate_zeros()
        square = scaled @ scaled.T
        square += sparse.diags_array(DAMPING + RELATIVE_DAMPING * square.diagonal(), format="csr")
        factors = splu(square.T, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
        direction[rows] = factors.solve(residual[rows])
        return direction

    def _best_lengths(self, start: Floats, fall: Floats, curvature: Floats, rise: Floats) -> Floats:
        """An exact line search: the share of each part's step, at most 1, that maximizes the dual function.

        Each variable moves along `start − share × fall`. The function's slope starts at `rise` and falls
        piecewise linearly, with a kink wherever a variable leaves a limit or reaches one.
        """
        moving = np.flatnonzero(fall)
        part = self._of_column[moving]
        start = start[moving]
        fall = fall[moving]
        meets = np.clip((start - np.array([self._lower[moving], self._upper[moving]])) / fall, 0, 1)
        freed, stopped = meets.min(axis=0), meets.max(axis=0)
        rate = curvature[moving] * fall**2 * (stopped > freed)
        first_rate = np.bincount(part, rate * (freed == 0), self._count)
        shares = np.append(freed, stopped)
        changes = np.append(rate, -rate)
        owners = np.tile(part, 2)
        events = np.flatnonzero((shares > 0) & (shares < 1))
        if not len(events):
            return np.ones(self._count)

        # A row of events for each part: one running sum over all parts would drown the small ones.
        events = events[np.lexsort((shares[events], owners[events]))]
        owners = owners[events]
        places = 1 + np.arange(len(events)) - np.searchsorted(owners, owners)
        at = np.ones((self._count, places.max() + 2))
        rates = np.zeros((self._count, places.max() + 1))
        at[:, 0] = 0
        at[owners, places] = shares[events]
        rates[:, 0] = first_rate
        rates[owners, places] = changes[events]
        rates = np.maximum(rates.cumsum(axis=1), np.finfo(float).tiny)
        sunk = np.pad((rates * np.diff(at)).cumsum(axis=1)[:, :-1], ((0, 0), (1, 0)))
        last = np.arange(self._count), np.maximum((sunk < rise[:, None]).sum(axis=1) - 1, 0)
        return np.clip(at[last] + (rise - sunk[last]) / rates[last], 0, 1)

"""Checking a solver's answer. No solver's word is taken for it: its duals must prove its value."""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.engines.program import LinearProgram, Terms, Unsolved

# Relative to the size of the terms involved. Some solvers report only eight digits.
TOLERANCE = 1e-6
# No answer is more exact than this share of the duals' terms, which are huge under a huge penalty.
PRECISION = 1e-14
# A limit this many times the typical value away counts as none, or it would magnify a dual's rounding.
FAR = 100.0


@dataclass(frozen=True)
class Solution:
    """The LP's own value at any hedged issues y is at most `value + error + slope · (y − x[hedged])`."""

    x: Floats
    value: float
    slope: Floats
    error: float = 0.0

    @classmethod
    def unknown(cls, program: LinearProgram, hedged: Ints) -> "Solution":
        """A stand-in for a solve that was cut short. It proves nothing."""
        return cls(np.clip(0.0, program.lower, program.upper), 0.0, np.zeros(len(hedged)), np.inf)


def certified(program: LinearProgram, hedged: Ints, terms: Terms, x: Floats, duals: Floats) -> Solution:
    """The solution `x`, if it is feasible and `duals` show that nothing is better. Otherwise `Unsolved`.

    For any duals y, with reduced gains r = gain − Aᵀy, the objective is y·Ax + r·x. Each product is largest
    at a limit, which gives a ceiling. A product that would rise toward no limit must be mere rounding.
    """
    if not (np.isfinite(x).all() and np.isfinite(duals).all()):
        raise Unsolved("its answer is not finite")
    (lower, upper), activity = terms.bounds_in(program, hedged), program.matrix @ x
    typical = 1 + np.abs(x).mean()
    row_scale = typical + abs(program.matrix) @ np.abs(x)
    outside = np.maximum(program.row_lower - activity, activity - program.row_upper) / row_scale
    beyond = np.maximum(lower - x, x - upper) / (typical + np.abs(x))
    if max(outside.max(initial=0), beyond.max()) > TOLERANCE:
        raise Unsolved("its answer breaks a constraint")

    slack = np.where(duals > 0, program.row_upper, program.row_lower) - activity
    near = np.abs(slack) <= FAR * row_scale
    reduced = program.gain - program.matrix.T @ (duals * near)
    slope, reduced[hedged] = reduced[hedged], 0.0
    room, reach = np.where(reduced > 0, upper, lower) - x, typical + np.abs(x)
    bounded = np.abs(room) <= FAR * reach
    error = float(duals[near] @ slack[near] + reduced[bounded] @ room[bounded])
    doubt = float(np.abs(reduced[~bounded]) @ reach[~bounded])
    rounding = PRECISION * float(np.abs(duals[near]) @ row_scale[near])
    if abs(error) + doubt > TOLERANCE * (typical + np.abs(program.gain) @ np.abs(x)) + rounding:
        raise Unsolved("it says optimal, but its duals do not prove it")
    return Solution(x, program.value_of(x), slope, max(error, 0.0) + doubt)

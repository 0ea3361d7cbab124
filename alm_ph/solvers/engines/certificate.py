"""Checking a solver's answer. No solver's word is taken for it: its duals must prove its value."""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.solvers.engines.program import LinearProgram, Parts, Terms, Unsolved

# Relative to the size of the terms involved. Some solvers report only eight digits.
TOLERANCE = 1e-6
# The rounding error allowed for, as a share of the duals' terms. Those are huge under a huge penalty.
PRECISION = 1e-14
# A limit this many times the typical value away counts as none, or it would magnify a dual's rounding.
FAR = 100.0
FAULTS = [
    "its answer is not finite",
    "its answer breaks a constraint",
    "it says optimal, but its duals do not prove it",
]


@dataclass(frozen=True)
class Solution:
    """The LP's own value at any hedged issues y is at most `value + error + slope · (y − x[hedged])`."""

    x: Floats
    value: float
    slope: Floats
    error: float
    duals: Floats

    @classmethod
    def unknown(cls, program: LinearProgram, hedged: Ints) -> "Solution":
        """A stand-in for a solve that was cut short. It proves nothing."""
        x, duals = np.clip(0.0, program.lower, program.upper), np.zeros(len(program.row_lower))
        return cls(x, 0.0, np.zeros(len(hedged)), np.inf, duals)


def certified(program: LinearProgram, hedged: Ints, terms: Terms, x: Floats, duals: Floats) -> Solution:
    """The solution `x`, if it is feasible and `duals` show that nothing is better. Otherwise `Unsolved`."""
    (answer,) = certified_parts(Parts.of([program]), hedged[None], terms, x, duals)
    if isinstance(answer, Unsolved):
        raise answer
    return answer


@np.errstate(invalid="ignore")
def certified_parts(
    parts: Parts, hedged: Ints, terms: Terms, x: Floats, duals: Floats
) -> list[Solution | Unsolved]:
    """The verdict on each part's share of `x` and `duals`. `hedged` has a row for each part.

    For any duals y, with reduced gains r = gain − Aᵀy, the objective is y·Ax + r·x. Moving each row and
    column to its best limit gives an upper bound. Where it has no such limit, its y or r must be near 0.
    """
    program = parts.program
    by_row, by_column = parts.over_rows, parts.over_columns
    not_finite = by_column(~np.isfinite(x)) + by_row(~np.isfinite(duals))
    lower, upper = terms.bounds_in(program, hedged.ravel())
    activity = program.matrix @ x
    size = np.abs(x)
    typical = 1 + by_column(size) / np.diff(parts.column_starts)
    row_scale = typical[parts.of_row] + abs(program.matrix) @ size
    reach = typical[parts.of_column] + size
    outside = np.maximum(program.row_lower - activity, activity - program.row_upper) / row_scale
    broken = by_row(outside > TOLERANCE) + by_column(np.maximum(lower - x, x - upper) / reach > TOLERANCE)

    slack = np.where(duals > 0, program.row_upper, program.row_lower) - activity
    near = np.abs(slack) <= FAR * row_scale
    reduced = program.gain - (duals * near) @ program.matrix
    slopes = reduced[hedged]
    reduced[hedged] = 0.0
    room = np.where(reduced > 0, upper, lower) - x
    bounded = np.abs(room) <= FAR * reach
    error = by_row(duals * np.where(near, slack, 0)) + by_column(reduced * np.where(bounded, room, 0))
    doubt = by_column(np.abs(reduced) * reach * ~bounded)
    rounding = PRECISION * by_row(np.abs(duals) * row_scale * near)
    allowed = TOLERANCE * (typical + by_column(np.abs(program.gain) * size)) + rounding
    proven = np.abs(error) + doubt <= allowed

    values = by_column(program.gain * x) + parts.offsets
    errors = np.maximum(error, 0) + doubt
    faults = np.select([not_finite > 0, broken > 0, ~proven], FAULTS, "").tolist()
    xs, ys = np.split(x, parts.column_starts[1:-1]), np.split(duals, parts.row_starts[1:-1])
    found = zip(xs, values.tolist(), slopes, errors.tolist(), ys, strict=True)
    return [Unsolved(fault) if fault else Solution(*one) for fault, one in zip(faults, found, strict=True)]

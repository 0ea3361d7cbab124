"""The solvers of a linear program, and the check of their answers. Nothing here knows about debt."""

# A larger LP is set up afresh for each solve. That costs little beside the solve, and frees much memory.
MOST_KEPT_COLUMNS = 20_000

"""The L-shaped method: nested cutting planes on the replay, with no Pyomo model."""

import math
from typing import TYPE_CHECKING

from alm_ph.solvers.method import Method

if TYPE_CHECKING:
    from alm_ph.case import Case
    from alm_ph.scenarios import Shape

# Simplex time grows faster than a master's size, while the top master grows with the number of subtrees.
MOST_PER_MASTER = 1024
# A large node of sampled paths is cut in parts, each with its own cuts. That saves passes.
PARTS_OF_A_SAMPLE = 8
# Fitted to the benchmark's peaks.
BASE_BYTES = 120e6
COPIES_OF_COEFFICIENTS = 2.1


def _subtree_size(shape: "Shape", detailed_years: int, ranks: int) -> int:
    if shape.is_sampled:
        return math.ceil(shape.scenarios / max(ranks, PARTS_OF_A_SAMPLE))
    return min(MOST_PER_MASTER, math.ceil(shape.scenarios / ranks))


def _memory(case: "Case", scenarios: int, size: int) -> float:
    from alm_ph.debt.coefficients import bytes_per_scenario

    return BASE_BYTES + scenarios * COPIES_OF_COEFFICIENTS * bytes_per_scenario(case)


L_SHAPED = Method(
    name="lshaped",
    module="alm_ph.solvers.lshaped.solve",
    options=("resume",),
    subtree_size=_subtree_size,
    memory=_memory,
)

"""The L-shaped method: nested cutting planes on the replay, with no Pyomo model."""

import math
from typing import TYPE_CHECKING

from alm_ph.methods.method import Method

if TYPE_CHECKING:
    from alm_ph.case import Case

# Simplex time grows faster than a master's size, while the top master grows with the number of subtrees.
MOST_PER_MASTER = 1024
# Fitted to the benchmark's peaks.
BASE_BYTES, COPIES_OF_COEFFICIENTS = 90e6, 2.5


def _memory(case: "Case", scenarios: int, size: int) -> float:
    from alm_ph.debt.coefficients import bytes_per_scenario

    return BASE_BYTES + scenarios * COPIES_OF_COEFFICIENTS * bytes_per_scenario(case)


L_SHAPED = Method(
    name="lshaped",
    module="alm_ph.methods.lshaped.solve",
    options=("resume",),
    subtree_size=lambda shape, _, ranks: min(MOST_PER_MASTER, math.ceil(shape.scenarios / ranks)),
    memory=_memory,
)

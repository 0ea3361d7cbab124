"""The extensive form: the whole tree as one LP, on one rank."""

from typing import TYPE_CHECKING

from alm_ph.solvers.method import Method

if TYPE_CHECKING:
    from alm_ph.case import Case

# Fitted to the benchmark's peaks.
BASE_BYTES = 170e6
BYTES_PER_COLUMN = 1900
BYTES_PER_NONZERO = 330


def _memory(case: "Case", scenarios: int, size: int) -> float:
    from alm_ph.solvers.formulation.size import scenario_size

    _, columns, nonzeros = scenario_size(case)
    return BASE_BYTES + scenarios * (BYTES_PER_COLUMN * columns + BYTES_PER_NONZERO * nonzeros)


EXTENSIVE_FORM = Method(
    name="ef",
    module="alm_ph.solvers.ef.solve",
    options=("extensions", "solver", "customize"),
    subtree_size=lambda shape, detailed_years, ranks: max(shape.scenarios, 2),
    memory=_memory,
    is_parallel=False,
    is_exact=True,
)

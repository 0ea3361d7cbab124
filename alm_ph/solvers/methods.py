"""How each method cuts the tree unless told otherwise."""

import math

from alm_ph.solvers.layout import Layout, lay_out
from alm_ph.tree import Shape

# Larger bundles converge in fewer iterations, but each scenario costs more in the interior-point solver.
MOST_PER_BUNDLE, FEWEST_BUNDLES = 256, 4
# Simplex time grows faster than a master's size, while the top master grows with the number of subtrees.
MOST_PER_MASTER = 1024


def layout_for(method: str, shape: Shape, detailed_years: int, ranks: int, size: int | None) -> Layout:
    if method == "ef":
        return lay_out(shape, detailed_years, max(shape.scenarios, 2), ranks=1)
    if method == "ph":
        size = size or min(MOST_PER_BUNDLE, math.ceil(shape.scenarios / max(ranks, FEWEST_BUNDLES)))
        return lay_out(shape, detailed_years, size, ranks, least_shared_years=1)
    return lay_out(
        shape, detailed_years, size or min(MOST_PER_MASTER, math.ceil(shape.scenarios / ranks)), ranks
    )

"""How each method cuts the tree unless told otherwise."""

import math

import numpy as np

from alm_ph.solvers.layout import Layout, lay_out
from alm_ph.tree import Shape

# Larger bundles converge in fewer iterations, but each scenario costs more in the interior-point solver.
MOST_PER_BUNDLE = 1024
MOST_IMBALANCE = 1.5
# Simplex time grows faster than a master's size, while the top master grows with the number of subtrees.
MOST_PER_MASTER = 1024


def layout_for(method: str, shape: Shape, detailed_years: int, ranks: int, size: int | None) -> Layout:
    if method == "ef":
        return lay_out(shape, detailed_years, max(shape.scenarios, 2), ranks=1)
    if method == "ph":
        size = size or min(MOST_PER_BUNDLE, _largest_subtree(shape, detailed_years, max(ranks, 2)))
        return lay_out(shape, detailed_years, size, ranks, least_shared_years=1)
    return lay_out(
        shape, detailed_years, size or min(MOST_PER_MASTER, math.ceil(shape.scenarios / ranks)), ranks
    )


def _largest_subtree(shape: Shape, detailed_years: int, wanted: int) -> int:
    """Of the cut nearest the root that gives `wanted` subtrees, none of them far above a fair share."""
    fair_share = math.ceil(shape.scenarios / wanted)
    for year in range(1, detailed_years + 1):
        largest = int(np.diff(shape.node_starts(year)).max())
        if shape.node_count(year) >= wanted and largest <= MOST_IMBALANCE * fair_share:
            return largest
    return fair_share

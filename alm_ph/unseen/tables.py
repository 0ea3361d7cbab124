"""A plan's yearly figures, limits and flows on unseen paths, for the report."""

from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.debt import build_coefficients
from alm_ph.debt.leaves import Leaves
from alm_ph.parallel.ranks import Ranks
from alm_ph.policies.strategies import Strategy
from alm_ph.results.accounts import Accounts
from alm_ph.results.distribution import Columns
from alm_ph.results.result import UNSEEN
from alm_ph.run.local import typical_amount
from alm_ph.tree import Paths, Shape

# Quantiles need all their paths at once, so only the first blocks are used. They give a probability to
# about one percentage point.
TABULATED_BLOCKS = 4


def unseen_tables(case: Case, plan: Strategy, blocks: Sequence[tuple[Paths, Floats]]) -> dict[str, Columns]:
    """On one process, from consecutive blocks of paths with their weights."""
    paths, weights = Paths.join([paths for paths, _ in blocks]), np.concatenate([part for _, part in blocks])
    numbers, alone = build_coefficients(case, Shape.of_paths(weights / weights.sum(), 1), paths), Ranks()
    replay = plan(paths, numbers)
    leaves = Leaves(replay.coefficients, np.arange(numbers.scenarios))
    accounts = Accounts(case, leaves, replay.issues.T, None, alone, typical_amount(numbers, alone))
    return {UNSEEN + name: table for name, table in accounts.tables().items()}

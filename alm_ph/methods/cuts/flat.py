"""The lower level of the L-shaped method on sampled paths, where every long issue is shared."""

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.methods.cuts.master import Cuts
from alm_ph.methods.cuts.subtrees import Subtrees
from alm_ph.run.checkpoint import Arrays
from alm_ph.run.local import LocalProblem


class FlatSubtrees:
    """As `Subtrees`, where each is one leaf and decides nothing itself. Its plane is then the replay's."""

    def __init__(self, problem: LocalProblem) -> None:
        self.leaves, self.probability = problem.leaves, problem.leaves.probability

    def cut_at(self, issues: Floats) -> Floats:
        return self.leaves.values(issues)

    def improve(
        self, issues: Floats, shared: Floats, cap: float, accuracy: float
    ) -> tuple[Floats, Floats, Floats]:
        values, slopes = self.leaves.values_and_slopes(shared)
        return shared, values, Cuts.through(np.arange(len(values)), values, slopes, shared).planes

    def state(self) -> Arrays:
        return {}

    def load(self, saved: Arrays) -> None:
        """The top master keeps all the cuts."""


def lower_level(problem: LocalProblem) -> Subtrees | FlatSubtrees:
    return FlatSubtrees(problem) if problem.shape.is_sampled else Subtrees(problem)

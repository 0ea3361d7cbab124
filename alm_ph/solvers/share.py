"""One rank's share of a problem, which is what every method works on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.case import Case
from alm_ph.debt import Coefficients, replay
from alm_ph.parallel.ranks import Ranks
from alm_ph.solvers.layout import Layout, decision_columns
from alm_ph.tree import Shape


@dataclass(frozen=True)
class Share:
    """Solvers divide amounts by `unit`, and save a subproblem that they cannot solve in `failure_folder`."""

    case: Case
    shape: Shape
    layout: Layout
    ranks: Ranks
    data: Coefficients
    unit: float
    failure_folder: Path | None = None

    @property
    def shared_decisions(self) -> int:
        return self.layout.shared_years * self.data.long_bonds

    @property
    def subtrees(self) -> range:
        return self.layout.subtrees_of(self.ranks.index)

    def subtree_probabilities(self) -> Floats:
        """Of all subtrees, this rank's or not."""
        return np.add.reduceat(self.shape.probability, self.layout.starts[:-1])

    def shared_columns(self, per_node: int) -> Ints:
        """Numbers for `per_node` issues at each shared node, along the path of each of all subtrees."""
        return decision_columns(
            self.shape, self.layout.starts[:-1], range(self.layout.shared_years), per_node
        )

    def shared_issues(self, issues: Floats) -> Floats:
        """A plan's issues in the shared years, with a row for each of this rank's subtrees."""
        return issues[self.layout.local_starts(self.ranks.index)[:-1], : self.shared_decisions]

    def price(self, issues: Floats) -> float:
        """The objective of a plan, of which this rank passes its own scenarios' rows."""
        return self.ranks.total(self.data.probability @ replay(self.data, issues).values())

    def typical_issue(self) -> float:
        """What long bonds may replace: the peak of expected short debt in the detailed years without them."""
        data = self.data
        short = replay(data, data.least_plan()).short_debt[: data.detailed_years] @ data.probability
        return max(self.unit, float(np.sum(self.ranks.gather_all(short), axis=0).max()))


def typical_amount(data: Coefficients, ranks: Ranks) -> float:
    """A year's mean cash flow and minimum cash: the default unit, so that the case's own does not matter."""
    flow = ranks.total(np.abs(data.inflow).mean(axis=0) @ data.probability)
    return flow + float(data.minimum_cash.mean()) or 1.0

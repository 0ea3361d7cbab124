"""Following a plan on a branching tree: each year, a path moves to the child node that it most resembles."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.case import Case
from alm_ph.debt import Coefficients, Replay
from alm_ph.sampled_paths.observed import market_series, observe
from alm_ph.sampled_paths.samples import coefficients_of
from alm_ph.sampled_paths.strategies import IssuesByNode, issues_along
from alm_ph.scenarios import Paths, Shape


@dataclass(frozen=True)
class NearestChild:
    """For each year: its nodes' `values[series, node]`, their `scales`, and each parent's `first_child`.

    Distance is the sum of squared differences, with each series divided by its deviation over the nodes.
    """

    series: list[str]
    values: list[Floats]
    scales: list[Floats]
    first_child: list[Ints]
    issues: IssuesByNode

    @classmethod
    def of(cls, case: Case, shape: Shape, blocks: Iterable[Paths], issues: IssuesByNode) -> "NearestChild":
        parts = []
        for paths in blocks:
            series = market_series(paths)
            parts.append(np.array([*observe(series, paths, coefficients_of(case, paths)).values()]))
        shown = np.concatenate(parts, axis=2)
        starts = [shape.node_starts(year) for year in range(len(issues))]
        values = [shown[:, year, first[:-1]] for year, first in enumerate(starts)]
        spreads = [(at_nodes.std(axis=1), np.abs(at_nodes).max(axis=1)) for at_nodes in values]
        scales = [np.where(spread > 1e-9 * size, spread, np.inf)[:, None] for spread, size in spreads]
        first_child = [
            np.searchsorted(own, above) for above, own in zip([starts[0], *starts], starts, strict=False)
        ]
        return cls(series, values, scales, first_child, issues)

    def __call__(self, paths: Paths, numbers: Coefficients) -> Replay:
        shown = np.array([*observe(self.series, paths, numbers).values()])
        nodes = np.zeros((len(self.issues), numbers.scenarios), dtype=np.int64)
        for year in range(1, len(nodes)):
            first = self.first_child[year][nodes[year - 1]]
            after = self.first_child[year][nodes[year - 1] + 1]
            children = np.minimum(first + np.arange((after - first).max())[:, None], after - 1)
            distances = [
                (((shown[:, year] - self.values[year][:, child]) / self.scales[year]) ** 2).sum(axis=0)
                for child in children
            ]
            nodes[year] = np.take_along_axis(children, np.argmin(distances, axis=0)[None], axis=0)[0]
        return Replay(numbers, issues_along(nodes, self.issues))

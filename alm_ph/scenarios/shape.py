"""Which scenarios share which nodes. It is small, so every rank holds all of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints


@dataclass(frozen=True)
class Shape:
    """The whole tree's structure, with scenarios in depth-first order, so that a node is a run of them.

    `nodes[t, s]` numbers scenario s's node within year t, from 0 up. It may stop before year T: in later
    years each scenario is its own node. Labels are the user's; without them they are made from numbers.
    `left_out` has a sentence for the numbers of a scenario table that were not read. For sampled paths,
    `path_numbers` says which path each scenario is, and `scenario_labels` go by that number.
    """

    nodes: Ints
    probability: Floats
    scenario_labels: Sequence[str] | None = None
    node_labels: Sequence[Sequence[str]] | None = None
    left_out: Sequence[str] = ()
    path_numbers: Ints | None = None

    @classmethod
    def of_paths(cls, probability: Floats, detailed_years: int) -> "Shape":
        """Sampled paths with a single decision node in each detailed year."""
        count = len(probability)
        return cls(
            np.zeros((detailed_years, count), dtype=np.int64), probability, path_numbers=np.arange(count)
        )

    @property
    def is_sampled(self) -> bool:
        """Whether the scenarios are independent paths. Those of a node then share only their long issues."""
        return self.path_numbers is not None

    @classmethod
    def from_branching(cls, branching: Sequence[int]) -> "Shape":
        """Equally likely scenarios, with `branching[k]` children at each node of year k."""
        count = math.prod(branching)
        below = [math.prod(branching[year:]) for year in range(len(branching) + 1)]
        return cls(np.arange(count) // np.array(below, dtype=np.int64)[:, None], np.full(count, 1 / count))

    @property
    def scenarios(self) -> int:
        return len(self.probability)

    def node_of(self, year: int) -> Ints:
        """Each scenario's node number within `year`."""
        return self.nodes[year] if year < len(self.nodes) else np.arange(self.scenarios)

    def node_count(self, year: int) -> int:
        return int(self.nodes[year, -1]) + 1 if year < len(self.nodes) else self.scenarios

    def node_starts(self, year: int) -> Ints:
        """The first scenario of each node of `year`, then the number of scenarios."""
        return np.searchsorted(self.node_of(year), np.arange(self.node_count(year) + 1))

    def largest_node(self, year: int) -> int:
        """The most scenarios in a node of `year`."""
        return int(np.diff(self.node_starts(year)).max())

    def scenario_label(self, scenario: int) -> str:
        number = scenario if self.path_numbers is None else int(self.path_numbers[scenario])
        return f"s{number}" if self.scenario_labels is None else self.scenario_labels[number]

    def node_label(self, year: int, node: int) -> str:
        return f"n{year}_{node}" if self.node_labels is None else self.node_labels[year][node]

"""Arithmetic over the shared nodes, for arrays indexed [this rank's bundle, hedged issue]."""

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.run.local import LocalProblem


class SharedNodes:
    def __init__(self, problem: LocalProblem, hedged: int) -> None:
        self._ranks = problem.ranks
        self.years = problem.layout.shared_years
        self.per_node = hedged // self.years
        columns = problem.shared_columns(self.per_node)
        probability = problem.subtree_probabilities()
        self._node_probability = np.bincount(columns.ravel(), np.repeat(probability, hedged))
        mine = slice(problem.subtrees.start, problem.subtrees.stop)
        self._columns = columns[mine]
        self.probability = probability[mine]

    def mean(self, values: Floats) -> Floats:
        """The conditional mean at each issue's node."""
        weighted = (values * self.probability[:, None]).ravel()
        totals = self._ranks.sum(np.bincount(self._columns.ravel(), weighted, len(self._node_probability)))
        return (totals / self._node_probability)[self._columns]

    def largest(self, values: Floats) -> Floats:
        part = np.full(len(self._node_probability), -np.inf)
        np.maximum.at(part, self._columns, values)
        return np.max(self._ranks.gather_all(part), axis=0)[self._columns]

    def node_norms(self, values: Floats) -> Floats:
        """The root mean square length of `values` at each node, repeated for each of its issues."""
        squares = self.mean(values**2).reshape(len(values), self.years, self.per_node).sum(axis=2)
        return np.repeat(np.sqrt(squares), self.per_node, axis=1)

    def expectation(self, by_bundle: Floats) -> float:
        return self._ranks.total(self.probability @ by_bundle)

    def norm(self, values: Floats) -> float:
        return self.expectation((values**2).sum(axis=1)) ** 0.5

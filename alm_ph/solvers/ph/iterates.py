"""PH's values as arrays, indexed [this rank's bundle, hedged issue], and their means at the shared nodes."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from alm_ph.arrays import Bools, Floats
from alm_ph.solvers.run.local import LocalProblem

# The power of the unit of money that each carries. `issues` are the hedged variables themselves.
UNIT_POWER = {"W": 0, "xbars": 1, "xsqbars": 2, "rho": -1, "issues": 1}
ALL = slice(None)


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


class Parameters:
    """Reads and writes mpi-sppy's values on the Pyomo models, converting from the case's unit to `unit`."""

    def __init__(self, models: Iterable[Any], unit: float, is_sole_writer: bool) -> None:
        """With `is_sole_writer`, no extension changes the models, so values that were set can be cached."""
        self._models = list(models)
        self._unit = unit
        self._is_sole_writer = is_sole_writer
        self._written: dict[str, Floats] = {}
        self._known = {"issues": [list(m._mpisppy_data.nonant_indices.values()) for m in self._models]}

    def get(self, name: str, bundles: slice = ALL) -> Floats:
        if name in self._written:
            return self._written[name][bundles].copy()
        rows = self._entries(name)[bundles]
        values = np.array([entry._value for entry in chain.from_iterable(rows)], dtype=float)
        return values.reshape(len(rows), -1) / self._unit ** UNIT_POWER[name]

    def set(self, name: str, values: Floats, bundles: slice = ALL) -> None:
        scaled = (values * self._unit ** UNIT_POWER[name]).ravel().tolist()
        for entry, value in zip(chain.from_iterable(self._entries(name)[bundles]), scaled, strict=True):
            entry._value = value
        self._written.pop(name, None)
        if self._is_sole_writer and bundles == ALL:
            self._written[name] = values.copy()

    def is_on(self, switch: str, bundles: slice = ALL) -> Floats:
        """`W_on` or `prox_on`, as a column of 1 or 0."""
        return np.array([[getattr(m._mpisppy_model, switch)._value] for m in self._models[bundles]], float)

    def is_fixed(self, bundles: slice = ALL) -> Bools:
        rows = self._known["issues"][bundles]
        return np.array([issue._fixed for issue in chain.from_iterable(rows)]).reshape(len(rows), -1)

    def _entries(self, name: str) -> list[list[Any]]:
        """Looked up once: indexing a Pyomo parameter costs more than the arithmetic on it."""
        if name not in self._known:
            self._known[name] = [
                list(map(m._mpisppy_model.component(name).__getitem__, m._mpisppy_data.nonant_indices))
                for m in self._models
            ]
        return self._known[name]

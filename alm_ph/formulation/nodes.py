"""Scenario models as mpi-sppy wants them: with a probability and their non-anticipative issues by node."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

import alm_ph.formulation.quiet  # noqa: F401

# isort: split
from mpisppy.scenario_tree import ScenarioNode

from alm_ph.case import Case
from alm_ph.debt import Coefficients
from alm_ph.errors import InputError
from alm_ph.formulation.scenario import add_balance_sheet, build_scenario
from alm_ph.parallel.memory import require_headroom
from alm_ph.tree import Shape

Customization = Callable[[pyo.ConcreteModel], None]


class ScenarioModels:
    """Builds the model of any scenario in `data.span`. A scenario is named `scen` and its number."""

    def __init__(
        self,
        case: Case,
        shape: Shape,
        data: Coefficients,
        customize: Customization | None = None,
        before_each: Callable[[], None] = lambda: None,
    ) -> None:
        """`before_each` may raise, to end a long build."""
        self._before_each = before_each
        self._case, self._shape, self._data, self._customize = case, shape, data, customize
        years = range(data.detailed_years)
        self._node_probability = [np.bincount(shape.node_of(year), shape.probability) for year in years]
        self._node_names = [["ROOT"]]
        for year in years[1:]:
            parents = shape.node_of(year - 1)[shape.node_starts(year)[:-1]]
            self._node_names.append(child_names(self._node_names[-1], parents))
        self._nodes = np.array([shape.node_of(year) for year in years])

    @staticmethod
    def name(scenario: int) -> str:
        return f"scen{scenario}"

    def all_nodenames(self, leaf_starts: np.ndarray, stages: int) -> list[str]:
        """The nodes of the first `stages` years, then a leaf for each run of scenarios in `leaf_starts`."""
        leaves = child_names(self._node_names[stages - 1], self._nodes[stages - 1, leaf_starts])
        return [name for names in self._node_names[:stages] for name in names] + leaves

    def create(self, name: str) -> pyo.ConcreteModel:
        """mpi-sppy's `scenario_creator`."""
        self._before_each()
        require_headroom()
        scenario = int(name.removeprefix("scen"))
        position = scenario - self._data.span.start
        model = build_scenario(name, self._case, self._data, position)
        model._mpisppy_probability = float(self._shape.probability[scenario])
        model._mpisppy_node_list = self._declare_nodes(model, scenario)
        if self._customize is not None:
            add_balance_sheet(model, self._case, self._data, position)
            model.label = self._shape.scenario_label(scenario)
            self._customize(model)
            active = list(model.component_data_objects(pyo.Objective, active=True))
            if len(active) != 1 or active[0] is not model.objective or model.objective.is_minimizing():
                raise InputError("customize: expected one objective, `model.objective`, still maximized")
        return model

    def _declare_nodes(self, model: pyo.ConcreteModel, scenario: int) -> list[Any]:
        """The short issue follows from the long ones, so only the extensive form gets rows for it.

        A customization can break that rule; then the short issue is hedged like the others. So is it when
        there is no other bond, since mpi-sppy needs something to hedge.
        """
        bonds, issues = self._data.long_bonds, list(model.issue.values())
        hedge_short = self._customize is not None or bonds == 0
        nodes: list[Any] = []
        reach, parent = 1.0, None
        for year, node in enumerate(self._nodes[:, scenario]):
            name, probability = self._node_names[year][node], float(self._node_probability[year][node])
            long, short = issues[year * bonds : (year + 1) * bonds], [model.short_issue[year]]
            hedged, others = (long + short, []) if hedge_short else (long, short)
            nodes.append(
                ScenarioNode(name, probability / reach, year + 1, 0, hedged, model, others, None, parent)
            )
            reach, parent = probability, name
        return nodes


def child_names(names: list[str], parents: np.ndarray) -> list[str]:
    """mpi-sppy names a node by its parent and its place among its siblings. `parents` is ascending."""
    places = np.arange(len(parents)) - np.searchsorted(parents, parents)
    return [
        f"{names[parent]}_{place}" for parent, place in zip(parents.tolist(), places.tolist(), strict=True)
    ]

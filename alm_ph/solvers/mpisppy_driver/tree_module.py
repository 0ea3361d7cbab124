"""A scenario tree as a "module" for mpi-sppy's driver, which looks its functions up by name."""

from typing import Any

import numpy as np

from alm_ph.case import Case
from alm_ph.debt import Coefficients
from alm_ph.scenarios import Shape
from alm_ph.solvers.formulation.mpisppy_tree import NodeNames
from alm_ph.solvers.formulation.nodes import ScenarioModels
from alm_ph.solvers.mpisppy_driver.repairs import repaired

# An unbounded scenario is solved again with its issues capped at this many typical amounts.
TRUST_REGION = 10


class TreeModule:
    """The driver uses this in place of a module, once it has read the command line."""

    def __init__(self, case: Case, shape: Shape, numbers: Coefficients, typical: float) -> None:
        """`typical` is a typical amount, in the unit of `numbers`."""
        self._models = ScenarioModels(case, shape, numbers)
        self._largest_issue = TRUST_REGION * typical
        self._names = [self._models.name(scenario) for scenario in range(shape.scenarios)]
        node_names = self._models.all_nodenames(np.arange(shape.scenarios), numbers.detailed_years)
        self._nodes = NodeNames(node_names)

    def kw_creator(self, cfg: Any) -> dict[str, Any]:
        return {}

    def scenario_names_creator(self, num_scens: int | None, start: int | None = None) -> list[str]:
        return self._names[start:][:num_scens]

    def scenario_creator(self, name: str) -> Any:
        return self._models.create(name)

    def scenario_denouement(self, rank: int, name: str, scenario: Any) -> None:
        """The driver insists on this hook; there is nothing to do after a run."""

    def hub_and_spoke_dict_callback(
        self, hub: dict[str, Any], spokes: list[dict[str, Any]], cfg: Any
    ) -> None:
        """The driver itself can only describe trees with even branching."""
        for cylinder in (hub, *spokes):
            cylinder["opt_kwargs"]["all_nodenames"] = self._nodes
            cylinder["opt_class"] = repaired(cylinder["opt_class"], self._largest_issue)

    def ef_dict_callback(self, form: dict[str, Any], cfg: Any) -> None:
        form["all_nodenames"] = self._nodes

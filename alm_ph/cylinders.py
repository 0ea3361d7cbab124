"""The module for mpi-sppy's own driver: `-m mpisppy.generic_cylinders --module-name alm_ph.cylinders`.

The driver looks for these functions by name.
"""

import math
import sys
from typing import Any

import numpy as np

from alm_ph.case import Case, load_case
from alm_ph.case.changes import parse_changes
from alm_ph.driver.opening import whole_problem
from alm_ph.errors import InputError
from alm_ph.formulation.mpisppy_tree import NodeNames
from alm_ph.formulation.nodes import ScenarioModels
from alm_ph.generic.safe import made_safe
from alm_ph.parallel.ranks import Ranks
from alm_ph.parallel.world import world
from alm_ph.run.local import typical_amount

# A solve that is unbounded is repeated with issues up to this many typical amounts, to give PH an iterate.
TRUST_REGION = 10


def inparser_adder(cfg: Any) -> None:
    cfg.add_to_config("case", "a case file, or a bundled case's name", str, "illustrative")
    cfg.add_to_config("case_changes", "KEY=VALUE pairs as for --set, with ; between them", str, "")


def get_mpisppy_helper_object(cfg: Any) -> "CaseModule":
    try:
        return CaseModule(cfg)
    except InputError as error:
        if world().is_first:
            print(f"alm-ph: {error}", file=sys.stderr, flush=True)
        sys.exit(error.exit_status)


def _refuse_minimum_sizes(case: Case) -> None:
    if sized := [f"bond.{bond.name}.min_issue" for bond in case.bond if bond.min_issue]:
        changes = ";".join(f"{key}=0" for key in sized)
        raise InputError(
            f"{sized[0]}: mpi-sppy's driver gets an LP, which has no minimum sizes; use alm-ph solve, "
            f"or leave them out with --case-changes '{changes}'"
        )


class CaseModule:
    """The driver uses this in place of the module, once it has read the command line."""

    def __init__(self, cfg: Any) -> None:
        case = load_case(cfg.case, parse_changes(list(filter(None, cfg.case_changes.split(";")))))
        _refuse_minimum_sizes(case)
        shape, numbers = whole_problem(case)
        typical = typical_amount(numbers, Ranks())
        # The driver's tolerances are absolute, and so are those of the solvers that it calls.
        unit = 1.0 if 0.1 <= typical < 1e3 else 1000.0 ** math.floor(math.log10(typical) / 3)
        if unit != 1 and world().is_first:
            print(f"alm-ph: every amount below is in units of {unit:g}", flush=True)
        self._models, self._largest_issue = (
            ScenarioModels(case, shape, numbers.in_units_of(unit)),
            TRUST_REGION * typical / unit,
        )
        self._names = [self._models.name(scenario) for scenario in range(shape.scenarios)]
        self._nodes = NodeNames(
            self._models.all_nodenames(np.arange(shape.scenarios), numbers.detailed_years)
        )

        cfg.solver_name, cfg.EF_solver_name = cfg.solver_name or "highs", cfg.EF_solver_name or "highs"
        cfg.default_rho = cfg.default_rho or 10 * unit / typical
        # HiGHS's QP solver can loop without end on these subproblems.
        cfg.linearize_proximal_terms = cfg.linearize_proximal_terms or "highs" in cfg.solver_name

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
            cylinder["opt_class"] = made_safe(cylinder["opt_class"], self._largest_issue)

    def ef_dict_callback(self, form: dict[str, Any], cfg: Any) -> None:
        form["all_nodenames"] = self._nodes

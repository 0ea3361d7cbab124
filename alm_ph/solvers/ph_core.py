"""mpi-sppy's PH, with compiled subproblems in place of its solver plug-ins.

Its loop, its averages and its multiplier updates are untouched. Only this file and mpisppy_tree.py override
its private parts. The Pyomo side is in the case's unit, as extensions expect; arrays are in the solvers'.
"""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from alm_ph.arrays import Floats
from alm_ph.formulation.quiet import silence_mpisppy
from alm_ph.solvers.engines import Solution, Terms, Unsolved
from alm_ph.solvers.mpisppy_tree import DealtSubproblems, NodeNames
from alm_ph.solvers.ph_build import Built, bundle_name
from alm_ph.solvers.subproblem import Subproblem, hedged_part
from alm_ph.solvers.tracker import Tracker
from alm_ph.solvers.unbounded import no_optimum

# isort: split
from mpisppy.extensions.extension import MultiExtension
from mpisppy.opt.ph import PH

SETTINGS = {
    "solver_name": "compiled",
    "defaultPHrho": 1.0,
    "PHIterLimit": 2**62,
    # Its metric reads near 0 while the plan is still far off, so only the converger may stop the run.
    "convthresh": -math.inf,
    "verbose": False,
    "display_progress": False,
    "turn_off_names_check": True,
}
# The power of the unit of money that each of mpi-sppy's parameters carries.
UNIT_POWER = {"W": 0, "xbars": 1, "rho": -1}


class CompiledPH(DealtSubproblems, PH):
    """Its "scenarios" are this rank's bundles. Arrays are indexed [bundle, hedged issue]."""

    def __init__(self, tracker: Tracker, built: Built, extensions: Sequence[type], converger: type) -> None:
        silence_mpisppy()
        self.tracker, share, layout = tracker, tracker.share, tracker.share.layout
        self.own_comm, self.rank_starts = share.ranks.comm or MPI.COMM_SELF, layout.rank_starts
        self.bundles, self.subproblems = built.bundles, built.subproblems
        self._solved: dict[int, Solution] = {}
        self.solve_seconds = 0.0
        super().__init__(
            dict(SETTINGS),
            [bundle_name(number) for number in range(layout.subtrees)],
            built.models.__getitem__,
            all_nodenames=NodeNames(built.all_nodenames),
            extensions=MultiExtension,
            extension_kwargs={"ext_classes": extensions},
            ph_converger=converger,
        )
        self._places = {name: place for place, name in enumerate(self.local_scenarios)}

    def get(self, parameter: str) -> Floats:
        """`W`, `xbars` or `rho`."""
        return np.array([self._get(model, parameter) for model in self.local_scenarios.values()])

    def set(self, parameter: str, values: Floats) -> None:
        scaled = values * self.tracker.share.unit ** UNIT_POWER[parameter]
        for model, row in zip(self.local_scenarios.values(), scaled.tolist(), strict=True):
            for entry, value in zip(self._entries(model, parameter), row, strict=True):
                entry._value = value

    @property
    def solutions(self) -> list[Solution]:
        """Of the latest iteration."""
        return list(self._solved.values())

    def hedged_issues(self) -> Floats:
        return hedged_part(self.subproblems, self.solutions)

    def solve_subproblem(self, subproblem: Subproblem, terms: Terms) -> Solution:
        customized, began = self.tracker.options.customize is not None, time.perf_counter()
        try:
            return subproblem.solve(terms, expected=lambda failure: customized and bool(failure.verdict))
        except Unsolved as failure:
            raise no_optimum(subproblem.name, failure.verdict, customized) from None
        finally:
            self.solve_seconds += time.perf_counter() - began

    def solve_one(self, solver_options: Any, k: str, s: Any, **_: Any) -> float:
        self.extobject.pre_solve(s)
        place, unit, began = self._places[k], self.tracker.share.unit, time.perf_counter()
        subproblem, issues = self.subproblems[place], list(s._mpisppy_data.nonant_indices.values())
        fixed = np.array([issue.value / unit if issue.fixed else np.nan for issue in issues])
        terms = Terms(
            price=self._get(s, "W") * s._mpisppy_model.W_on.value,
            rho=self._get(s, "rho") * s._mpisppy_model.prox_on.value,
            centre=self._get(s, "xbars"),
            lower=np.where(np.isnan(fixed), subproblem.lower, fixed),
            upper=np.where(np.isnan(fixed), subproblem.upper, fixed),
        )
        solution = self._solved[place] = self.solve_subproblem(subproblem, terms)
        hedged = solution.x[subproblem.hedged]
        if self.tracker.options.extensions:
            self.bundles[place].columns.load(solution.x * unit)
        for issue, amount in zip(issues, (hedged * unit).tolist(), strict=True):
            issue.set_value(amount, skip_validation=True)

        record = s._mpisppy_data
        record.solution_available, record.inner_bound = True, (solution.value - terms.price @ hedged) * unit
        record.outer_bound = math.inf if terms.rho.any() else record.inner_bound
        self.extobject.post_solve(s, solution)
        return time.perf_counter() - began

    def _get(self, model: Any, parameter: str) -> Floats:
        values = np.array([entry._value for entry in self._entries(model, parameter)], dtype=float)
        return values / self.tracker.share.unit ** UNIT_POWER[parameter]

    @staticmethod
    def _entries(model: Any, parameter: str) -> list[Any]:
        """Looked up once: indexing a Pyomo parameter costs more than the arithmetic on it."""
        known = model._mpisppy_data.__dict__.setdefault("alm_ph_entries", {})
        if parameter not in known:
            component = model._mpisppy_model.component(parameter)
            known[parameter] = [component[index] for index in model._mpisppy_data.nonant_indices]
        return known[parameter]

    def _create_solvers(self, presolve: bool = True) -> None:
        for model in self.local_scenarios.values():
            model._solver_plugin = None

    def _reraise_as_prox_capability_error(self, error: Exception) -> None:
        """mpi-sppy would blame any error in iteration 1 on the proximal term."""

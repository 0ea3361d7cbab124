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
from alm_ph.engines.certificate import Solution
from alm_ph.engines.highs import Unsolvable
from alm_ph.engines.program import Terms
from alm_ph.engines.subproblem import hedged_part
from alm_ph.formulation.infeasibility import labelled, refuse_if_infeasible
from alm_ph.formulation.mpisppy_tree import DealtSubproblems, NodeNames
from alm_ph.formulation.nodes import ScenarioModels
from alm_ph.formulation.quiet import silence_mpisppy
from alm_ph.methods.ph.build import HedgedBundle, bundle_name
from alm_ph.methods.ph.nodes import SharedNodes
from alm_ph.run.clock import Stopped
from alm_ph.run.run import Run

# isort: split
from mpisppy.extensions.extension import Extension as Extension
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
    """mpi-sppy's PH, whose "scenarios" are this rank's bundles. Arrays are [bundle, hedged issue]."""

    extension_sets_rho = False

    def __init__(
        self, run: Run, models: ScenarioModels, bundles: Sequence[HedgedBundle], extensions: Sequence[type]
    ) -> None:
        silence_mpisppy()
        self.run, self.problem, self.unit, layout = run, run.problem, run.problem.unit, run.problem.layout
        self.own_comm, self.rank_starts = self.problem.ranks.comm or MPI.COMM_SELF, layout.rank_starts
        self.models, self.bundles = models, bundles
        self.subproblems = [bundle.subproblem for bundle in bundles]
        self.nodes = SharedNodes(self.problem, len(self.subproblems[0].hedged))
        self._bundles = {bundle.subproblem.name: bundle for bundle in bundles}
        self._solved: dict[str, Solution] = {}
        self.solve_seconds = 0.0
        super().__init__(
            dict(SETTINGS),
            [bundle_name(number) for number in range(layout.subtrees)],
            lambda name: self._bundles[name].model,
            all_nodenames=NodeNames(models.all_nodenames(layout.starts[:-1], layout.shared_years)),
            extensions=MultiExtension,
            extension_kwargs={"ext_classes": extensions},
        )

    def get(self, parameter: str) -> Floats:
        """`W`, `xbars` or `rho`."""
        return np.array([self._get(model, parameter) for model in self.local_scenarios.values()])

    def set(self, parameter: str, values: Floats) -> None:
        scaled = values * self.unit ** UNIT_POWER[parameter]
        for model, row in zip(self.local_scenarios.values(), scaled.tolist(), strict=True):
            for entry, value in zip(self._entries(model, parameter), row, strict=True):
                entry._value = value

    @property
    def solutions(self) -> list[Solution]:
        """Of the latest iteration."""
        return list(self._solved.values())

    def hedged_issues(self) -> Floats:
        return hedged_part(self.subproblems, self.solutions)

    def incumbent_issues(self) -> Floats:
        """The hedged issues of the best plan so far."""
        problem, plan = self.problem, self.run.bracket.incumbent
        shape = len(self.bundles), self.nodes.years, problem.coefficients.long_bonds
        issues = np.zeros((*shape[:2], self.nodes.per_node))
        issues[:, :, : shape[2]] = problem.shared_issues(plan.issues).reshape(shape)
        if plan.short_issues is not None and self.nodes.per_node > shape[2]:
            first = problem.layout.local_starts(problem.ranks.index)[:-1]
            issues[:, :, -1] = plan.short_issues[: self.nodes.years, first].T
        return issues.reshape(shape[0], -1) / self.unit

    def solve_bundle(self, bundle: HedgedBundle, terms: Terms) -> Solution:
        subproblem, began = bundle.subproblem, time.perf_counter()
        try:
            try:
                return subproblem.solve(terms)
            except Unsolvable as failure:
                if failure.verdict:
                    refuse_if_infeasible(labelled(self.models, bundle.scenarios), self.unit)
                    self.run.pricing.refuse_unbounded(subproblem.name)
                raise
        except Stopped:
            # The other ranks wait for this one's averages, so the iteration must end in the usual way.
            return self._solved.get(subproblem.name) or Solution.unknown(
                subproblem.program, subproblem.hedged
            )
        finally:
            self.solve_seconds += time.perf_counter() - began

    def solve_one(self, solver_options: Any, k: str, s: Any, **_: Any) -> float:
        self.extobject.pre_solve(s)
        bundle, unit, began = self._bundles[k], self.unit, time.perf_counter()
        subproblem, issues = bundle.subproblem, list(s._mpisppy_data.nonant_indices.values())
        fixed = np.array([issue.value / unit if issue.fixed else np.nan for issue in issues])
        terms = Terms(
            price=self._get(s, "W") * s._mpisppy_model.W_on.value,
            rho=self._get(s, "rho") * s._mpisppy_model.prox_on.value,
            centre=self._get(s, "xbars"),
            lower=np.where(np.isnan(fixed), subproblem.lower, fixed),
            upper=np.where(np.isnan(fixed), subproblem.upper, fixed),
        )
        solution = self._solved[k] = self.solve_bundle(bundle, terms)
        hedged = solution.x[subproblem.hedged]
        if bundle.variables:
            bundle.compiled.load(bundle.variables, solution.x * unit)
        for issue, amount in zip(issues, (hedged * unit).tolist(), strict=True):
            issue.set_value(amount, skip_validation=True)

        record = s._mpisppy_data
        record.solution_available, record.inner_bound = True, (solution.value - terms.price @ hedged) * unit
        record.outer_bound = math.inf if terms.rho.any() else record.inner_bound
        self.extobject.post_solve(s, solution)
        return time.perf_counter() - began

    def _get(self, model: Any, parameter: str) -> Floats:
        values = np.array([entry._value for entry in self._entries(model, parameter)], dtype=float)
        return values / self.unit ** UNIT_POWER[parameter]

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

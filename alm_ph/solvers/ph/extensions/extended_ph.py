"""PH as mpi-sppy's extensions expect to find it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from alm_ph.arrays import Floats
from alm_ph.errors import AlmError, InputError
from alm_ph.solvers.engines.certificate import Solution
from alm_ph.solvers.engines.highs import Unsolvable
from alm_ph.solvers.engines.program import Terms
from alm_ph.solvers.formulation.nodes import ScenarioModels
from alm_ph.solvers.ph.adaptive_rho import LEAST_MARGINAL_VALUE
from alm_ph.solvers.ph.bundles import HedgedBundle
from alm_ph.solvers.ph.core import CompiledPH
from alm_ph.solvers.run.clock import Stopped
from alm_ph.solvers.run.run import Run


class ExtendedPH(CompiledPH):
    """`CompiledPH` with the attributes, trial solves and marginal values that extensions rely on."""

    options: dict[str, Any]

    def __init__(
        self, run: Run, models: ScenarioModels, bundles: Sequence[HedgedBundle], built_in: Sequence[type]
    ) -> None:
        super().__init__(run, models, bundles, built_in)
        self._names = {model: name for name, model in self.local_scenarios.items()}
        self._is_trial = self._has_fixings = False
        self.multistage = self.nodes.years > 1
        self.scenario_names_to_rank = self._ranks_by_node()

    @cached_property
    def marginal_values(self) -> Floats:
        """Collective. The rules for rho use these in place of the issues' objective coefficients, all 0.

        An issue's marginal value is what one unit adds to a scenario's value when no long bond is issued,
        as a root mean square over its node's scenarios. A hedged short issue gets its node's largest.
        """
        problem = self.problem
        leaves = self.problem.leaves
        nodes = self.nodes
        starts = problem.layout.local_starts(problem.ranks.index)
        bonds = problem.coefficients.menu.per_year
        bundle_of = np.repeat(np.arange(len(self.bundles)), np.diff(starts))
        squares = np.zeros((len(self.bundles), problem.shared_decisions))
        for block, replay in leaves.replays(leaves.least_plan()):
            slopes = replay.supergradients()[: problem.shared_decisions]
            np.add.at(squares, bundle_of[block], (slopes**2 * replay.coefficients.probability).T)
        by_year = np.zeros((len(squares), nodes.years, nodes.per_node))
        by_year[:, :, :bonds] = (squares / nodes.probability[:, None]).reshape(*by_year.shape[:2], bonds)
        by_year[:, :, bonds:] = by_year.max(axis=2, keepdims=True)
        return np.maximum(np.sqrt(nodes.mean(by_year.reshape(len(squares), -1))), LEAST_MARGINAL_VALUE)

    @cached_property
    def typical_rho(self) -> float:
        """Collective. A typical marginal value over a typical issue, in the case's unit."""
        return self.nodes.expectation(self.marginal_values.mean(axis=1)) / self.problem.typical_issue

    def solution_of(self, model: Any) -> Solution:
        return self._solved[self._names[model]]

    def scenarios_in(self, bundle: Any) -> list[Any]:
        """The scenarios' models. A bundle of one scenario is that scenario's model."""
        names = bundle._ef_scenario_names
        return [bundle] if len(names) == 1 else [bundle.component(name) for name in names]

    def convergence_diff(self) -> float:
        """mpi-sppy's mean distance of the issues from their averages, which is the converger's `conv` too."""
        distance = super().convergence_diff()
        if self.convobject is not None:
            self.convobject.conv = distance
        return distance

    def avg_min_max(self, compstr: str) -> tuple[float, float, float]:
        """Collective. Over the scenarios, or over the bundles for a component that only they have."""
        path = pyo.ComponentUID(compstr)
        bundles = list(self.local_scenarios.values())
        for models in ([model for bundle in bundles for model in self.scenarios_in(bundle)], bundles):
            found = [path.find_component_on(model) for model in models]
            if all(part is not None and not part.is_indexed() for part in found):
                mine = [(m._mpisppy_probability, pyo.value(p)) for m, p in zip(models, found, strict=True)]
                weights, values = np.vstack(self.problem.ranks.gather_all(mine)).T
                return float(weights @ values), float(values.min()), float(values.max())
        raise InputError(
            f'extension_options["avgminmax_name"]: the models have no single value called {compstr}; '
            "expected one such as terminal_shortfall or cash[3]"
        )

    def solve_one(self, solver_options: Any, k: str, s: Any, need_solution: bool = True, **_: Any) -> float:
        """A solve without `need_solution` is a trial. It may fail, and it leaves PH's iterate alone."""
        iterate = self._solved.get(k)
        self._is_trial = not need_solution
        issues = s._mpisppy_data.nonant_indices.values()
        self._has_fixings = any(issue.fixed and issue not in self._initial_fixed_varibles for issue in issues)
        try:
            return super().solve_one(solver_options, k, s)
        except (Unsolvable, Stopped):
            if need_solution:
                raise
            s._mpisppy_data.solution_available = False
            self.extobject.post_solve(s, None)
            return 0.0
        finally:
            if self._is_trial and iterate is not None:
                self._solved[k] = iterate
            self._is_trial = self._has_fixings = False

    def solve_bundle(self, bundle: HedgedBundle, terms: Terms) -> Solution:
        """Blame the extension, not the case, if its fixed issues make a bundle infeasible."""
        if self._is_trial:
            return bundle.subproblem.solve(terms)
        try:
            return super().solve_bundle(bundle, terms)
        except AlmError as error:
            cause = error if isinstance(error, Unsolvable) else error.__context__
            if self._has_fixings and isinstance(cause, Unsolvable) and cause.verdict == "infeasible":
                name = bundle.subproblem.name
                raise InputError(f"extensions: the issues that were fixed leave {name} infeasible") from None
            raise

    def _ranks_by_node(self) -> dict[str, dict[str, int]]:
        """Collective. For each shared node, its bundles and their ranks in that node's communicator."""
        mine = {k: [node.name for node in s._mpisppy_node_list] for k, s in self.local_scenarios.items()}
        by_node: dict[str, dict[str, int]] = {}
        first_rank: dict[str, int] = {}
        for rank, paths in enumerate(self.problem.ranks.gather_all(mine)):
            for name, path in paths.items():
                for node in path:
                    by_node.setdefault(node, {})[name] = rank - first_rank.setdefault(node, rank)
        return by_node

"""mpi-sppy's PH, with compiled subproblems in place of its solver plug-ins.

mpi-sppy's loop and hooks are untouched, and its formulas for the averages and the multipliers run on arrays.
The Pyomo models are in the case's unit of money, as extensions expect. The arrays are in the solvers' unit.
"""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from alm_ph.arrays import Floats
from alm_ph.solvers.engines.batch import Batches
from alm_ph.solvers.engines.certificate import Solution
from alm_ph.solvers.engines.highs import Unsolvable
from alm_ph.solvers.engines.outside import optimal_results
from alm_ph.solvers.engines.program import Terms
from alm_ph.solvers.engines.subproblem import hedged_limits, hedged_part
from alm_ph.solvers.formulation.infeasibility import labelled, refuse_if_infeasible
from alm_ph.solvers.formulation.mpisppy_tree import DealtSubproblems, NodeNames
from alm_ph.solvers.formulation.nodes import ScenarioModels
from alm_ph.solvers.formulation.quiet import silence_mpisppy
from alm_ph.solvers.ph.bundles import HedgedBundle, bundle_name
from alm_ph.solvers.ph.iterates import ALL, Parameters, SharedNodes
from alm_ph.solvers.run.clock import Stopped
from alm_ph.solvers.run.run import Run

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


class CompiledPH(DealtSubproblems, PH):
    """mpi-sppy's PH, whose "scenarios" are this rank's bundles. Arrays are [bundle, hedged issue]."""

    extension_sets_rho = False

    def __init__(
        self, run: Run, models: ScenarioModels, bundles: Sequence[HedgedBundle], extensions: Sequence[type]
    ) -> None:
        silence_mpisppy()
        self.run = run
        self.problem = run.problem
        self.unit = run.problem.unit
        layout = run.problem.layout
        self.own_comm = self.problem.ranks.comm or MPI.COMM_SELF
        self.rank_starts = layout.rank_starts
        self.models = models
        self.bundles = bundles
        self.subproblems = [bundle.subproblem for bundle in bundles]
        self.nodes = SharedNodes(self.problem, len(self.subproblems[0].hedged))
        self._solved: dict[str, Solution] = {}
        self._numbers = {sub.name: number for number, sub in enumerate(self.subproblems)}
        self.batches = Batches(self.subproblems)
        self._solved_ahead: dict[str, tuple[Terms, Solution | None]] = {}
        self.solve_seconds = 0.0
        super().__init__(
            dict(SETTINGS),
            [bundle_name(number) for number in range(layout.subtrees)],
            lambda name: bundles[self._numbers[name]].model,
            all_nodenames=NodeNames(models.all_nodenames(layout.starts[:-1], layout.shared_years)),
            extensions=MultiExtension,
            extension_kwargs={"ext_classes": extensions},
        )
        is_sole_writer = not run.options.runs_extensions
        self._parameters = Parameters(self.local_scenarios.values(), self.unit, is_sole_writer)
        self.get, self.set = self._parameters.get, self._parameters.set

    @property
    def solutions(self) -> list[Solution]:
        """Each bundle's solution in the latest iteration."""
        return list(self._solved.values())

    def hedged_issues(self) -> Floats:
        return hedged_part(self.subproblems, self.solutions)

    def incumbent_issues(self) -> Floats:
        """The hedged issues of the best plan so far."""
        problem = self.problem
        plan = self.run.bracket.incumbent
        bundles = len(self.bundles)
        years = self.nodes.years
        long = problem.coefficients.menu.per_year
        issues = np.zeros((bundles, years, self.nodes.per_node))
        issues[:, :, :long] = problem.shared_issues(plan.issues).reshape(bundles, years, long)
        if plan.short_issues is not None and self.nodes.per_node > long:
            first = problem.layout.local_starts(problem.ranks.index)[:-1]
            issues[:, :, -1] = plan.short_issues[:years, first].T
        return issues.reshape(bundles, -1) / self.unit

    def solve_bundle(self, bundle: HedgedBundle, terms: Terms) -> Solution:
        subproblem = bundle.subproblem
        began = time.perf_counter()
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
            latest = self._solved.get(subproblem.name)
            return latest or Solution.unknown(subproblem.program, subproblem.hedged)
        finally:
            self.solve_seconds += time.perf_counter() - began

    def Compute_Xbar(self, verbose: bool = False) -> None:
        issues = self.get("issues")
        self.set("xbars", self.nodes.mean(issues))
        if self.run.options.runs_extensions:
            self.set("xsqbars", self.nodes.mean(issues**2))

    def Update_W(self, verbose: bool) -> None:
        self.set("W", self.get("W") + self.get("rho") * (self.get("issues") - self.get("xbars")))

    def convergence_diff(self) -> float:
        distance = np.abs(self.get("issues") - self.get("xbars")).mean() * self.unit
        return self.problem.ranks.total(distance) / self.n_proc

    def solve_loop(self, *args: Any, **options: Any) -> None:
        """Small bundles are first solved in batches. mpi-sppy's own loop runs only if there are hooks."""
        terms = self._terms()
        began = time.perf_counter()
        ahead = self.batches.solve(terms, self.solutions) if terms.rho.all() else [None] * len(self.bundles)
        self.solve_seconds += time.perf_counter() - began
        if self.run.options.runs_extensions:
            self._solved_ahead = {name: (terms.of(n), ahead[n]) for name, n in self._numbers.items()}
            super().solve_loop(*args, **options)
        else:
            found = [one or self.solve_bundle(self.bundles[n], terms.of(n)) for n, one in enumerate(ahead)]
            self._record(ALL, terms, found)

    def solve_one(self, solver_options: Any, k: str, s: Any, **_: Any) -> float:
        """Use the answer from the batch, unless a hook has changed the bundle's terms since."""
        self.extobject.pre_solve(s)
        began = time.perf_counter()
        number = self._numbers[k]
        one = slice(number, number + 1)
        terms = self._terms(one)
        own = terms.of(0)
        earlier, solution = self._solved_ahead.pop(k, (own, None))
        if solution is None or not earlier.equals(own):
            solution = self.solve_bundle(self.bundles[number], own)
        self._record(one, terms, [solution])
        if self.run.options.extensions:  # No rule for rho has this hook.
            value = solution.value - own.cost_at(solution.x[self.subproblems[number].hedged])
            results = optimal_results(value * self.unit, (value + solution.error) * self.unit)
            # Only a solve that was cut short has an infinite error.
            self.extobject.post_solve(s, results if solution.error < math.inf else None)
        return time.perf_counter() - began

    def _terms(self, bundles: slice = ALL) -> Terms:
        parameters = self._parameters
        subproblems = self.subproblems[bundles]
        lower, upper = hedged_limits(subproblems)
        is_fixed = parameters.is_fixed(bundles)
        if is_fixed.any():
            lower[is_fixed] = upper[is_fixed] = self.get("issues", bundles)[is_fixed]
        price = self.get("W", bundles) * parameters.is_on("W_on", bundles)
        rho = self.get("rho", bundles) * parameters.is_on("prox_on", bundles)
        return Terms(price, rho, self.get("xbars", bundles), lower, upper)

    def _record(self, bundles: slice, terms: Terms, solutions: Sequence[Solution]) -> None:
        """Put solutions where mpi-sppy and its extensions look for them."""
        hedged = hedged_part(self.subproblems[bundles], solutions)
        self.set("issues", hedged, bundles)
        charges = (terms.price * hedged).sum(axis=1).tolist()
        is_proximal = terms.rho.max(axis=1) > 0
        for n, (bundle, solution) in enumerate(zip(self.bundles[bundles], solutions, strict=True)):
            self._solved[bundle.subproblem.name] = solution
            record = bundle.model._mpisppy_data
            if bundle.variables:
                bundle.compiled.load(bundle.variables, solution.x * self.unit)
            record.solution_available = True
            record.inner_bound = (solution.value - charges[n]) * self.unit
            record.outer_bound = math.inf if is_proximal[n] else record.inner_bound

    def attach_PH_to_objective(self, *args: Any, **options: Any) -> None:
        """The subproblems take PH's terms as arrays. Only an extension may read them in the objective."""
        if self.run.options.runs_extensions:
            super().attach_PH_to_objective(*args, **options)

    def _create_solvers(self, presolve: bool = True) -> None:
        for model in self.local_scenarios.values():
            model._solver_plugin = None

    def _reraise_as_prox_capability_error(self, error: Exception) -> None:
        """mpi-sppy would blame any error in iteration 1 on the proximal term."""

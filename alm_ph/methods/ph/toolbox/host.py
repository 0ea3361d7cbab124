"""PH as mpi-sppy's extensions expect to find it."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from alm_ph.arrays import Floats
from alm_ph.engines.certificate import Solution
from alm_ph.engines.highs import Unsolvable
from alm_ph.engines.program import Terms
from alm_ph.errors import AlmError, InputError
from alm_ph.formulation.nodes import ScenarioModels
from alm_ph.methods.ph.build import HedgedBundle
from alm_ph.methods.ph.core import CompiledPH, Extension
from alm_ph.methods.ph.rho_rules import SETTERS
from alm_ph.methods.ph.toolbox.settings import extensions_of, settings_of
from alm_ph.methods.ph.toolbox.stock import runnable, stock_of
from alm_ph.run.clock import Stopped
from alm_ph.run.run import Run

# No issue counts as worth less than this for each unit, or its rho would vanish.
LEAST_MARGINAL_VALUE = 1e-2
# The stock extensions and what they call, as opposed to our code and the user's.
LIBRARIES = ("mpisppy", "pyomo", "numpy", "pandas", "json")


def check_layout(run: Run) -> None:
    """Refuse an extension that knows only two stages, if the bundles share more than today's node."""
    if (years := run.problem.layout.shared_years) == 1:
        return
    for extension in run.options.extensions:
        if any(stock.is_two_stage for stock in stock_of(extension).values()):
            advice = (
                "" if run.problem.shape.is_sampled else ", or a bundle_size that holds a whole year-1 node"
            )
            raise InputError(
                f"extensions: {extension.__name__} cannot apply: it knows only two stages, and these bundles "
                f"share the nodes of {years} years. Use XhatXbar or XhatSpecific{advice}."
            )


class ExtendedPH(CompiledPH):
    """`CompiledPH` with the user's extensions and rule for rho, which run after the `built_in` ones."""

    def __init__(
        self, run: Run, models: ScenarioModels, bundles: Sequence[HedgedBundle], built_in: Sequence[type]
    ) -> None:
        super().__init__(run, models, bundles, built_in)
        self._names = {model: name for name, model in self.local_scenarios.items()}
        self._is_trial = self._has_fixings = False
        self.multistage = self.nodes.years > 1
        self.scenario_names_to_rank = self._ranks_by_node()
        settings = settings_of(run.options)
        for key, value in (self.options | {"defaultPHrho": self.typical_rho}).items():
            settings.setdefault(key, value)
        self.options: dict[str, Any] = settings
        extensions = extensions_of(run.options)
        self.extension_sets_rho = any(s.sets_rho for e in extensions for s in stock_of(e).values())
        with _blaming_options():
            self.extobject.extdict |= {e.__name__: runnable(e)(self) for e in extensions}
        if run.options.rho_rule in SETTERS:
            self.extobject.extdict[_KeepsChosenRho.__name__] = _KeepsChosenRho(self)

    def ph_main(self, finalize: bool = True) -> None:
        with _blaming_options():
            super().ph_main(finalize)
        if self.run.status is None:
            self.run.notes.append("An extension ended mpi-sppy's loop before the gap was closed.")
            self.run.must_stop(callback_said_stop=True)

    @cached_property
    def marginal_values(self) -> Floats:
        """Collective. What stands in for each hedged issue's coefficient in the objective, which is 0.

        It is the root mean square, over the scenarios through the issue's node, of what one unit of it adds
        to a scenario's value when no long bond is issued. A hedged short issue gets its node's largest.
        """
        problem, leaves, nodes = self.problem, self.problem.leaves, self.nodes
        starts, bonds = problem.layout.local_starts(problem.ranks.index), problem.coefficients.long_bonds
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
        path, bundles = pyo.ComponentUID(compstr), list(self.local_scenarios.values())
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
        """A trial, which needs no solution, may fail. It leaves PH's own iterate as it is."""
        iterate, self._is_trial = self._solved.get(k), not need_solution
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
        """A failure that an extension brought about says nothing about the case."""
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
        mine = {
            name: [node.name for node in s._mpisppy_node_list] for name, s in self.local_scenarios.items()
        }
        by_node, first_rank = dict[str, dict[str, int]](), dict[str, int]()
        for rank, paths in enumerate(self.problem.ranks.gather_all(mine)):
            for name, path in paths.items():
                for node in path:
                    by_node.setdefault(node, {})[name] = rank - first_rank.setdefault(node, rank)
        return by_node


class _KeepsChosenRho(Extension):
    """A rule that chooses rho once does not choose again when its own run is resumed."""

    opt: ExtendedPH

    def pre_iter0(self) -> None:
        self._mark, self._saved = f"rho_rule_{self.opt.run.options.rho_rule}", self.opt.get("rho")

    def post_iter0(self) -> None:
        if self._mark in self.opt.run.checkpoints.resumed:
            self.opt.set("rho", self._saved)

    def miditer(self) -> None:
        if self.opt._PHIter == 1:
            checkpoints, state = self.opt.run.checkpoints, self.opt.run.checkpoints.method_state
            checkpoints.method_state = lambda: state() | {self._mark: np.ones(1)}


@contextmanager
def _blaming_options() -> Iterator[None]:
    """An error within one of mpi-sppy's extensions comes of its options. Others pass as they are."""
    try:
        yield
    except (AlmError, MemoryError):
        raise
    except Exception as error:
        culprit = None
        for frame, _ in traceback.walk_tb(error.__traceback__):
            package, owner = frame.f_globals.get("__name__", "").split(".")[0], frame.f_locals.get("self")
            if package not in LIBRARIES:
                culprit = None
            elif isinstance(owner, Extension) and stock_of(type(owner)):
                culprit = type(owner).__name__
        if culprit is None:
            raise
        raise InputError(f"extension_options: {culprit} cannot work with its options: {error}") from error

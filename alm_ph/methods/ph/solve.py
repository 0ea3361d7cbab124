"""Setting progressive hedging up for a run, and running it."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from alm_ph.engines.subproblem import Solvers
from alm_ph.errors import InputError
from alm_ph.formulation.nodes import ScenarioModels
from alm_ph.methods.ph.build import build_bundle
from alm_ph.methods.ph.converger import ProvenGap
from alm_ph.methods.ph.core import CompiledPH, Extension
from alm_ph.methods.ph.plans import PlanFinder
from alm_ph.methods.ph.replayed import ReplayedPlans
from alm_ph.methods.ph.solved import SolvedPlans
from alm_ph.methods.ph.steering import Steering
from alm_ph.run.clock import Stopped
from alm_ph.run.pricing import ByReplay, BySolving
from alm_ph.run.run import Run

PLAN_FINDERS: dict[type, type[PlanFinder]] = {ByReplay: ReplayedPlans, BySolving: SolvedPlans}


def solve(run: Run, earlier: Any = None) -> None:
    problem, options, finder = run.problem, run.options, PLAN_FINDERS[type(run.pricing)]
    solvers = Solvers(options.solver, ("piqp", "highs"), run.clock, run.tally)
    extensions = _checked_extensions([Steering, *options.extensions])
    finder.before_building(run)
    if run.start():
        return
    models = ScenarioModels(
        problem.case,
        problem.shape,
        problem.coefficients,
        problem.span.start,
        run.pricing.customize,
        run.clock.check,
    )
    bundles = []
    with suppress(Stopped):
        for number in problem.subtrees:
            bundles.append(
                build_bundle(problem, number, models, solvers, keep_models=bool(options.extensions))
            )
    if run.must_stop():
        return
    ph = CompiledPH(run, models, bundles, extensions)
    try:
        run.facts["build_seconds"] = run.clock.seconds
        ph.ph_converger = partial(ProvenGap, plans=finder(ph))
        ph.ph_main(finalize=bool(options.extensions))
    finally:
        ph.free_communicators()


def _checked_extensions(extensions: Sequence[type]) -> Sequence[type]:
    for place, extension in enumerate(extensions):
        name = extension.__name__
        if not issubclass(extension, Extension):
            raise InputError(f"extensions: {name} is no mpi-sppy Extension, which is what ph takes")
        if name in [earlier.__name__ for earlier in extensions[:place]]:
            raise InputError(f"extensions: the name {name} is taken, and mpi-sppy keeps one of each")
    return extensions

"""Setting progressive hedging up for a run, and running it."""

from contextlib import suppress
from functools import partial

from alm_ph.solvers.engines.subproblem import Solvers
from alm_ph.solvers.formulation.nodes import ScenarioModels
from alm_ph.solvers.ph.adaptive_rho import Steering
from alm_ph.solvers.ph.bundles import build_bundle
from alm_ph.solvers.ph.converger import ProvenGap
from alm_ph.solvers.ph.core import CompiledPH
from alm_ph.solvers.ph.customized_plans import CustomizedPlans
from alm_ph.solvers.ph.plans import ReplayedPlans
from alm_ph.solvers.ph.solved_bundles import SolvedBundles
from alm_ph.solvers.run.clock import Stopped
from alm_ph.solvers.run.run import Run


def solve(run: Run, earlier: SolvedBundles | None = None) -> SolvedBundles | None:
    """Returns what the branches of this problem can use of its bundles."""
    problem, options = run.problem, run.options
    solvers = Solvers(options.solver, ("piqp", "highs"), run.clock, run.tally)
    algorithm = _algorithm(run)
    plans = ReplayedPlans(run) if run.pricing.replay_is_exact else CustomizedPlans(run)
    if run.start() or plans.finishes_alone(earlier if run.is_later_branch else None):
        return None
    tree = problem.case, problem.shape, problem.coefficients
    models = ScenarioModels(*tree, problem.span.start, run.pricing.customize, run.clock.check)
    keep_models = bool(options.extensions)
    bundles = []
    with suppress(Stopped):
        bundles = [build_bundle(problem, number, models, solvers, keep_models) for number in problem.subtrees]
    if run.must_stop():
        return None
    ph = algorithm(run, models, bundles, [Steering])
    try:
        run.facts["build_seconds"] = run.clock.seconds
        plans.follow(ph)
        ph.ph_converger = partial(ProvenGap, plans=plans)
        ph.ph_main(finalize=bool(options.extensions))
    finally:
        ph.free_communicators()
    return SolvedBundles.if_worthwhile(run, bundles) if run.status == "optimal" and run.is_branch else None


def _algorithm(run: Run) -> type[CompiledPH]:
    """mpi-sppy's extensions are imported only for a run that has some."""
    if not run.options.runs_extensions:
        return CompiledPH
    from alm_ph.solvers.ph.extensions.loading import PHWithExtensions, check_layout

    check_layout(run)
    return PHWithExtensions

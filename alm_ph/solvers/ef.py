"""`--method ef`: mpi-sppy's extensive form of the scenario models, on one rank."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from alm_ph.arrays import Floats
from alm_ph.errors import InputError, SolverError
from alm_ph.formulation.bundles import CompiledBundle, no_garbage_collection
from alm_ph.formulation.matrix import LinearProgram
from alm_ph.formulation.nodes import ScenarioModels
from alm_ph.formulation.quiet import silence_mpisppy
from alm_ph.solvers.engines import Terms, Unsolved, load_into_highs
from alm_ph.solvers.highs import Status, unsolved
from alm_ph.solvers.mpisppy_tree import DealtSubproblems, NodeNames
from alm_ph.solvers.pyomo_engine import PyomoEngine, require_installed
from alm_ph.solvers.share import Share
from alm_ph.solvers.tracker import Stopped, Tracker
from alm_ph.solvers.unbounded import LEAST_GAIN, blame, no_optimum

# isort: split
from mpisppy.extensions.extension import EFExtension, EFMultiExtension
from mpisppy.opt.ef import ExtensiveForm

SECONDS_BETWEEN_CHECKS = 0.1


class WholeTree(DealtSubproblems, ExtensiveForm):
    def __init__(self, share: Share, models: ScenarioModels, extensions: Sequence[type] = ()) -> None:
        silence_mpisppy()
        count = share.shape.scenarios
        self.own_comm, self.rank_starts = MPI.COMM_SELF, np.array([0, count])
        super().__init__(
            {"solver": "highs", "turn_off_names_check": True},
            [models.name(scenario) for scenario in range(count)],
            models.create,
            all_nodenames=NodeNames(models.all_nodenames(np.arange(count), share.data.detailed_years)),
            extensions=EFMultiExtension,
            extension_kwargs={"ext_classes": extensions},
        )


def solve_ef(tracker: Tracker) -> None:
    share, options = tracker.share, tracker.options
    if options.solver:
        require_installed(options.solver)
    if wrong := [extension for extension in options.extensions if not issubclass(extension, EFExtension)]:
        raise InputError(f"extensions: {wrong[0].__name__} is no EFExtension, which is what ef takes")
    if tracker.start():
        return
    try:
        with no_garbage_collection():
            models = ScenarioModels(
                share.case, share.shape, share.data, options.customize, tracker.check_clock
            )
            form = WholeTree(share, models, options.extensions)
            form.extobject.pre_solve()
            compiled = CompiledBundle.of(form.ef, share.unit)
        rows, columns = compiled.program.matrix.shape
        size = {"rows": rows, "columns": columns, "nonzeros": compiled.program.matrix.nnz}
        tracker.facts |= {"build_seconds": tracker.seconds, **size}
        solution = _optimum(compiled, tracker)
    except Stopped:
        tracker.must_stop()
        return

    optimum = compiled.program.value_of(solution) * share.unit
    if options.extensions:
        compiled.columns.load(solution * share.unit)
        form.first_stage_solution_available = form.tree_solution_available = True
        form.extobject.post_solve(None)
    issues = np.clip(solution[compiled.issues] * share.unit, share.data.least_issue, share.data.most_issue)
    if options.customize is None:
        tracker.offer_plan(share.price(issues), issues)
    else:
        tracker.offer_plan(optimum, issues, solution[compiled.short_issues].T * share.unit)
    tracker.offer_bound(optimum)
    tracker.end_iteration({})
    if tracker.status is None:
        raise SolverError(
            f"the extensive form's optimum is {tracker.bound:.10g}, but its plan replays to "
            f"{tracker.objective:.10g}: the solver's accuracy falls short of this --gap"
        )


def _optimum(compiled: CompiledBundle, tracker: Tracker) -> Floats:
    try:
        return _solve(compiled.program, tracker)
    except Unsolved as failure:
        if failure.verdict == "unbounded":
            far = _solve(compiled.far_field(), tracker)
            if compiled.program.gain @ far > LEAST_GAIN:
                raise blame(
                    tracker.share, compiled.plan(far), tracker.options.customize is not None
                ) from None
        raise no_optimum(
            "the extensive form", failure.verdict, tracker.options.customize is not None
        ) from None


def _solve(program: LinearProgram, tracker: Tracker) -> Floats:
    """The named solver if there is one, then HiGHS by simplex, then by interior point."""
    share, outcomes, weight = tracker.share, [], float(tracker.share.shape.scenarios)
    if tracker.options.solver:
        engine = PyomoEngine(program, np.zeros(0, dtype=np.int64), weight, tracker.options.solver)
        try:
            return engine.solve(Terms(*[np.zeros(0)] * 5)).x
        except Unsolved as failure:
            outcomes.append(str(failure))
            tracker.notes.append(f"HiGHS took over after {failure}.")
    for algorithm in ("simplex", "ipm"):
        highs = load_into_highs(program, weight)
        highs.setOptionValue("solver", algorithm)
        # At the default, the costs of very unlikely scenarios would pass for zero.
        highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        _stop_when_asked(highs, tracker)
        highs.run()
        status = highs.getModelStatus()
        if status == Status.kOptimal:
            return np.array(highs.getSolution().col_value)
        tracker.check_clock()
        outcomes.append(f"HiGHS {algorithm}: {highs.modelStatusToString(status)}")
        if status in (Status.kInfeasible, Status.kUnbounded):
            raise Unsolved(outcomes[-1], highs.modelStatusToString(status).lower())
    raise unsolved(highs, "extensive-form", outcomes, share.failure_folder)


def _stop_when_asked(highs: Any, tracker: Tracker) -> None:
    next_check = 0.0

    def check(event: Any) -> None:
        nonlocal next_check
        if time.perf_counter() >= next_check:
            next_check = time.perf_counter() + SECONDS_BETWEEN_CHECKS
            if tracker.reason_to_stop_early():
                event.interrupt()

    highs.cbSimplexInterrupt += check
    highs.cbIpmInterrupt += check

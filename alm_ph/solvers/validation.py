"""`--validate`: the extensive form as a second opinion, from a solver other than the one being checked."""

from functools import partial
from typing import Any

from alm_ph.solvers.branching import solve_with_minimum_sizes
from alm_ph.solvers.cuts.unbounded import Unbounded
from alm_ph.solvers.ef import EXTENSIVE_FORM
from alm_ph.solvers.ef.solve import solve
from alm_ph.solvers.engines.highs import Unsolvable
from alm_ph.solvers.engines.outside import family_of
from alm_ph.solvers.run.clock import Clock
from alm_ph.solvers.run.local import LocalProblem
from alm_ph.solvers.run.options import Options
from alm_ph.solvers.run.run import Run

CHECKERS = {"highs": "HiGHS", "piqp": "PIQP"}
SLACK = 1e-7


def validate(run: Run, whole: LocalProblem) -> dict[str, Any]:
    """Whether the optimum of `whole`, the run's problem on one process, lies within the run's bracket."""
    # The checker is the built-in solver that the run relied on least.
    tally = run.tally
    named = family_of(run.options.solver or "")
    checker = min(CHECKERS, key=lambda name: (name == named, tally.answers[name], tally.attempts[name]))
    options = Options(method=EXTENSIVE_FORM.name, customize=run.options.customize)
    check = Run(whole, options, Clock())
    try:
        solve_with_minimum_sizes(partial(solve, built_in=[checker]), check, is_exact=True)
    except Unbounded:
        check.status = "unbounded"
    except Unsolvable as failure:
        return {"agrees": None, "message": f"Nothing is validated, because {failure}."}
    return _comparison(run, check, CHECKERS[checker]) | {"solver": checker}


def _comparison(run: Run, check: Run, solver: str) -> dict[str, Any]:
    if check.status not in ("optimal", "unbounded"):
        return {"agrees": None, "message": "The extensive form was interrupted, so nothing is validated."}
    if "unbounded" in (run.status, check.status):
        ends = f"ended as {run.status}, the extensive form by {solver} as {check.status}"
        return {"agrees": run.status == check.status, "message": f"{run.options.method} {ends}."}
    ours, theirs = run.bracket, check.bracket
    slack = SLACK * max(abs(theirs.objective), check.problem.unit)
    agrees = ours.objective - slack <= theirs.bound and theirs.objective <= ours.bound + slack
    verdict = "Validated: the extensive form's optimum" if agrees else "VALIDATION FAILED: the optimum"
    place = f"{'within' if agrees else 'outside'} [{ours.objective:.10g}, {ours.bound:.10g}]"
    message = f"{verdict} {theirs.objective:.10g}, by {solver}, lies {place}."
    return {"agrees": agrees, "ef_objective": theirs.objective, "message": message}

"""Solving in one call."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from alm_ph.case import Case
from alm_ph.driver.driver import Driver
from alm_ph.errors import AlmError, InputError, SolverError
from alm_ph.methods.table import METHODS, checked_options
from alm_ph.parallel.launch import must_start_ranks, run_on_ranks
from alm_ph.parallel.signals import catching_stop_signals
from alm_ph.parallel.world import world
from alm_ph.problem import Problem, as_case
from alm_ph.results.files import load_result
from alm_ph.results.result import Result
from alm_ph.run.options import PYTHON_ONLY, Options


def solve(case: Case | str | Path, method: str = "ph", *, ranks: int | None = None, **options: Any) -> Result:
    """Solve `case` on this process, on the ranks of the user's mpiexec, or on `ranks` new ones.

    `options` are the fields of `Options`. A limit or an unbounded case is a `Result` with that status, and
    bad input raises `InputError`. Ctrl-C and SIGTERM take their usual course once the run is saved in `out`.
    """
    case, checked = as_case(case), checked_options(method=method, **options)
    if ranks is not None and not (isinstance(ranks, int) and ranks >= 1):
        raise InputError(f"ranks: expected a whole number, 1 or more, got {ranks!r}")
    if ranks is None or not must_start_ranks(ranks) or not METHODS[method].is_parallel:
        return Problem(case).solve(method, **options)
    if given := [name for name in PYTHON_ONLY if getattr(checked, name)]:
        raise InputError(
            f"{given[0]}: cannot be sent to new processes. Leave `ranks` out, and start your script with "
            f"`mpiexec -n {ranks} python SCRIPT`."
        )
    with catching_stop_signals(pass_on=True), tempfile.TemporaryDirectory(prefix="alm-ph-") as scratch:
        job, out = Path(scratch) / "job.json", str(checked.out or Path(scratch) / "result")
        settings = {name: value for name, value in checked.recorded().items() if name not in PYTHON_ONLY}
        content = {"case": case.model_dump(mode="json"), "options": settings | {"out": out}}
        job.write_text(json.dumps(content, default=lambda number: number.item()))
        status = run_on_ranks(ranks, ["-m", __name__, str(job)])
        if status != 0:
            error = job.with_name("error")
            message = error.read_text() if error.exists() else "a rank failed; see standard error"
            raise (InputError if status == InputError.exit_status else SolverError)(message)
        return load_result(out)


def _work_on(job: Path) -> int:
    """What each of the new ranks runs."""
    content = json.loads(job.read_text())
    try:
        Driver(Case.model_validate(content["case"]), world()).solve(
            Options(**content["options"]), keep_paths=False
        )
    except AlmError as error:
        if world().is_first:
            job.with_name("error").write_text(str(error))
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(_work_on(Path(sys.argv[1])))

"""From a finished run to its result and its files. Every working rank takes part."""

import platform
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from alm_ph import __version__
from alm_ph.parallel.memory import peak_memory_bytes
from alm_ph.results.files import csv_bytes, write_result
from alm_ph.results.outcome import Outcome, convergence_columns, path_columns, plan_columns
from alm_ph.results.result import COLUMNS, Result
from alm_ph.solvers.checkpoint import CHECKPOINT
from alm_ph.solvers.tracker import Tracker

LIBRARIES = ("numpy", "highspy", "piqp", "pyomo", "mpi-sppy", "mpi4py")


@cache
def versions() -> dict[str, str]:
    own = {"alm-ph": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in LIBRARIES}


def conclude(tracker: Tracker, ranks_started: int, keep_paths: bool, **fields: Any) -> Result:
    """With `keep_paths`, the first rank gathers every scenario's balances for `Result.paths`."""
    share, options, ranks = tracker.share, tracker.options, tracker.share.ranks
    contradicted = fields["validation"] is not None and fields["validation"]["agrees"] is False
    memory = {"peak_memory_bytes": ranks.total(peak_memory_bytes())}
    result = Result(
        status="contradicted" if contradicted else str(tracker.status),
        method=options.method,
        scenarios=share.shape.scenarios,
        ranks=ranks_started,
        iterations=tracker.iterations,
        seconds=tracker.seconds,
        notes=tracker.notes,
        facts=tracker.facts | {"subtrees": share.layout.subtrees, "bundle_size": share.layout.size} | memory,
        options=options.recorded(),
        case=share.case.model_dump(mode="json"),
        versions=versions(),
        **fields,
    )
    folder = None if options.out is None else Path(options.out)
    if tracker.status == "unbounded":
        if folder is not None:
            ranks.on_first(lambda: write_result(folder, result, {}))
        return result

    files: dict[str, Iterable[bytes]] = {}
    if folder is not None and options.method != "ef":
        files[CHECKPOINT] = [tracker.checkpoint()]
    if not tracker.has_plan:
        if folder is not None:
            ranks.on_first(lambda: write_result(folder, result, files))
        return result

    outcome = Outcome(share, tracker.issues, tracker.short_issues)
    plan, convergence = plan_columns(ranks.gather(outcome.plan_rows())), convergence_columns(tracker.history)
    tables: dict[str, Callable[[], Any]] = {"plan": lambda: plan, "convergence": lambda: convergence}
    if keep_paths and (balances := ranks.gather(outcome.balances())):
        tables["paths"] = partial(path_columns, share.shape, np.concatenate(balances))
    last = tracker.standing(tracker.iterations, {})
    figures = {"objective": last.objective, "bound": last.bound, "gap": last.gap, **outcome.figures()}
    if options.customize is None and not fields["fixed_first_stage"]:
        figures["short_only_objective"] = share.price(share.data.least_plan())
    result = replace(result, **figures, _tables=tables)

    if folder is not None:

        def write(path_rows: Iterable[bytes]) -> None:
            files["paths.csv"] = chain([",".join(COLUMNS["paths"]).encode() + b"\n"], path_rows)
            tabled = {"plan.csv": [csv_bytes(plan)], "convergence.csv": [csv_bytes(convergence)]}
            write_result(folder, result, files | tabled)

        ranks.stream_to_first(outcome.path_text(), write)
    return result

"""`alm-ph study`."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from alm_ph.cli.arguments import RanksOption
from alm_ph.errors import InputError, SolverError
from alm_ph.parallel.launch import must_start_ranks, run_on_ranks
from alm_ph.parallel.signals import catching_stop_signals
from alm_ph.parallel.world import ON_TERMINAL, world

if TYPE_CHECKING:
    from alm_ph.studies.findings import Findings
    from alm_ph.studies.store import Store

MOST_PROGRESS_LINES = 50


def study(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A study file, or a bundled study such as frontier.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the runs, tables and report.")],
    ranks: RanksOption = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change a key of the study, or with changes.KEY of its case."
        ),
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Do only part I (from 0) of N, and do not merge.")
    ] = None,
    merge: Annotated[
        bool, typer.Option("--merge", help="Run nothing; write the tables of finished shards.")
    ] = False,
) -> None:
    """Run a study of many solves, such as a cost-risk frontier.

    It writes tables, figures and a report. Run it again to go on with a study that was stopped.
    """
    if merge and shard is not None:
        raise InputError("--merge: joins all shards, so it takes no --shard")
    if must_start_ranks(ranks) and not merge:
        raise typer.Exit(run_on_ranks(ranks or 1, ["-m", "alm_ph", *sys.argv[1:]]))
    with catching_stop_signals():
        from alm_ph.case.changes import parse_changes
        from alm_ph.studies.runner import Shard, run_study
        from alm_ph.studies.store import Store
        from alm_ph.studies.study import load_study

        part = Shard() if shard is None else Shard.parse(shard)
        store = Store(out, load_study(file, parse_changes(assignments or [])))
        if merge:
            world().on_first(store.check)
        else:
            with showing_progress() as progress:
                run_study(store, world(), part, progress)
        if shard is None:
            world().on_first(lambda: conclude(store))
        elif world().is_first:
            print(
                f"Shard {shard} is finished. When all are, run the same command with --merge in place of "
                "--shard."
            )


def conclude(store: "Store", show: Callable[["Findings"], None] | None = None) -> None:
    """The files are written even for a study with faults, since they are the evidence."""
    from alm_ph.studies.page import write_findings

    findings = store.findings()
    page = write_findings(findings, store.folder)
    if show is not None:
        show(findings)
    print(
        f"{findings.tally()}\nThe tables and figures are in {store.folder}. The report is {page}", flush=True
    )
    for caution in findings.cautions():
        print(f"Warning: {caution}", file=sys.stderr)
    if faults := findings.faults():
        raise SolverError("\n".join(faults))


@contextmanager
def showing_progress() -> Iterator[Callable[[int, int], None]]:
    """A live bar on a terminal, and a line now and then in a log."""
    if not (world().is_first and (sys.stdout.isatty() or ON_TERMINAL in os.environ)):
        printed = set()

        def print_line(done: int, total: int) -> None:
            if (step := done * MOST_PROGRESS_LINES // max(total, 1)) not in printed:
                printed.add(step)
                print(f"{done:,} of {total:,} runs finished", flush=True)

        yield print_line
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    columns = "Runs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "left:", TimeRemainingColumn()
    with Progress(
        *columns, console=Console(force_terminal=True), refresh_per_second=2, speed_estimate_period=600
    ) as bar:

        def move_bar(done: int, total: int) -> None:
            # Runs from an earlier start must not count towards the speed.
            bar.update(
                bar.task_ids[0] if bar.tasks else bar.add_task("", completed=done),
                completed=done,
                total=total,
            )

        yield move_bar

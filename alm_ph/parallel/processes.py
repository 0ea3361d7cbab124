"""Starting a process in the background, measuring it, and ending it with all its descendants."""

import os
import signal
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from alm_ph.parallel import THREAD_SETTINGS
from alm_ph.parallel.signals import stop_variables
from alm_ph.parallel.world import environment_alone

PROCESSES = Path("/proc")
ERRORS = "errors"


@contextmanager
def in_background(
    command: Sequence[str], folder: Path, cwd: Path | None = None
) -> Iterator[subprocess.Popen]:
    """Run `command` until the block ends at the latest. Its error output goes to `ERRORS` in `folder`."""
    environment = dict.fromkeys(THREAD_SETTINGS, "1") | environment_alone() | stop_variables(folder / "stop")
    with (folder / ERRORS).open("wb") as errors:
        streams: dict = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": errors}
        process = subprocess.Popen(command, cwd=cwd, env=environment, start_new_session=True, **streams)
    try:
        yield process
    finally:
        if process.poll() is None:
            end_family(process.pid)
        process.wait()


def can_watch_memory() -> bool:
    return (PROCESSES / "self" / "stat").exists()


def resident_bytes(root: int) -> dict[int, int]:
    """By process id, for `root` and its descendants. Empty where the system has no /proc."""
    children = defaultdict(list)
    sizes = {}
    for folder in PROCESSES.glob("[0-9]*"):
        with suppress(OSError, IndexError):  # It ended meanwhile.
            fields = (folder / "stat").read_bytes().rpartition(b")")[2].split()
            process, parent, pages = int(folder.name), int(fields[1]), int(fields[21])
            children[parent].append(process)
            sizes[process] = pages * os.sysconf("SC_PAGE_SIZE")
    family = [root] if root in sizes else []
    for process in family:
        family += children[process]
    return {process: sizes[process] for process in family}


def end_family(root: int) -> None:
    """`root` must lead a process group. MPI ranks have groups of their own, so they are ended one by one."""
    for target in (-root, *resident_bytes(root)):
        with suppress(ProcessLookupError):
            os.kill(target, signal.SIGKILL)

"""A process that was started here, together with everything that it started in turn."""

import os
import signal
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

PROCESSES = Path("/proc")


def can_watch_memory() -> bool:
    return (PROCESSES / "self" / "stat").exists()


def resident_bytes(root: int) -> dict[int, int]:
    """By process id, for `root` and its descendants. Empty where the system has no /proc."""
    children, sizes = defaultdict(list), {}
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

"""How much memory this process has used, and how much it may still take."""

import math
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

STATUS = Path("/proc/self/status")
MEMINFO, OWN_GROUPS, GROUPS = Path("/proc/meminfo"), Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
SHARE_OF_LIMIT = 0.85


def _status_bytes(field: str) -> int:
    return 1024 * int(STATUS.read_text().split(f"{field}:")[1].split()[0])


def peak_memory_bytes() -> int:
    """The peak resident memory so far. On Linux, getrusage would count the parent's peak as well."""
    return _status_bytes("VmHWM") if STATUS.exists() else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def available_bytes() -> float:
    """What this process could hold: free memory and its own, within any limit of its job or container."""
    if not (MEMINFO.exists() and STATUS.exists()):
        return math.inf
    free = 1024 * int(MEMINFO.read_text().split("MemAvailable:")[1].split()[0])
    return min([free + _status_bytes("VmRSS"), *_group_limits()])


def _group_limits() -> Iterator[int]:
    """The memory limits of this process's control group and those above it, in either version's layout."""
    for line in OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else ():
        _, controllers, own = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for group in (Path(own), *Path(own).parents):
                with suppress(OSError, ValueError):  # no such file, or no limit
                    yield int((GROUPS / controllers / group.relative_to("/") / name).read_text())


def require_headroom() -> None:
    """Fail just short of `ulimit -v`: once small objects cannot be made, Python spins instead of failing."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if (
        limit != resource.RLIM_INFINITY
        and STATUS.exists()
        and _status_bytes("VmSize") > SHARE_OF_LIMIT * limit
    ):
        raise MemoryError

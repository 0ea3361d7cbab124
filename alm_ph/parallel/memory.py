"""How much memory this process has used, and how much it may still take."""

import math
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

STATUS = Path("/proc/self/status")
MEMINFO = Path("/proc/meminfo")
OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")
# A control group's files for its limit and its use, and the keys in memory.stat of what can be reclaimed.
GROUP_V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
GROUP_V2 = "memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")
SHARE_OF_LIMIT = 0.85


def _figure(file: Path, key: str) -> int:
    """The number after `key` in one of the kernel's lists, or 0 if the file or the key is missing."""
    with suppress(OSError):
        if found := re.search(rf"^{key}:?\s+(\d+)", file.read_text(), re.MULTILINE):
            return int(found[1])
    return 0


def peak_memory_bytes() -> int:
    """The peak resident memory so far. On Linux, getrusage would count the parent's peak as well."""
    return 1024 * _figure(STATUS, "VmHWM") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def held_bytes() -> int:
    """The memory that this process holds and that the kernel cannot reclaim."""
    return 1024 * _figure(STATUS, "RssAnon")


def available_bytes() -> float:
    """What this process holds, and what is still free on its host and in its job or container."""
    free_on_host = 1024 * _figure(MEMINFO, "MemAvailable") or math.inf
    return held_bytes() + min([free_on_host, *_free_in_groups()])


def _free_in_groups() -> Iterator[int]:
    """What is left in this process's control group, and in each one above it."""
    lines = OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else []
    for line in lines:
        _, controllers, own = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        limit_file, use_file, cache_keys = GROUP_V1 if controllers else GROUP_V2
        for group in (Path(own), *Path(own).parents):
            folder = GROUPS / controllers / group.relative_to("/")
            with suppress(OSError, ValueError):  # no such group, or no limit
                limit = int((folder / limit_file).read_text())
                cache = sum(_figure(folder / "memory.stat", key) for key in cache_keys)
                used = max(int((folder / use_file).read_text()) - cache, 0)
                yield max(limit - used, 0)


def require_headroom() -> None:
    """Raise before `ulimit -v` is reached. At the limit itself, Python can spin instead of failing."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit != resource.RLIM_INFINITY and 1024 * _figure(STATUS, "VmSize") > SHARE_OF_LIMIT * limit:
        raise MemoryError

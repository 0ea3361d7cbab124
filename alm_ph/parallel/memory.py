"""This process's memory."""

import resource
from pathlib import Path

STATUS = Path("/proc/self/status")
SHARE_OF_LIMIT = 0.85


def _status_bytes(field: str) -> int:
    return 1024 * int(STATUS.read_text().split(f"{field}:")[1].split()[0])


def peak_memory_bytes() -> int:
    """The peak resident memory so far. On Linux, getrusage would count the parent's peak as well."""
    return _status_bytes("VmHWM") if STATUS.exists() else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def require_headroom() -> None:
    """Fail just short of `ulimit -v`: once small objects cannot be made, Python spins instead of failing."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if (
        limit != resource.RLIM_INFINITY
        and STATUS.exists()
        and _status_bytes("VmSize") > SHARE_OF_LIMIT * limit
    ):
        raise MemoryError

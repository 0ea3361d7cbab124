"""Which MPI library mpi4py loads, and the mpiexec that belongs to it."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from alm_ph.errors import AlmError

MPIEXEC = "ALM_PH_MPIEXEC"
# This loads MPI without initializing it. It runs in a child, since the process could not use MPI afterwards.
PROBE = """
import mpi4py, os
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.Get_library_version().splitlines()[0].split(",")[0])
if os.path.exists("/proc/self/maps"):
    print(open("/proc/self/maps").read())
"""


@dataclass(frozen=True)
class Library:
    name: str
    file: Path | None

    @property
    def is_open_mpi(self) -> bool:
        return "Open MPI" in self.name


@cache
def loaded_library() -> Library:
    answer = subprocess.run([sys.executable, "-P", "-c", PROBE], capture_output=True, text=True, check=False)
    if answer.returncode != 0:
        cause = answer.stderr.strip().splitlines()[-1:]
        raise AlmError(f"mpi4py could not load an MPI library; check MPI4PY_LIBMPI. {''.join(cause)}")
    name, *mappings = answer.stdout.strip().splitlines()
    mapped = (Path(line.split(None, 5)[-1]) for line in mappings)
    files = (path for path in mapped if path.name.startswith(("libmpi.", "libmpich.", "libmpi_abi.")))
    return Library(" ".join(name.split()), next(files, None))


def find_mpiexec(library: Library) -> str:
    """The mpiexec nearest to the library's own file. One on the PATH may belong to another MPI."""
    if MPIEXEC in os.environ:
        return os.environ[MPIEXEC]
    names = ("mpiexec.openmpi", "mpiexec") if library.is_open_mpi else ("mpiexec.hydra", "mpiexec")
    prefixes = library.file.parents if library.file else [Path(sys.prefix)]
    for folder in [*(prefix / "bin" for prefix in prefixes), None]:
        for name in names:
            if found := shutil.which(name, path=folder):
                return found
    raise AlmError(f"found no mpiexec for {library.name}; set {MPIEXEC} to its path")

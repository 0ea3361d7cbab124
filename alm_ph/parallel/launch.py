"""Starting ranks on this machine, with the mpiexec that belongs to the MPI library in use."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from alm_ph.errors import AlmError, InputError
from alm_ph.parallel import THREAD_SETTINGS
from alm_ph.parallel.signals import STARTER_ID, STOP_FILE, catching_stop_signals, stop_requested
from alm_ph.parallel.world import launched

ON_TERMINAL = "ALM_PH_ON_TERMINAL"
MPIEXEC = "ALM_PH_MPIEXEC"


@dataclass(frozen=True)
class Library:
    name: str
    file: Path | None

    @property
    def is_open_mpi(self) -> bool:
        return "Open MPI" in self.name


def loaded_library() -> Library:
    """The library that mpi4py picks. Asking does not start MPI, and leaves it to be started later."""
    if "mpi4py.MPI" in sys.modules:
        from mpi4py import MPI

        name = MPI.Get_library_version()
    else:
        name = _ask_unstarted_library()
    maps = Path("/proc/self/maps")
    mapped = (
        [Path(line.split(None, 5)[-1]) for line in maps.read_text().splitlines()] if maps.exists() else []
    )
    files = (path for path in mapped if path.name.startswith(("libmpi.", "libmpich.", "libmpi_abi.")))
    return Library(" ".join(name.splitlines()[0].split(",")[0].split()), next(files, None))


def _ask_unstarted_library() -> str:
    import ctypes

    from mpi4py import _mpiabi  # type: ignore[attr-defined]

    try:
        library = _mpiabi._dlopen_libmpi(_mpiabi.LIBMPI or os.environ.get("MPI4PY_LIBMPI"))
    except RuntimeError as error:
        raise AlmError(f"no MPI library could be loaded; check MPI4PY_LIBMPI. {error}") from None
    text, length = ctypes.create_string_buffer(8192), ctypes.c_int()
    library.MPI_Get_library_version(text, ctypes.byref(length))
    return text.value.decode()


def find_mpiexec(library: Library) -> str:
    if MPIEXEC in os.environ:
        return os.environ[MPIEXEC]
    names = ("mpiexec.openmpi", "mpiexec") if library.is_open_mpi else ("mpiexec.hydra", "mpiexec")
    prefixes = [*(library.file.parents if library.file else [Path(sys.prefix)])]
    for folder in [*(prefix / "bin" for prefix in prefixes), None]:
        for name in names:
            if found := shutil.which(name, path=folder):
                return found
    raise AlmError(f"found no mpiexec for {library.name}; set {MPIEXEC} to its path")


def mpiexec_command(ranks: int) -> list[str]:
    """The options keep the ranks on this machine, also inside a Slurm allocation."""
    library = loaded_library()
    if library.is_open_mpi:
        local = ["--host", f"localhost:{ranks}", "--oversubscribe", "--bind-to", "none"]
    else:
        local = ["-launcher", "fork", "-hosts", "localhost"]
    return [find_mpiexec(library), *local, "-n", str(ranks)]


def must_start_ranks(wanted: int | None) -> bool:
    tasks, _ = launched()
    if tasks > 1 and wanted not in (None, tasks):
        raise InputError(f"--ranks {wanted}: the launcher already started {tasks} ranks; leave --ranks out")
    return tasks == 1 and (wanted or 1) > 1


def run_on_ranks(ranks: int, python_arguments: Sequence[str], seconds: float | None = None) -> int:
    """Run Python on `ranks` ranks and return the job's exit status. After `seconds`, end it as failed."""
    with tempfile.TemporaryDirectory(prefix="alm-ph-") as folder:
        stop_file = Path(folder) / "stop"
        environment = dict.fromkeys(THREAD_SETTINGS, "1") | dict(os.environ)
        environment |= {STOP_FILE: str(stop_file), STARTER_ID: str(os.getpid())}
        if sys.stdout.isatty():
            environment[ON_TERMINAL] = "1"
        # -P keeps a folder named alm_ph in the working directory from shadowing this installation.
        command = [*mpiexec_command(ranks), sys.executable, "-P", *python_arguments]
        with catching_stop_signals(stop_file.touch):
            if stop_requested():
                stop_file.touch()
            job = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, start_new_session=True)
            try:
                job.wait(seconds)
            except subprocess.TimeoutExpired:
                job.terminate()
                job.wait()
                return 1
    return job.returncode if job.returncode in range(5) else 1

"""Starting ranks on this machine, with the mpiexec that belongs to the MPI library in use."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.parallel import THREAD_SETTINGS
from alm_ph.parallel.library import find_mpiexec, loaded_library
from alm_ph.parallel.signals import catching_stop_signals, stop_requested, stop_variables
from alm_ph.parallel.world import ON_TERMINAL, launched


def mpiexec_command(ranks: int) -> list[str]:
    """The launcher, with options that keep the ranks on this machine even inside a Slurm allocation."""
    library = loaded_library()
    if library.is_open_mpi:
        local = ["--host", f"localhost:{ranks}", "--oversubscribe", "--bind-to", "none", "--quiet"]
    else:
        local = ["-launcher", "fork", "-hosts", "localhost"]
    return [find_mpiexec(library), *local, "-n", str(ranks)]


def must_start_ranks(wanted: int | None) -> bool:
    """Whether `--ranks` asks for several ranks that no launcher has started yet."""
    tasks, _ = launched()
    if tasks > 1 and wanted not in (None, tasks):
        raise InputError(f"--ranks {wanted}: the launcher already started {tasks} ranks; leave --ranks out")
    return tasks == 1 and (wanted or 1) > 1


def run_on_ranks(ranks: int, python_arguments: Sequence[str], seconds: float | None = None) -> int:
    """Run Python on `ranks` ranks and return the job's exit status. After `seconds`, end it as failed."""
    with tempfile.TemporaryDirectory(prefix="alm-ph-") as folder:
        stop_file = Path(folder) / "stop"
        environment = dict.fromkeys(THREAD_SETTINGS, "1") | dict(os.environ)
        environment |= stop_variables(stop_file)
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

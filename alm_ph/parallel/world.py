"""Finding out whether a launcher started this process as one of several."""

import os
import sys
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.parallel.ranks import Ranks

# An mpiexec that was started from the shell changes at least one of these.
LAUNCHER_MARKS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PMI_SIZE", "PMI_FD", "PMIX_NAMESPACE")
# The number of tasks and this task's index. The innermost launcher comes first, since mpiexec may itself run
# inside a Slurm step.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Set for ranks whose output goes to a terminal, which they cannot see through the launcher's pipes.
ON_TERMINAL = "ALM_PH_ON_TERMINAL"
LAUNCHER_PREFIXES = (
    ON_TERMINAL,
    "OMPI_COMM_WORLD",
    "PMI_",
    "PMIX_",
    "HYDRA_",
    "SLURM_STEP",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte",
)


def _typed_in_a_slurm_step() -> bool:
    """Whether this command was typed into the shell of `srun -n 4 --pty bash`, with no launcher in between.

    Slurm gives it the variables of one of four tasks. But it runs only once, so MPI would wait for ever.
    """
    try:
        task = int(os.environ["SLURM_TASK_PID"])
        has_terminal = Path(f"/proc/{task}/fd/0").readlink().is_relative_to("/dev/pts")
        entries = os.fsdecode(Path(f"/proc/{task}/environ").read_bytes()).split("\0")
        # An interactive shell gives each command a process group of its own, and a script does not.
        at_a_prompt = os.getpgid(task) != os.getpgrp() or hasattr(sys, "ps1")
    except (KeyError, ValueError, OSError):
        return False
    from_slurm = dict(entry.partition("=")[::2] for entry in entries)
    launched_again = any(os.environ.get(name) != from_slurm.get(name) for name in LAUNCHER_MARKS)
    return has_terminal and at_a_prompt and not launched_again


def launched() -> tuple[int, int]:
    """How many tasks the launcher says that it started, and which one this is."""
    for size, index in LAUNCHERS:
        if size in os.environ:
            return int(os.environ[size]), int(os.environ.get(index, 0))
    return 1, int(os.environ.get("PMIX_RANK", 0))


def world() -> Ranks:
    """All ranks of this job. MPI is not even loaded for a process that runs alone."""
    tasks, _ = launched()
    if tasks == 1 and "mpi4py.MPI" not in sys.modules and "PMIX_RANK" not in os.environ:
        return Ranks()
    from mpi4py import MPI

    if tasks > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"the launcher started {tasks} tasks, but each sees an MPI world of 1, so all would write the "
            f"same files. The launcher does not match the MPI library ({MPI.get_vendor()[0]}): use "
            "`srun --mpi=pmi2` with MPICH, `srun --mpi=pmix` with Open MPI, or the mpiexec that "
            "`alm-ph doctor` names. If you typed this into a shell that srun started, first run "
            "`unset SLURM_STEP_NUM_TASKS`."
        )
    return Ranks(MPI.COMM_WORLD)


def environment_alone() -> dict[str, str]:
    """The environment for a child process that must not take itself for a rank of this job."""
    return {name: value for name, value in os.environ.items() if not name.startswith(LAUNCHER_PREFIXES)}


def leave_the_job() -> None:
    """Go on as a process that no launcher started. MPI must not be loaded yet."""
    for name in os.environ.keys() - environment_alone().keys():
        del os.environ[name]


# On import, because MPI reads the launcher's variables as soon as anything loads it.
if _typed_in_a_slurm_step():
    leave_the_job()

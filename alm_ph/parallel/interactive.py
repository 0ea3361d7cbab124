"""Detecting a command that was typed into the shell of `srun -n 4 --pty bash`, and is not one of four tasks.

Slurm gives both the same variables. Only the first task has the terminal, so a typed command runs once, and
MPI would wait for ever for the others.
"""

import os
import sys
from pathlib import Path

# An mpiexec that was started from the shell changes at least one of these.
LAUNCHER_MARKS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PMI_SIZE", "PMI_FD", "PMIX_NAMESPACE")


def typed_in_a_slurm_step() -> bool:
    """Whether this process was started at the prompt of a Slurm task, with no launcher in between."""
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

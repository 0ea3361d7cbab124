"""Slurm's variables say four tasks, but one shell runs. tests/cluster has the real thing."""

import os
import shlex
import sys

import pytest

from tests.support import COMMAND, case_file, mpiexec, read_summary, run_command, slow
from tests.terminal import type_into

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
# With --mpi=pmi2. Nothing listens on this descriptor, so starting MPI with it fails.
PMI = {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_FD": "99"}
CASE = case_file("simple-24")
ALM_PH = shlex.join(COMMAND)
SOLVE = f"{ALM_PH} solve {CASE} --method lshaped"


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["--version"], "alm-ph"),
        (["solve", "--help"], "--ranks"),
        (["init", "firm"], "case.toml"),
        (["check", CASE], "24"),
        (["scenarios", CASE, "--out", "tree.csv"], "tree.csv"),
        slow(["export", CASE, "model.mps"], "model.mps"),
    ],
)
def test_the_first_task_alone_does_what_solves_nothing(arguments, shown, tmp_path):
    other = run_command(*arguments, cwd=tmp_path, env=os.environ | STEP | {"SLURM_PROCID": "1"})
    assert (other.returncode, other.stdout, list(tmp_path.iterdir())) == (0, "", [])
    first = run_command(*arguments, cwd=tmp_path, env=os.environ | STEP | PMI)
    assert first.returncode == 0 and shown in first.stdout


def test_under_mpiexec_files_are_written_once_and_a_fault_keeps_its_status(tmp_path):
    done = run_command("init", tmp_path, prefix=mpiexec(2))
    assert (done.returncode, done.stdout.count("market.toml"), done.stderr) == (0, 1, "")
    again = run_command("init", tmp_path, prefix=mpiexec(2))
    assert (again.returncode, again.stderr.count("market.toml")) == (2, 1)


def as_slurms_task(program, lines, folder, variables):
    task = ["sh", "-c", 'SLURM_TASK_PID=$$ exec "$@"', "sh", *program]
    return type_into(task, lines, cwd=folder, env=os.environ | variables | {"HOME": str(folder)})


@pytest.mark.slow
def test_a_typed_solve_runs_alone_or_on_the_ranks_it_is_given(tmp_path):
    solves = [
        f"{SOLVE} --out alone",
        f"{SOLVE} --out own --ranks 2",
        f"{shlex.join(mpiexec(2))} {SOLVE} --out launched </dev/null",
    ]
    assert as_slurms_task(["bash", "--norc"], [" && ".join(solves) + "; exit"], tmp_path, STEP | PMI) == 0
    assert [read_summary(tmp_path / out)["ranks"] for out in ("alone", "own", "launched")] == [1, 2, 2]


@pytest.mark.slow
def test_pythons_own_prompt(tmp_path):
    solve = f"import alm_ph; alm_ph.solve(alm_ph.load_case({str(CASE)!r}), 'ef', out='out')"
    assert as_slurms_task([sys.executable], [solve, "exit()"], tmp_path, STEP | PMI) == 0
    assert read_summary(tmp_path / "out")["status"] == "optimal"


def test_a_script_with_a_terminal_runs_on_every_task_and_is_refused(tmp_path):
    assert as_slurms_task(["bash", "-c", f"{SOLVE} --out out; exit"], [], tmp_path, STEP) == 2
    assert not (tmp_path / "out").exists()

import os

import pytest

from tests.support import EXPECTED, assert_brackets, case_file, mpiexec, read_summary, run_command

pytestmark = pytest.mark.openmpi
AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
OPEN_MPI = os.environ | AS_ROOT | {"MPI4PY_LIBMPI": "libmpi.so.40", "OMPI_MCA_btl": "self,vader"}
LAUNCHER = ["mpiexec.openmpi", "--oversubscribe", "-n", "2"]


def test_doctor_finds_its_launcher():
    done = run_command("doctor", env=OPEN_MPI)
    assert done.returncode == 0
    assert "Open MPI" in done.stdout and "mpiexec.openmpi" in done.stdout and "ok: 2 ranks" in done.stdout


@pytest.mark.parametrize(
    ("prefix", "options"),
    [
        ([], ["--ranks", 3, "--bundle-size", 4]),
        ([], ["--ranks", 2, "--method", "lshaped"]),
        (LAUNCHER, ["--validate"]),
    ],
)
def test_solve(prefix, options, tmp_path):
    done = run_command("solve", case_file("uneven"), "--out", tmp_path, *options, prefix=prefix, env=OPEN_MPI)
    assert (done.returncode, done.stderr) == (0, "")
    summary = read_summary(tmp_path)
    assert_brackets(summary["objective"], summary["bound"], EXPECTED["uneven"]["objective"], 1e-4)


def test_a_limit_exits_3_quietly_and_mpich_resumes(tmp_path):
    solve = ["solve", case_file("uneven"), "--out", tmp_path, "--ranks", 2]
    done = run_command(*solve, "--max-iterations", 1, env=OPEN_MPI)
    assert (done.returncode, done.stderr) == (3, "")
    assert run_command(*solve, "--resume").returncode == 0


def test_the_other_librarys_launcher_is_caught(tmp_path):
    done = run_command("solve", "oil", "--out", tmp_path / "out", prefix=mpiexec(2), env=OPEN_MPI)
    assert done.returncode == 2 and "does not match the MPI library (Open MPI)" in done.stderr
    assert not (tmp_path / "out").exists()

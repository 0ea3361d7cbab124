"""In the shell of `srun --pty bash`."""

import pytest

from tests.support import EXPECTED, assert_brackets, case_file, read_summary
from tests.terminal import type_into

pytestmark = pytest.mark.slurm
UNEVEN = case_file("uneven")
OPEN_MPI = "MPI4PY_LIBMPI=libmpi.so.40 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"


def srun_with_terminal(cluster, arguments, lines=()):
    command = ["bash", "-c", f"source slurm/site.sh; exec srun -p research --pty {arguments}"]
    return type_into(command, lines, cwd=cluster.folder, env=cluster.environment | {"HISTFILE": ""})


def type_in_a_shell(cluster, options, commands):
    line = f"({' && '.join(commands)}) >typed.log 2>&1; exit"
    status = srun_with_terminal(cluster, f"-n 4 --overcommit {options} bash --norc", [line])
    log = (cluster.folder / "typed.log").read_text()
    assert status == 0, log
    return log


def assert_solved(folder, ranks):
    summary = read_summary(folder)
    assert_brackets(summary["objective"], summary["bound"], EXPECTED["uneven"]["objective"], 1e-4)
    assert summary["ranks"] == ranks


def test_commands_that_solve_nothing(cluster):
    (cluster.folder / "rates.csv").write_text("Date,Rate\n2020-01-31,4.1\n2020-02-29,4.375\n")
    commands = ["--version", "--help", "init firm", "check firm", "calibrate rates.csv", "doctor"]
    commands += [f"scenarios {UNEVEN} --out tree.csv", f"export {UNEVEN} model.mps"]
    commands += [f"solve {UNEVEN} --method lshaped --out out", "report out"]
    log = type_in_a_shell(cluster, "", [f"alm-ph {command}" for command in commands])
    assert "4.375" in log and "ok: 2 ranks" in log
    for file in ("firm/case.toml", "tree.csv", "model.mps", "out/report.html"):
        assert (cluster.folder / file).exists()


@pytest.mark.parametrize(
    ("options", "library"), [("--mpi=pmi2", ""), ("--mpi=pmix", OPEN_MPI)], ids=["MPICH", "Open MPI"]
)
def test_solves(cluster, options, library):
    script = f"import alm_ph; alm_ph.solve(alm_ph.load_case('{UNEVEN}'), 'ef', out='alone')"
    commands = [f'python -c "{script}"', f"alm-ph solve {UNEVEN} --method lshaped --ranks 2 --out own"]
    type_in_a_shell(cluster, options, [f"{library} {command}" for command in commands])
    assert_solved(cluster.folder / "alone", 1)
    assert_solved(cluster.folder / "own", 2)


def test_a_further_step_has_real_ranks(cluster):
    solve = f"alm-ph solve {UNEVEN} --method lshaped --out"
    step = "srun --overlap"
    log = type_in_a_shell(
        cluster,
        "",
        [f"{step} --mpi=pmi2 {solve} out", f"! {step} {solve} refused", f"{step} alm-ph init firm"],
    )
    assert_solved(cluster.folder / "out", 4)
    assert log.count("srun --mpi=pmi2") == 1 and not (cluster.folder / "refused").exists()
    assert log.count("firm/market.toml") == 1


def test_a_terminal_alone_does_not_part_the_ranks(cluster):
    solve = f"alm-ph solve {UNEVEN} --method lshaped --out out"
    assert srun_with_terminal(cluster, f"-n 2 --mpi=pmi2 {solve}") == 0
    assert_solved(cluster.folder / "out", 2)

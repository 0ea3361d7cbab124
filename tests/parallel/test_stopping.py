"""Signals, kills, full disks and errors, on real processes."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import alm_ph
from alm_ph.solvers.engines import simplex
from tests.support import (
    COMMAND,
    ENDLESS,
    EXPECTED,
    assert_optimal,
    case_file,
    contents,
    is_a_rank,
    mpiexec,
    read_summary,
    reference,
    run_command,
    run_script,
    slow,
)

UNEVEN = str(case_file("uneven"))


@contextmanager
def running(out, method, *options, prefix=(), until="iteration 2"):
    command = [
        *prefix,
        *COMMAND,
        "solve",
        case_file("oil-64"),
        "--out",
        out,
        "--method",
        method,
        *ENDLESS,
        *options,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as job:
        try:
            assert any(line.startswith(until) for line in job.stdout)
            yield job
        finally:
            if job.poll() is None:
                for process in [*descendants(job.pid), job.pid]:
                    os.kill(process, signal.SIGKILL)


def descendants(process):
    children = [int(child) for child in Path(f"/proc/{process}/task/{process}/children").read_text().split()]
    return [later for child in children for later in (child, *descendants(child))]


def rank_processes(job):
    return list(filter(is_a_rank, descendants(job.pid)))


def status_of(job):
    job.communicate(timeout=60)
    return job.returncode


def assert_resumes(out, method):
    result = alm_ph.solve(reference("oil-64"), method, out=out, resume=True)
    assert_optimal(result, "oil-64")
    return result


@pytest.mark.parametrize(
    ("start", "number"),
    [
        ("alone", signal.SIGINT),
        ("--ranks", signal.SIGTERM),
        ("mpiexec", signal.SIGUSR1),
        slow("alone", signal.SIGTERM),
        slow("alone", signal.SIGUSR1),
        slow("--ranks", signal.SIGINT),
        slow("--ranks", signal.SIGUSR1),
        slow("mpiexec", signal.SIGINT),
        slow("mpiexec", signal.SIGTERM),
    ],
)
def test_a_signal_saves_and_exits_3(number, start, tmp_path):
    """PH is slow to start, so it meets each signal alone, and only one under mpiexec."""
    method = "ph" if start == "alone" or (start, number) == ("mpiexec", signal.SIGTERM) else "lshaped"
    options, prefix = ["--ranks", "2"] * (start == "--ranks"), mpiexec(2) * (start == "mpiexec")
    with running(tmp_path, method, *options, prefix=prefix, until="iteration 6") as job:
        job.send_signal(number)
        assert status_of(job) == 3
    summary = read_summary(tmp_path)
    assert summary["status"] == "interrupted" and summary["iterations"] >= 6
    assert summary["objective"] > EXPECTED["oil-64"]["short_only_objective"]
    assert {"plan.csv", "checkpoint.npz"} <= set(contents(tmp_path))


@pytest.mark.slow
def test_a_signal_to_one_rank_stops_all(tmp_path):
    with running(tmp_path, "lshaped", prefix=mpiexec(2)) as job:
        os.kill(rank_processes(job)[1], signal.SIGUSR1)
        assert status_of(job) == 3
    assert assert_resumes(tmp_path, "lshaped").iterations > 2


@pytest.mark.parametrize(("method", "ranks"), [("ef", 1), slow("ph", 2)])
def test_a_signal_ends_the_building_of_models(method, ranks, tmp_path):
    done = run_script(
        tmp_path,
        f"""
        import signal, alm_ph
        def customize(model):
            if model.label == "s0":
                signal.raise_signal(signal.SIGUSR1)
            assert model.label != "s1"
        result = alm_ph.solve(alm_ph.load_case("illustrative"), "{method}", customize=customize, out="out")
        """,
        ranks,
    )
    assert done.returncode == 0
    summary = read_summary(tmp_path / "out")
    assert (summary["status"], summary["iterations"], summary["objective"]) == ("interrupted", 0, None)


def test_a_signal_stops_highs_in_the_extensive_form(monkeypatch):
    def load_and_signal(*problem):
        signal.raise_signal(signal.SIGUSR1)
        return load(*problem)

    load = simplex.load_into_highs
    monkeypatch.setattr(simplex, "load_into_highs", load_and_signal)
    result = alm_ph.solve(reference("oil-64"), "ef")
    assert (result.status, result.objective) == ("interrupted", result.short_only_objective)


def test_ranks_save_and_end_when_their_starter_is_killed(tmp_path):
    with running(tmp_path, "lshaped", "--ranks", "2") as job:
        job.kill()
        job.wait()
        job.communicate(timeout=60)
    assert read_summary(tmp_path)["status"] == "interrupted"


def test_a_script_saves_and_then_ends_on_sigterm(tmp_path):
    done = run_script(
        tmp_path,
        f"""
        import signal, alm_ph
        stop = lambda row: signal.raise_signal(signal.SIGTERM) if row.iteration == 1 else None
        alm_ph.solve(alm_ph.load_case({UNEVEN!r}), "lshaped", out="out", callback=stop)
        print("went on")
        """,
    )
    assert (done.returncode, done.stdout) == (-signal.SIGTERM, "")
    assert read_summary(tmp_path / "out")["status"] == "interrupted"


@pytest.mark.parametrize(
    ("method", "rank", "until", "delay"),
    [
        slow("lshaped", 0, "iteration 0", 0),
        slow("ph", 1, "iteration 3", 0.02),
        ("lshaped", 0, "iteration 2", 0.003),
        slow("lshaped", 1, "iteration 4", 0),
    ],
)
def test_kill_9_ends_the_job_and_resume_reaches_the_optimum(method, rank, until, delay, tmp_path):
    with running(tmp_path, method, "--ranks", "2", "--checkpoint-every", "0", until=until) as job:
        victim = rank_processes(job)[rank]
        time.sleep(delay)
        os.kill(victim, signal.SIGKILL)
        assert status_of(job) == 1
    assert (tmp_path / "checkpoint.npz").exists() or until == "iteration 0"
    assert_resumes(tmp_path, method)


@pytest.mark.parametrize("every", [0, 60])
@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_full_disk_leaves_the_earlier_files_whole(ranks, every, tmp_path):
    """A limit on file size makes writes fail halfway, as a full disk does, and needs no root."""
    alm_ph.solve(reference("oil-64"), "lshaped", out=tmp_path / "out", max_iterations=1)
    before = contents(tmp_path / "out")
    done = run_script(
        tmp_path,
        f"""
        import resource, sys, alm_ph.cli, alm_ph.problem, alm_ph.cli.summary, mpi4py.MPI
        sys.dont_write_bytecode = True
        resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))
        sys.argv[1:] = ["solve", {str(case_file("oil-64"))!r}, "--method=lshaped", "--out=out", "--resume"]
        sys.argv.append("--checkpoint-every={every}")
        alm_ph.cli.main()
        """,
        ranks,
    )
    assert done.returncode == 1
    assert done.stderr.startswith("alm-ph: could not write checkpoint.npz") and done.stderr.count("\n") == 1
    assert contents(tmp_path / "out") == before
    assert_resumes(tmp_path / "out", "lshaped")


@pytest.mark.slow
def test_a_limit_on_address_space_is_an_error_and_no_hang(tmp_path):
    done = run_script(
        tmp_path,
        """
        import resource, sys, alm_ph.cli, alm_ph.solvers.ef.solve
        now = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (now + 250 * 2**20,) * 2)
        sys.argv[1:] = ["solve", "oil", "--method=ef", "--out=out"]
        alm_ph.cli.main()
        """,
        timeout=60,
    )
    assert done.returncode == 1 and done.stderr.startswith("alm-ph: out of memory")


@pytest.mark.slow
@pytest.mark.parametrize(("method", "failing"), [("ph", [2]), ("lshaped", [0]), ("lshaped", [1, 2])])
def test_an_error_on_some_ranks_ends_the_job_with_one_message(method, failing, tmp_path):
    done = run_script(
        tmp_path,
        f"""
        import alm_ph, alm_ph.solvers.lshaped.solve as lshaped
        from mpi4py import MPI
        def hook(*_):
            if MPI.COMM_WORLD.rank in {failing}:
                raise ValueError("broken " + "hook")
        solve = lshaped.solve
        lshaped.solve = lambda *arguments: hook() or solve(*arguments)
        options = dict(customize=hook) if "{method}" == "ph" else dict(bundle_size=4)
        alm_ph.solve(alm_ph.load_case({UNEVEN!r}), "{method}", out="out", **options)
        """,
        ranks=3,
        timeout=60,
    )
    assert done.returncode == 1
    assert done.stderr.count("alm-ph: rank") == done.stderr.count("broken hook") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("task", ["0", "1"])
def test_copies_that_each_see_a_world_of_one_stop_at_once(task, tmp_path):
    """The environment is what plain srun gives; tests/cluster has the real thing."""
    environment = os.environ | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": task}
    done = run_command("solve", "oil", "--out", tmp_path / "out", env=environment)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert ("srun --mpi=pmi2" in done.stderr) == (task == "0")


def test_ranks_that_contradict_the_launcher_are_refused(tmp_path):
    done = run_command("solve", "oil", "--out", tmp_path, "--ranks", 3, prefix=mpiexec(2))
    assert (done.returncode, done.stderr.count("already started 2 ranks")) == (2, 1)

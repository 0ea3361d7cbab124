"""Solves and simulations with a rank on each of two hosts, which talk by TCP."""

import os
import shutil
import signal

import pandas as pd
import pytest

import alm_ph
from tests.cluster.hosts import two_hosts, wait_until
from tests.support import ENDLESS, assert_optimal, case_file

pytestmark = pytest.mark.hosts
CASES = {
    "tree": ("oil", {"scenarios.branching": [4, 4, 4]}),
    "table": (case_file("oil-64"), {}),
    "paths": ("illustrative", {"scenarios.paths": 256, "scenarios.seed": 3, "scenarios.max_nodes": 2}),
}


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    with two_hosts(tmp_path_factory.mktemp("hosts")) as made:
        yield made


def test_doctor_names_both_hosts(hosts):
    printed, _ = hosts.run("doctor")
    assert set(printed.split("ok: 2 ranks on ")[1].strip().split(", ")) == {"far", os.uname().nodename}


@pytest.mark.parametrize("method", ["ph", "lshaped"])
@pytest.mark.parametrize("kind", CASES)
def test_a_solve_matches_the_one_on_one_host(hosts, kind, method, tmp_path):
    name, changes = CASES[kind]
    settings = [f"--set={key}={value}" for key, value in changes.items()]
    transport = "OFI" if kind == "tree" else "UCX"
    _, received = hosts.run(
        "solve", name, *settings, "--method", method, "--out", tmp_path, transport=transport
    )
    apart = alm_ph.load_result(tmp_path)
    together = alm_ph.solve(alm_ph.load_case(name, changes), method, ranks=2)
    assert (apart.status, apart.ranks, apart.iterations) == ("optimal", 2, together.iterations)
    assert (apart.objective, apart.bound) == pytest.approx((together.objective, together.bound), rel=1e-12)
    assert (apart.policy, apart.unseen) == (together.policy, together.unseen)
    pd.testing.assert_frame_equal(apart.paths, together.paths, rtol=1e-12)
    # The far rank's rows of paths.csv, about half of them, can only have come over the link.
    assert received["near"] > (tmp_path / "paths.csv").stat().st_size / 3
    if kind == "paths":
        assert apart.policy["splits"]
    if kind == "table":
        # The far rank gets half of the table's rows, each with more than ten numbers of eight bytes.
        assert received["far"] > 80 * len(apart.paths) / 2


def test_a_simulation_matches_the_one_in_one_process(hosts, tmp_path):
    case = alm_ph.load_case("illustrative", {"scenarios.branching": [8, 8, 8]})
    solved = alm_ph.solve(case, "lshaped", out=tmp_path / "plan")
    alm_ph.simulate(solved, paths=4096, out=tmp_path / "alone")
    _, received = hosts.run("simulate", tmp_path / "plan", "--paths", 4096, "--out", tmp_path / "apart")
    alone, apart = ((tmp_path / out / "simulation.json").read_text() for out in ("alone", "apart"))
    assert apart == alone
    # The first rank sends the issues of every decision node, of which the last three years have 512 each.
    assert received["far"] > 8 * 3 * 512 * len(case.long_bonds)


@pytest.mark.parametrize("method", ["ph", "lshaped"])
def test_killing_the_far_rank_ends_the_job_and_resume_reaches_the_optimum(hosts, method, tmp_path):
    """The far host has a folder of its own, so it never sees the checkpoint."""
    (tmp_path / "far").mkdir()
    solve = ["solve", case_file("oil-64"), "--method", method, "--out", "out"]
    folders = {"cwd": tmp_path, "far_folder": tmp_path / "far"}
    with hosts.running(*solve, *ENDLESS, "--checkpoint-every", 0, **folders) as job:
        assert any(line.startswith("iteration 3") for line in job.stdout)
        (far_rank,) = hosts.ranks("far")
        os.kill(far_rank, signal.SIGKILL)
        job.communicate(timeout=60)
        assert job.returncode != 0
        wait_until(lambda: not hosts.processes("near") and not hosts.processes("far"))
    assert not (tmp_path / "out" / "result.json").exists()

    printed, _ = hosts.run(*solve, "--resume", **folders)
    assert "iteration 1 " not in printed
    assert_optimal(alm_ph.load_result(tmp_path / "out"), "oil-64")
    assert not any((tmp_path / "far").iterdir())


def test_a_stale_copy_of_the_case_on_the_far_host_is_refused(hosts, tmp_path):
    near, far = (shutil.copytree(case_file("uneven").parent, tmp_path / host) for host in ("near", "far"))
    with (far / "case.toml").open("a") as case:
        case.write('\n[[bond]]\nname = "extra"\nrate = "fixed"\nmaturity = 4\n')
    printed, _ = hosts.run("solve", "case.toml", "--out", "out", status=2, cwd=near, far_folder=far)
    assert printed.count("rank 1 has a different case") == 1 and not (near / "out").exists()

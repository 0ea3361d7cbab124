"""A solve that cannot fit is refused before it builds."""

import pytest

import alm_ph
from alm_ph.driver import Driver
from alm_ph.parallel import memory as system
from alm_ph.solvers import memory
from tests.support import case_file, read_summary, run_script

GB = 10**9
# For each version of control groups: the process's line, the folder, and the files of a group.
VERSIONS = {
    1: ("4:memory:/job/step", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    2: ("0::/job/step", "", "memory.max", "memory.current", ""),
}


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("job", "step", "free"),
    [
        # Each group's limit, use and page cache, in GB.
        ((8, 6, 0), (None, 1, 0), 2),
        ((8, 7, 4), (None, 1, 0), 5),
        ((8, 2, 0), (3, 2, 1), 2),
        ((8, 9, 0), (None, 1, 0), 0),
        ((None, 6, 0), (None, 1, 0), 64),
    ],
)
def test_what_a_control_group_uses_is_not_at_hand(version, job, step, free, tmp_path, monkeypatch):
    line, folder, limit_file, use_file, prefix = VERSIONS[version]
    for name, (limit, use, cache) in {"job": job, "job/step": step}.items():
        group = tmp_path / folder / name
        group.mkdir(parents=True)
        no_limit = 2**63 - 4096 if version == 1 else "max"
        (group / limit_file).write_text(f"{limit * GB if limit else no_limit}\n")
        (group / use_file).write_text(f"{use * GB}\n")
        half = cache * GB // 2
        stat = f"{prefix}shmem {GB}\n{prefix}inactive_file {half}\n{prefix}active_file {half}\n"
        (group / "memory.stat").write_text(stat)
    files = {
        "OWN_GROUPS": f"3:cpu:/\n{line}\n",
        "MEMINFO": f"MemFree: 1 kB\nMemAvailable: {64 * GB // 1024} kB\n",
        "STATUS": "VmRSS:\t 900 kB\nRssAnon:\t 500 kB\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        monkeypatch.setattr(system, name, tmp_path / name)
    monkeypatch.setattr(system, "GROUPS", tmp_path)
    assert system.available_bytes() == free * GB + 500 * 1024


def test_what_the_ranks_of_a_host_hold_is_theirs_to_use():
    class ThreeRanks:
        def gather_all(self, _):
            return [("near", 3, 1, 5), ("near", 4, 2, 5), ("far", 4, 1, 9)]

    assert memory._need_and_room(3, ThreeRanks()) == {"near": (7, 8), "far": (4, 10)}


def test_the_refusal_gives_the_estimate_and_the_remedies(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e9)
    monkeypatch.delattr(Driver, "_problem")
    case = alm_ph.load_case("oil", {"scenarios.branching": [16, 16, 16, 16]})
    remedies = r"--method lshaped \(about .* GB\).*more hosts.*--no-memory-check"
    with pytest.raises(alm_ph.InputError, match=rf"ph needs about .* GB for 65,536 .* 1\.0 GB .*{remedies}"):
        alm_ph.solve(case)
    with pytest.raises(alm_ph.InputError, match="leave out --validate"):
        alm_ph.solve(case, "lshaped", validate=True)


def test_the_command_exits_2_and_writes_nothing_unless_told_to_try(tmp_path):
    def run(*flags):
        script = f"""
        import runpy, sys
        from alm_ph.solvers import memory
        memory.available_bytes = lambda: 1e6
        sys.argv[1:] = {["solve", str(case_file("simple-24")), "--method", "lshaped", "--out", "out", *flags]}
        runpy.run_module("alm_ph", run_name="__main__")
        """
        return run_script(tmp_path, script)

    done = run()
    assert done.returncode == 2 and "not enough memory" in done.stderr
    assert not (tmp_path / "out").exists()
    assert run("--no-memory-check").returncode == 0
    assert read_summary(tmp_path / "out")["status"] == "optimal"

"""A solve that cannot fit is refused before it builds."""

import pytest

import alm_ph
from alm_ph.driver import memory
from alm_ph.driver.driver import Driver
from tests.support import case_file, read_summary, run_script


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
        from alm_ph.driver import memory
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

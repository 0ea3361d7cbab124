import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, read_summary


@pytest.mark.slow
def test_the_wheel_holds_the_cases_and_studies_and_runs_on_two_ranks_with_a_bare_path(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, capture_output=True, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"alm_ph"}
        wheel.extractall(tmp_path / "site")

    def run(*arguments):
        environment = {
            "PATH": os.devnull,
            "PYTHONPATH": str(tmp_path / "site"),
            "MPLCONFIGDIR": str(tmp_path),
        }
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True, "timeout": 240}
        return subprocess.run([sys.executable, *arguments], check=True, **options).stdout

    assert str(tmp_path / "site") in run("-c", "import alm_ph.case as case; print(case.bundled_folder())")
    run("-m", "alm_ph", "solve", "illustrative", "--ranks", "2", "--out", "out")
    run("-m", "alm_ph", "report", "out")
    assert (read_summary(tmp_path / "out")["ranks"], (tmp_path / "out" / "report.html").exists()) == (2, True)

    listed = run("-c", "import alm_ph.case.bundled as bundled; print(*bundled.bundled_studies())")
    assert listed.split() == sorted(file.stem for file in (ROOT / "experiments").glob("*.toml"))
    run("-m", "alm_ph", "study", "frontier", "--out", "frontier", "--set", "trees=1", "--shard", "0/1")
    assert (tmp_path / "frontier" / "runs" / "tree-1.json").exists()

import json
import subprocess
import sys

import pytest

from experiments.benchmark_report import check_agreement
from tests.support import EXPECTED, ROOT


def test_the_benchmark_runs_and_counts_only_right_answers(tmp_path):
    command = [sys.executable, "-m", "experiments.benchmark", "--small", "--out", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True, timeout=400)
    runs = json.loads((tmp_path / "benchmark.json").read_text())
    assert runs["baseline"]["objective"] == pytest.approx(EXPECTED["one-path"]["objective"])
    assert runs["table ph 2"]["bytes"] > runs["table ph 1"]["bytes"] > runs["table lshaped 1"]["bytes"]
    assert "Time of the baseline over `ph`" in (tmp_path / "benchmark.md").read_text()
    runs["tree-1 ph 2"]["objective"] += 1
    with pytest.raises(ValueError, match="disagree"):
        check_agreement(runs)

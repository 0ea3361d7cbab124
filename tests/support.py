"""Reference cases, and running the real command."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
BOUNDED = [name for name, known in EXPECTED.items() if known["status"] == "optimal"]
COMMAND = [sys.executable, "-m", "alm_ph"]


def case_file(name):
    return CASES / name / "case.toml"


def run_command(*arguments, prefix=(), timeout=240, **options):
    command = [*prefix, *COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False, **options)


def read_summary(out):
    return json.loads((out / "result.json").read_text())


def assert_brackets(objective, bound, optimum, gap):
    """The known optima have ten digits, hence the slack."""
    slack = 2e-9 * abs(optimum)
    assert objective <= optimum + slack
    assert bound >= optimum - slack
    assert bound - objective <= gap * abs(objective)

"""The release's figures and files, and the command as a user runs it."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import alm_ph

TESTS = Path(__file__).resolve().parents[1]
EXPECTED = json.loads((TESTS / "release" / "expected.json").read_text())
SMALL = ["--set", "scenarios.branching=[3,2,2]"]
SMALL_OPTIMUM = EXPECTED["small"]["illustrative"]
COLUMNS = {
    "plan": "node year bond amount probability",
    "paths": "scenario year probability cash short_debt debt assets",
    "convergence": "iteration seconds objective bound gap",
}
RESULT_KEYS = """status method scenarios ranks objective bound gap iterations seconds first_stage
    expected_terminal_cash expected_shortfall expected_leverage_penalty insolvency_probability
    short_only_objective fixed_first_stage cause validation notes facts case options input_sha256 versions"""
UNBOUNDED = TESTS / "cases" / "unbounded" / "case.toml"


def small_case(name="illustrative", changes=None):
    return alm_ph.load_case(name, {"scenarios.branching": [3, 2, 2], **(changes or {})})


def command(*arguments, status=0):
    line = [sys.executable, "-m", "alm_ph", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def unpack(name, folder):
    with zipfile.ZipFile(TESTS / "stored" / f"format-1-{name}.zip") as archive:
        archive.extractall(folder)


def assert_proves(result, known, gap=1e-4):
    """The release proved that the optimum lies `between` two values."""
    least, most = known["between"]
    slack = 1e-7 * abs(most)
    assert (result.status, result.scenarios) == ("optimal", known["scenarios"])
    assert result.objective <= most + slack and result.bound >= least - slack
    assert result.bound - result.objective <= gap * abs(result.objective)
    if "short_only" in known:
        assert result.short_only_objective == pytest.approx(known["short_only"], rel=1e-9)


def assert_tree(file, known):
    table = pd.read_csv(file).set_index(["scenario", "year"])
    for row, values in known.items():
        scenario, year = row.split()
        assert table.loc[(scenario, int(year)), list(values)].to_dict() == pytest.approx(values, rel=1e-9)


def assert_columns(table, names):
    assert set(names.split()) <= set(table.columns)

"""The second release's figures and files."""

import json
import zipfile

import pytest

from tests.release.promises import TESTS

KNOWN = json.loads((TESTS / "release" / "expected_second.json").read_text())
EXPORTER = TESTS / "release" / "cases" / "exporter.toml"
EURO = TESTS / "release" / "cases" / "euro.toml"
# With one node a year, the optimum does not depend on how nodes are grown.
FIXED_PLAN = {"scenarios.paths": 64, "scenarios.max_nodes": 1}
SUMMARIES = {
    "yearly": "year figure mean min p05 p25 p50 p75 p95 max defined",
    "limits": "year limit level breach_probability expected_excess expected_penalty",
    "leverage": "year band probability",
    "terminal": "low high probability",
    "flows": "year item bond amount",
    "ladder": "year item bond amount",
}


def unpack(name, folder):
    with zipfile.ZipFile(TESTS / "stored" / f"second-{name}.zip") as archive:
        archive.extractall(folder)
    return folder / name


def assert_delivers(found, known, rel=1e-8):
    """`found` has the keys of simulation.json."""
    for key in ("paths", "objective", "promised", "short_only_objective"):
        assert found[key] == pytest.approx(known[key], rel=rel), key
    for name, figures in known["strategies"].items():
        delivered = {key: found["strategies"][name][key] for key in figures}
        assert delivered == pytest.approx(figures, rel=rel, abs=rel * abs(known["objective"])), name


def assert_has_report(folder):
    assert "<html" in (folder / "report.html").read_text(encoding="utf-8")

"""Files that users stored with the release keep their meaning."""

import json

import pandas as pd
import pytest

import alm_ph
from tests.release.promises import (
    EXPECTED,
    SMALL,
    TESTS,
    assert_columns,
    assert_proves,
    assert_tree,
    command,
    small_case,
    unpack,
)

SIMPLE_OPTIMUM = {"between": [-83.85060229, -83.85060227], "short_only": -352.33002467072475, "scenarios": 24}


@pytest.mark.parametrize(("name", "method"), [("ph", "ph"), ("lshaped", "lshaped"), ("oil", "ph")])
def test_a_stopped_solve_opens_and_resumes(name, method, tmp_path):
    unpack(name, tmp_path)
    written = json.loads((tmp_path / "result.json").read_text())
    stored = alm_ph.load_result(tmp_path)
    for key in ("status", "objective", "bound", "iterations", "first_stage"):
        assert getattr(stored, key) == written[key]
    assert stored.paths["scenario"].nunique() == stored.scenarios and len(stored.plan) > 0

    case = small_case("oil") if name == "oil" else alm_ph.load_case(TESTS / "cases" / "simple-24")
    resumed = alm_ph.solve(case, method, out=tmp_path, resume=True)
    assert_proves(resumed, EXPECTED["small"]["oil"] if name == "oil" else SIMPLE_OPTIMUM)
    # A fresh start could repeat the objectives, but not the times.
    for column in ("objective", "seconds"):
        earlier = stored.convergence[column].to_list()
        assert resumed.convergence[column].to_list()[: len(earlier)] == pytest.approx(earlier)


def test_a_stored_result_gets_a_report(tmp_path):
    unpack("oil", tmp_path)
    command("report", tmp_path)
    assert "<html" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_init_folder(tmp_path):
    unpack("init", tmp_path)
    command("check", tmp_path / "firm" / "case.toml")
    result = alm_ph.solve(alm_ph.load_case(tmp_path / "firm"), "lshaped", gap=1e-6)
    assert_proves(result, EXPECTED["init"], 1e-6)


def test_a_market_model(tmp_path):
    unpack("market", tmp_path)
    model = tmp_path / "market.toml"
    changes = ["--set", f"scenarios.market='{model}'", "--set", "horizon.start_year=2024"]
    command("scenarios", "illustrative", *SMALL, *changes, "--out", tmp_path / "tree.csv")
    assert_tree(tmp_path / "tree.csv", EXPECTED["market"]["tree"])

    field = {"name": "field", "currency": "BRL", "investment": [300, 300], "cost": [0, 0] + [30] * 14}
    field["production"] = {"crude": [0, 0] + [0.3] * 14, "diesel": [0, 0] + [0.1] * 14}
    case = small_case(changes={"scenarios.market": model, "horizon.start_year": 2024, "project": [field]})
    assert_proves(alm_ph.solve(case, "lshaped", gap=1e-6), EXPECTED["market"]["optimum"], 1e-6)


@pytest.mark.parametrize("kind", EXPECTED["studies"])
def test_a_half_finished_study_resumes_and_keeps_its_runs(kind, tmp_path):
    unpack("init", tmp_path)
    unpack("studies", tmp_path)
    out, known = tmp_path / kind, EXPECTED["studies"][kind]
    finished = {file: file.read_bytes() for file in (out / "runs").iterdir()}
    command("study", tmp_path / f"{kind}.toml", "--out", out)
    assert 0 < len(finished) < len(list((out / "runs").iterdir()))
    assert {file: file.read_bytes() for file in finished} == finished
    for table, names in known["columns"].items():
        assert_columns(pd.read_csv(out / f"{table}.csv"), names)
    solves = pd.read_csv(out / ("compare.csv" if kind == "compare" else "solves.csv"))
    for row, objective in enumerate(known["objectives"]):
        # The mean path can have several best plans, which differ in value on the tree.
        if not (kind == "value" and solves["policy"][row].startswith("mean_path")):
            assert solves["objective"][row] == pytest.approx(objective, rel=1e-6)
    assert (out / "report.html").exists()

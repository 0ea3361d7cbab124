"""Files that users stored with the second release keep their meaning."""

import json

import pandas as pd
import pytest

import alm_ph
from tests.release.promises import assert_columns, assert_proves, command
from tests.release.second import (
    EURO,
    EXPORTER,
    FIXED_PLAN,
    KNOWN,
    assert_delivers,
    assert_has_report,
    unpack,
)

STOPPED = {
    "sampled-lshaped": (EXPORTER, {}),
    "sampled-ph": (EXPORTER, {}),
    "minimum-sizes": (EURO, {}),
    "utility-plan": ("utility", {"scenarios.paths": 128}),
}


def opened(folder):
    """The stored result, once it is seen to have all that the release wrote."""
    written, stored = json.loads((folder / "result.json").read_text()), alm_ph.load_result(folder)
    keys = "status objective bound iterations first_stage expected_limit_penalty average_debt today rules"
    for key in keys.split():
        assert getattr(stored, key) == written[key]
    for name in written["tables"]:
        table = pd.read_csv(folder / f"{name}.csv").select_dtypes("number").dropna(axis="columns")
        assert stored.table(name)[table.columns].to_numpy(float) == pytest.approx(table.to_numpy(float))
    return stored


@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_solve_opens_simulates_and_resumes(name, tmp_path):
    folder, known = unpack(name, tmp_path), KNOWN["solves"][name]
    stored = opened(folder)
    assert_delivers(vars(alm_ph.simulate(folder, paths=2048, seed=3)), known["simulated"])

    resumed = alm_ph.solve(alm_ph.load_case(*STOPPED[name]), stored.method, out=folder, resume=True)
    assert_proves(resumed, known["resumed"])
    # A fresh start could repeat the objectives, but not the times.
    for column in ("objective", "seconds"):
        earlier = stored.convergence[column].to_list()
        assert resumed.convergence[column].to_list()[: len(earlier)] == pytest.approx(earlier)


def test_a_finished_plan_with_its_own_market_file(tmp_path):
    unpack("init", tmp_path)
    unpack("tutorial-plan", tmp_path)
    summary = tmp_path / "result" / "result.json"
    summary.write_text(summary.read_text().replace("/elsewhere", str(tmp_path)))
    stored = opened(summary.parent)
    assert_delivers(stored.unseen, KNOWN["tutorial"]["unseen"])

    command("report", summary.parent)
    assert_has_report(summary.parent)

    # This replaces the findings that the release wrote there.
    command("simulate", summary.parent, "--paths", 2048, "--seed", 3, "--out", tmp_path / "check")
    found = json.loads((tmp_path / "check" / "simulation.json").read_text())
    assert_delivers(found, KNOWN["tutorial"]["simulated"])


def test_a_plan_in_another_market(tmp_path):
    folder = unpack("utility-plan", tmp_path)
    assert_delivers(vars(alm_ph.simulate(folder, paths=2048, market="usd-2010")), KNOWN["stress"])


def test_a_table_of_paths(tmp_path):
    unpack("paths", tmp_path)
    table, out, known = tmp_path / "paths.csv", tmp_path / "out", KNOWN["table"]
    command("simulate", unpack("sampled-lshaped", tmp_path), "--table", table, "--out", out)
    assert_delivers(json.loads((out / "simulation.json").read_text()), known["simulated"])
    issues = pd.read_csv(out / "issues.csv")
    assert_columns(issues, "scenario year bond amount")
    assert issues["amount"].sum() == pytest.approx(known["issued"])
    case = alm_ph.load_case(EXPORTER, {"scenarios.file": table})
    assert_proves(alm_ph.solve(case, "lshaped"), known["optimum"])


@pytest.mark.parametrize("name", ["tutorial", "utility", "oil-2026"])
def test_an_init_folder(name, tmp_path):
    unpack("init", tmp_path)
    command("check", tmp_path / name)
    case = alm_ph.load_case(tmp_path / name, FIXED_PLAN)
    assert_proves(alm_ph.solve(case, "lshaped"), KNOWN["fixed_plans"][name])


def test_a_market_model_and_its_history_list(tmp_path):
    def solve_in(model):
        changes = {"scenarios.market": tmp_path / model, "horizon.start_year": 2024, "scenarios.max_nodes": 1}
        return alm_ph.solve(alm_ph.load_case(EXPORTER, changes), "lshaped", gap=1e-6)

    unpack("market", tmp_path)
    assert_proves(solve_in("market.toml"), KNOWN["market"], 1e-6)
    command("calibrate", tmp_path / "history.toml", "--as-of", "2023-12-31", "--out", tmp_path / "new.toml")
    result = solve_in("new.toml")
    assert (result.status, result.today["market_date"]) == ("optimal", "2023-12-31")


@pytest.mark.parametrize("kind", KNOWN["studies"])
def test_a_half_finished_study_resumes_and_keeps_its_runs(kind, tmp_path):
    unpack("studies", tmp_path)
    out, known = tmp_path / kind, KNOWN["studies"][kind]
    finished = {file: file.read_bytes() for file in (out / "runs").iterdir()}
    command("study", tmp_path / f"{kind}.toml", "--out", out)
    assert 0 < len(finished) < len(list((out / "runs").iterdir()))
    assert {file: file.read_bytes() for file in finished} == finished
    for table, names in known["columns"].items():
        assert_columns(pd.read_csv(out / f"{table}.csv"), names)
    solves = pd.read_csv(out / "solves.csv")
    for column, values in known["values"].items():
        assert solves[column].dropna().to_list() == pytest.approx(values, rel=1e-6)
    assert_has_report(out)

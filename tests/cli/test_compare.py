import json

import pandas as pd
import pytest

from tests.support import EXPECTED, assert_brackets, case_file, run_command


@pytest.mark.slow
def test_the_methods_bracket_the_optimum_and_a_contradiction_fails(tmp_path):
    command = "compare", case_file("simple-24"), "--out", tmp_path
    run = run_command(*command)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("ph, no polish") == 3 and "Own bound" in run.stdout
    assert (tmp_path / "compare.csv").read_text().startswith("method,objective,bound,gap,seconds,")
    runs = pd.read_csv(tmp_path / "compare.csv")
    assert runs["label"].tolist() == ["ph, with polish", "ph, no polish", "ef", "lshaped"]
    assert (runs["best_bound"] == runs["bound"].min()).all()
    for row in runs.itertuples():
        assert_brackets(row.objective, row.bound, EXPECTED["simple-24"]["objective"], 1e-4)
    measured = [
        "iterations",
        "build_seconds",
        "solve_seconds",
        "peak_memory_bytes",
        "rows",
        "columns",
        "nonzeros",
    ]
    assert (runs[measured] > 0).all(axis=None)
    assert (tmp_path / "convergence-1.pdf").exists()

    file = tmp_path / "runs" / "ph-1.json"
    stored = json.loads(file.read_text())
    stored["record"] |= {"objective": -91.0, "bound": -90.0}
    file.write_text(json.dumps(stored))
    run = run_command(*command)
    assert run.returncode == 1
    assert "but ph-1 a bound of -90" in run.stderr
    assert "but ph-1 a bound of -90" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_folder_begun_with_polished_ph_alone_goes_on(tmp_path):
    command = "compare", case_file("one-path"), "--out", tmp_path, "--method", "ph", "--rho-rule", "norm"
    assert run_command(*command, "--polish").returncode == 0
    file = tmp_path / "runs" / "ph-1.json"
    file.write_text(file.read_text().replace(", with polish", ""))
    assert run_command(*command).returncode == 0
    assert pd.read_csv(tmp_path / "compare.csv")["label"].tolist() == ["ph, norm rule, with polish"]


def test_an_unbounded_case(tmp_path):
    run = run_command("compare", case_file("unbounded"), "--out", tmp_path, "--method", "lshaped")
    assert run.returncode == 4
    assert "The case is unbounded" in run.stdout
    assert pd.read_csv(tmp_path / "compare.csv")["status"].tolist() == ["unbounded"]


def test_a_bad_flag_is_named_and_nothing_is_written(tmp_path):
    run = run_command("compare", "oil", "--out", tmp_path / "out", "--method", "hp", "--time-limit", "-1")
    assert run.returncode == 2
    assert "--method: expected" in run.stderr
    assert "--time-limit: expected more than 0" in run.stderr
    assert not (tmp_path / "out").exists()

"""Every command, flag and exit status."""

import json
import subprocess
import sys
from pathlib import Path

import highspy
import pandas as pd
import pytest

import alm_ph
from tests.release.promises import (
    EXPECTED,
    SMALL,
    SMALL_OPTIMUM,
    UNBOUNDED,
    assert_proves,
    command,
    small_case,
    unpack,
)

CASE = ["illustrative", *SMALL]
OPTIMUM = SMALL_OPTIMUM["between"][0]


def test_version_help_and_doctor():
    assert alm_ph.__version__ in command("--version").stdout
    script = Path(sys.executable).with_name("alm-ph")
    listed = subprocess.run([script, "--help"], capture_output=True, text=True, check=True).stdout
    names = "solve init check scenarios calibrate evaluate export compare study report doctor"
    assert [name for name in names.split() if name not in listed] == []
    assert "MPI" in command("doctor").stdout


@pytest.mark.parametrize(
    ("flags", "name"), [(["--from", "oil"], "oil"), (["--from", "illustrative"], "illustrative")]
)
def test_init_and_check(flags, name, tmp_path):
    command("init", tmp_path / "firm", *flags)
    command("check", tmp_path / "firm" / "case.toml", *SMALL)
    assert_proves(alm_ph.solve(small_case(tmp_path / "firm"), "lshaped"), EXPECTED["small"][name])


def test_solve_stops_with_3_and_resumes(tmp_path):
    slow = ["--gap", 0, "--bundle-size", 1, "--rho", 2, "--fixed-rho", "--no-polish", "--max-iterations", 1]
    command("solve", *CASE, "--out", tmp_path, *slow, "--solver", "highs", status=3)
    stopped = alm_ph.load_result(tmp_path)
    given = {"gap": 0, "bundle_size": 1, "rho": 2, "adaptive_rho": False, "polish": False, "solver": "highs"}
    assert stopped.status == "iteration_limit" and given.items() <= stopped.options.items()

    flags = ["--method", "ph", "--ranks", 2, "--abs-gap", 1e-9, "--time-limit", 600, "--scale", 100]
    flags += ["--adaptive-rho", "--polish", "--validate", "--resume", "--checkpoint-every", 5]
    command("solve", *CASE, "--out", tmp_path, *flags)
    result = alm_ph.load_result(tmp_path)
    assert_proves(result, SMALL_OPTIMUM)
    given = {"abs_gap": 1e-9, "time_limit": 600, "scale": 100, "adaptive_rho": True, "checkpoint_every": 5}
    assert result.ranks == 2 and result.validation and given.items() <= result.options.items()
    assert result.convergence["seconds"][1] == pytest.approx(stopped.convergence["seconds"][1])


def test_an_unbounded_case_exits_4(tmp_path):
    command("solve", UNBOUNDED, "--method", "lshaped", "--out", tmp_path, status=4)
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "unbounded"


@pytest.mark.parametrize("fault", [["--set", "firm.wacc=8.8"], ["--no-such-flag"]])
def test_bad_input_exits_2_and_writes_nothing(fault, tmp_path):
    assert command("solve", *CASE, "--out", tmp_path / "out", *fault, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_a_failing_disk_exits_1(tmp_path):
    no_room = ["sh", "-c", 'ulimit -f 1; exec "$@"', "sh", sys.executable, "-B", "-m", "alm_ph"]
    solve = ["solve", *CASE, "--method", "lshaped", "--out", tmp_path]
    done = subprocess.run([*no_room, *solve], capture_output=True, timeout=600, check=False)
    assert done.returncode == 1 and not (tmp_path / "result.json").exists()


def test_evaluate():
    issues = ["--issue", "fixed-5-final=12.5", "fixed-10-final=37.25", "--issue", "floating-5-final=3.75"]
    shown = command("evaluate", *CASE, *issues, "--gap", 1e-8).stdout
    assert [text for text in ("12.5", "37.25", "3.75", f"{OPTIMUM:.2f}") if text not in shown] == []


def test_export(tmp_path):
    command("export", "illustrative", tmp_path / "model.mps", *SMALL)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(tmp_path / "model.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(OPTIMUM, rel=1e-6)


def test_calibrate(tmp_path):
    unpack("market", tmp_path / "data")
    listing = (tmp_path / "data" / "history.toml").rename(tmp_path / "history.toml")
    model, plot = tmp_path / "model.toml", tmp_path / "fit.svg"
    flags = ["--data", tmp_path / "data", "--out", model, "--plot", plot, "--on", "2024-12-15"]
    assert "74.0671" in command("calibrate", listing, *flags).stdout
    assert "<svg" in plot.read_text(encoding="utf-8")
    case = small_case(changes={"scenarios.market": model, "horizon.start_year": 2024})
    assert alm_ph.solve(case, "lshaped").status == "optimal"


def test_calibrate_reads_one_file(tmp_path):
    rows = "Date;País;Bid;Ask\n01/02/2020;Brazil;4,1;4,625\n01/03/2020;Brazil;5,1;5,2\n01/02/2020;Chile;7;8\n"
    (tmp_path / "rates.csv").write_bytes(rows.encode("cp1252"))
    form = ["--encoding", "cp1252", "--delimiter", ";", "--decimal", ",", "--dates", "day-first"]
    choice = ["--column", "Ask", "--where", "País=Brazil", "--on", "2020-02-01"]
    assert "4.625" in command("calibrate", tmp_path / "rates.csv", *form, *choice).stdout

    with pd.ExcelWriter(tmp_path / "rates.xlsx") as book:
        for sheet, value in (("Old", 1.5), ("New", 7.375)):
            table = pd.DataFrame({"Date": ["2020-01-31", "2020-02-29"], "Rate": value})
            table.to_excel(book, sheet_name=sheet, index=False)
    assert "7.375" in command("calibrate", tmp_path / "rates.xlsx", "--sheet", "New").stdout


def test_compare(tmp_path):
    flags = ["--method", "ph", "--method", "lshaped", "--ranks", 1, "--gap", 1e-5, "--abs-gap", 1e-9]
    flags += ["--bundle-size", 4, "--rho", 1, "--polish", "--no-polish", "--time-limit", 600]
    command("compare", *CASE, "--out", tmp_path, *flags, "--max-iterations", 2, "--memory-limit", 8)
    runs = pd.read_csv(tmp_path / "compare.csv")
    assert list(runs.columns[:5]) == ["method", "objective", "bound", "gap", "seconds"]
    assert runs["method"].to_list() == ["ph", "lshaped"] and (runs["iterations"] <= 2).all()
    assert (runs["objective"] <= OPTIMUM + 1e-5).all() and (tmp_path / "report.html").exists()
    assert (runs["rho"][0], runs["polish"][0]) == (1, False)


def test_a_study_in_shards(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text('format = 1\nkind = "frontier"\ncase = "illustrative"\ntrees = 9\npenalties = [50]\n')
    changes = ["--set", "trees=3", "--set", "changes.scenarios.branching=[3,2,2]"]
    study = ["study", file, "--out", tmp_path / "out", *changes]
    command(*study, "--shard", "0/2", "--ranks", 2)
    command(*study, "--merge", status=2)
    command(*study, "--shard", "1/2")
    command(*study, "--merge")
    solves = pd.read_csv(tmp_path / "out" / "solves.csv")
    assert solves["seed"].to_list() == [1, 2, 3]
    assert solves["objective"][0] == pytest.approx(OPTIMUM, rel=1e-4)

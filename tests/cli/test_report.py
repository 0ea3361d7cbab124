from alm_ph import load_case, simulate, solve
from tests.studies.support import findings_of, small_study
from tests.support import run_command


def test_the_report_of_a_solve(tmp_path):
    solve(load_case("illustrative"), "lshaped", out=tmp_path)
    run = run_command("report", tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    assert str(tmp_path / "report.html") in run.stdout
    assert "Today, issue 49.8 of fixed-5-final" in (tmp_path / "report.html").read_text()


def test_the_report_of_a_study_needs_only_its_folder(tmp_path):
    findings_of(small_study("value", trees=1), tmp_path / "made")
    moved = (tmp_path / "made").rename(tmp_path / "moved")
    assert run_command("report", moved).returncode == 0
    assert "What the model is worth" in (moved / "report.html").read_text()


def test_a_folder_with_nothing_to_report(tmp_path):
    run = run_command("report", tmp_path)
    assert run.returncode == 2
    assert "holds neither result.json nor study.json" in run.stderr
    assert not list(tmp_path.iterdir())


def test_the_report_of_a_simulation(tmp_path):
    result = solve(load_case("illustrative"), "lshaped")
    found = simulate(result, paths=256, shift=0.01, out=tmp_path)
    assert run_command("report", tmp_path).returncode == 0
    page = (tmp_path / "report.html").read_text()
    assert (
        "256 fresh paths with rates 100 basis points higher" in page and f"{abs(found.objective):.2f}" in page
    )


def test_two_results_side_by_side(tmp_path):
    folders = {tmp_path / name / "result": cash for name, cash in (("poor", 60), ("rich", 90))}
    for folder, cash in folders.items():
        solve(load_case("illustrative", {"firm.initial_cash": cash}), "lshaped", out=folder)
    poor, rich = folders
    assert run_command("report", poor, rich).returncode == 0
    page = (poor / "side-by-side.html").read_text()
    assert "poor/result" in page and "rich/result" in page
    assert "firm.initial_cash" in page and "firm.wacc" not in page
    assert "the first folder again" in run_command("report", poor, poor).stderr
    assert "expected the folder of a solve" in run_command("report", poor, tmp_path).stderr

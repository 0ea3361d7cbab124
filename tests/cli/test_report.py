from alm_ph import load_case, solve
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

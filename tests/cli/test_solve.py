import os
import pty
import subprocess

import pandas as pd
import pytest

from tests.support import (
    COMMAND,
    EXPECTED,
    assert_brackets,
    case_file,
    contents,
    read_summary,
    run_command,
    slow,
)


@pytest.mark.parametrize(("method", "ranks"), [("ph", 1), ("ph", 2), ("ef", 1), ("lshaped", 2)])
def test_files_and_output(method, ranks, tmp_path):
    done = run_command("solve", case_file("uneven"), "--out", tmp_path, "--method", method, "--ranks", ranks)
    assert (done.returncode, done.stderr) == (0, "")
    summary = read_summary(tmp_path)
    assert_brackets(summary["objective"], summary["bound"], EXPECTED["uneven"]["objective"], 1e-4)
    assert [summary[key] for key in ("format", "status", "method", "scenarios", "ranks")] == [
        1,
        "optimal",
        method,
        44,
        ranks,
    ]
    assert summary["gap"] == (summary["bound"] - summary["objective"]) / abs(summary["objective"])
    assert list(summary["first_stage"]) == ["short", "grace-7", "bullet-12", "frn-3", "frn-8"]

    plan, paths, convergence = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("plan", "paths", "convergence")
    )
    assert list(plan)[:4] == ["node", "year", "bond", "amount"]
    assert not plan.duplicated(["node", "year", "bond"]).any()
    assert list(convergence)[:5] == ["iteration", "seconds", "objective", "bound", "gap"]
    assert convergence["objective"].iloc[-1] == pytest.approx(summary["objective"], rel=1e-15)
    assert len(paths.drop_duplicates(["scenario", "year"])) == len(paths) == 44 * 21

    lines = done.stdout.splitlines()
    assert [line.split()[:2] for line in lines[: len(convergence)]] == [
        ["iteration", str(k)] for k in range(len(convergence))
    ]
    assert "\nToday, issue " in done.stdout
    assert lines[-2].startswith("Solved: uneven, 44 scenarios")
    last = paths[paths["year"] == 20]
    shown = next(line for line in lines if line.startswith("Expected net worth in"))
    assert float(shown.split()[-1]) == pytest.approx(last["cash"] @ last["probability"], abs=0.005)


@pytest.mark.parametrize("ranks", ["1", slow("2")])
def test_a_terminal_gets_one_live_line(ranks, tmp_path):
    reader, terminal = pty.openpty()
    command = [*COMMAND, "solve", "illustrative", "--out", tmp_path, "--method", "lshaped", "--ranks", ranks]
    subprocess.run(command, stdout=terminal, check=True, timeout=120)
    shown = os.read(reader, 1 << 16).decode()
    os.close(reader)
    os.close(terminal)
    assert shown.split("\n")[0].count("\r\x1b[Kiteration") == read_summary(tmp_path)["iterations"] + 1


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_unbounded_exits_4_with_the_cause_and_the_remedies(ranks, tmp_path):
    done = run_command("solve", case_file("unbounded"), "--out", tmp_path, "--ranks", ranks)
    assert (done.returncode, list(contents(tmp_path))) == (4, ["result.json"])
    assert [read_summary(tmp_path)[key] for key in ("status", "objective", "bound", "gap")] == [
        "unbounded",
        None,
        None,
        None,
    ]
    for words in ("'n29'", "'fixed-5-final'", "leverage penalty", "max_issue", "branching"):
        assert done.stderr.count(words) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["no-such-case"], "no-such-case"),
        (["oil", "--set", "firm.wacc=8.8", "--ranks", "2"], "firm.wacc"),
        (["oil", "--gap", "-1"], "--gap"),
        (["oil", "--method", "simplex"], "--method"),
        (["oil", "--ranks", "0"], "--ranks"),
        (["oil", "--solver", "nothing"], "no such solver"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(arguments, message, tmp_path):
    done = run_command("solve", *arguments, "--out", tmp_path / "out")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in done.stderr and "Traceback" not in done.stderr and done.stderr.count("alm-ph:") <= 1


def test_a_file_as_the_folder_is_refused_before_solving(tmp_path):
    (tmp_path / "file").write_text("mine")
    done = run_command("solve", "illustrative", "--out", tmp_path / "file" / "out")
    assert (done.returncode, done.stdout, contents(tmp_path)) == (2, "", {"file": b"mine"})


@pytest.mark.parametrize("method", ["ph", "lshaped", "ef"])
@pytest.mark.parametrize(
    ("limit", "status"),
    [(["--time-limit", "0.001"], "time_limit"), (["--max-iterations", "0"], "iteration_limit")],
)
def test_a_limit_saves_the_best_plan_and_exits_3(method, limit, status, tmp_path):
    done = run_command("solve", case_file("oil-64"), "--out", tmp_path, "--method", method, *limit)
    summary = read_summary(tmp_path)
    assert (done.returncode, summary["status"], summary["bound"]) == (3, status, None)
    assert summary["objective"] == pytest.approx(EXPECTED["oil-64"]["short_only_objective"])
    assert (tmp_path / "plan.csv").exists() and (tmp_path / "checkpoint.npz").exists() == (method != "ef")


def test_evaluate_prices_a_proposal():
    done = run_command("evaluate", case_file("one-path"), "--issue", "fixed-5-final=10", "fixed-10-final=5")
    objectives = next(line for line in done.stdout.splitlines() if line.startswith("Objective")).split()[1:]
    proposal, optimum = map(float, objectives)
    assert optimum == round(EXPECTED["one-path"]["objective"], 2) > proposal
    assert float(done.stdout.split("loses ")[1].split(",")[0]) == pytest.approx(optimum - proposal, abs=0.011)


@pytest.mark.parametrize(
    ("issue", "message"),
    [
        ("grace7=1", "did you mean 'grace-7'"),
        ("grace-7=31", "max_issue"),
        ("grace-7=-1", "0 or more"),
        ("grace-7", "BOND=AMOUNT"),
        ("short=1", "below the minimum"),
    ],
)
def test_evaluate_refuses_a_bad_proposal(issue, message):
    done = run_command("evaluate", case_file("uneven"), "--issue", issue)
    assert done.returncode == 2 and message in done.stderr


def test_doctor_checks_two_ranks_and_fails_without_a_launcher():
    done = run_command("doctor")
    assert done.returncode == 0
    for words in ("MPICH", "mpiexec", "highs", "OMP_NUM_THREADS=1", "ok: 2 ranks"):
        assert words in done.stdout
    broken = run_command("doctor", env=os.environ | {"ALM_PH_MPIEXEC": "false"})
    assert broken.returncode == 1 and "FAILED" in broken.stdout

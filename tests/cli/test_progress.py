"""Off a terminal, a solve prints a line of progress every few seconds."""

import itertools

import pytest
from typer.testing import CliRunner

from alm_ph import Iteration, load_result
from alm_ph.cli.app import COMMANDS, application
from alm_ph.cli.progress import solve_progress
from alm_ph.solvers.run.clock import Clock
from tests.support import case_file


def iterations_in(output):
    return [int(line.split()[1]) for line in output.splitlines() if line.startswith("iteration")]


@pytest.mark.parametrize(
    ("seconds", "printed"),
    [
        ([0.0], [0]),
        ([0.1 * step for step in range(163)], [0, 50, 100, 150, 162]),
        ([0, 1, 5], [0, 2]),
        ([900, 901, 930, 931, 932], [0, 2, 4]),
    ],
)
def test_a_log_gets_the_first_line_the_last_and_one_every_few_seconds(seconds, printed, capsys):
    with solve_progress(5.0) as show:
        for number, time in enumerate(seconds):
            show(Iteration(number, time, 1.0, None, None))
    assert iterations_in(capsys.readouterr().out) == printed


@pytest.mark.parametrize(("flags", "step"), [([], 3), (["--progress-every", "0"], 1)])
def test_the_command_with_two_seconds_to_an_iteration(flags, step, tmp_path, monkeypatch):
    ticks = itertools.count(0, 2)
    monkeypatch.setattr(Clock, "seconds", property(lambda clock: next(ticks)))
    monkeypatch.delenv("ALM_PH_PROGRESS_EVERY", raising=False)
    monkeypatch.setattr("gc.set_threshold", lambda _: None)
    command = ["solve", str(case_file("oil-64")), "--method=lshaped", f"--out={tmp_path}", *flags]
    done = CliRunner().invoke(application(COMMANDS), command)
    last = load_result(tmp_path).iterations
    printed = iterations_in(done.output)
    assert done.exit_code == 0 and last > 3
    # The clock is also read once between iterations 0 and 1.
    assert printed == sorted({0, *range(max(step - 1, 1), last, step), last})
    assert done.output.splitlines()[len(printed) + 1].startswith("This year ")

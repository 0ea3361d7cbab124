from tests.support import run_command

PROPOSAL = ("evaluate", "illustrative", "--issue", "fixed-10-final=100")


def test_a_time_limit_gives_the_best_plans_so_far():
    run = run_command(*PROPOSAL, "--time-limit", 0)
    assert run.returncode == 3
    assert run.stdout.startswith("Stopped at the time limit") and "(not proven)" in run.stdout


def test_a_time_limit_that_is_not_reached_changes_nothing():
    run = run_command(*PROPOSAL, "--time-limit", 1000)
    assert (run.returncode, run.stdout) == (0, run_command(*PROPOSAL).stdout)


def test_a_negative_time_limit_is_refused():
    assert "--time-limit: expected a number" in run_command(*PROPOSAL, "--time-limit", -1).stderr

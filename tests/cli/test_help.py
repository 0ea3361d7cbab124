import re
import shlex

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from alm_ph.cli.app import COMMANDS, application


def help_of(*names):
    shown = CliRunner().invoke(
        application(COMMANDS), [*names, "--help"], prog_name="alm-ph", terminal_width=78
    )
    assert shown.exit_code == 0
    return shown.output


def test_commands_are_listed_in_the_order_of_use_and_in_full():
    listed = help_of().split("Commands:\n")[1].split("\n\n")[0]
    names = [line.split()[0] for line in listed.splitlines()]
    assert names == list(COMMANDS)
    assert names[:7] == ["init", "check", "solve", "explain", "report", "evaluate", "simulate"]
    assert "..." not in listed


@pytest.mark.parametrize("names", [[], *([name] for name in COMMANDS)], ids=" ".join)
def test_no_type_is_named_and_nothing_is_cut(names):
    assert re.findall(r"<.*?>|x[<>]|\{\S+\}|…|\b(?:INTEGER|FLOAT|BOOLEAN)\b", help_of(*names)) == []


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_it_accepts(name):
    examples = re.split(r"\nExamples?:\n", help_of(name))[1].splitlines()
    assert examples
    for example in map(shlex.split, examples):
        assert example[:2] == ["alm-ph", name]
        get_command(application(COMMANDS)).commands[name].make_context(name, example[2:])

"""The list of commands, and how an error becomes an exit status."""

import sys
from importlib import import_module

import typer

from alm_ph.errors import AlmError

# Each is the function of that name in the module of that name. It imports the library only when it is
# called, so that no command pays for another's imports.
COMMANDS = ("solve", "scenarios", "init", "check", "calibrate")


def run() -> int:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(lambda: None)
    for name in COMMANDS:
        try:
            app.command(name)(getattr(import_module(f"alm_ph.cli.{name}"), name))
        except ModuleNotFoundError:
            continue
    try:
        app(prog_name="alm-ph")
    except AlmError as error:
        print(f"alm-ph: {error}", file=sys.stderr)
        return error.exit_status
    return 0

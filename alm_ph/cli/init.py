"""`alm-ph init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write; made if it is absent.")],
    example: Annotated[
        str, typer.Option("--from", metavar="oil|illustrative", help="The bundled case to start from.")
    ] = "oil",
) -> None:
    """Write a commented case to edit, with its schedules and market model."""
    from alm_ph.case.starter import write_starter

    written = write_starter(folder, example)
    for path in written:
        print(f"Wrote {path}")
    print(f"Edit them, then run: alm-ph check {shlex.quote(str(written[0]))}")

"""`alm-ph export`."""

from pathlib import Path
from typing import Annotated

import typer

from alm_ph.cli.arguments import CaseArgument, SetOption, case_from


def export(
    case: CaseArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE.mps", help="The file to write.")],
    assignments: SetOption = None,
) -> None:
    """Write the extensive form as an MPS file, for any other solver."""
    from alm_ph.parallel.world import world
    from alm_ph.solvers.mps import write_mps

    def write() -> None:
        rows, columns = write_mps(case_from(case, assignments), file)
        print(f"Wrote {file}: {rows:,} rows and {columns:,} columns, to be maximized.")

    world().on_first(write)

"""`alm-ph report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a solve or a study.")],
) -> None:
    """Write DIR/report.html: one page with every figure, which works offline."""
    from alm_ph.report.write import write_report

    print(f"The report is {write_report(folder)}")

"""`alm-ph report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from alm_ph.errors import InputError

if TYPE_CHECKING:
    from alm_ph.report.page import Page


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of an earlier command.")],
) -> None:
    """Write the report of a solve, a backtest or a study.

    It is one web page, DIR/report.html, which works offline.
    """
    from alm_ph.report.write import write_report

    print(f"The report is {write_report(folder, _page_of)}")


def _page_of(folder: Path) -> "Page":
    from alm_ph.report.solve import solve_page
    from alm_ph.solvers.run.folder import SUMMARY

    if (folder / SUMMARY).is_file():
        return solve_page(folder)
    from alm_ph.rolling.page import backtest_page
    from alm_ph.rolling.record import RECORD

    if (folder / RECORD).is_file():
        return backtest_page(folder)
    from alm_ph.studies.page import study_page
    from alm_ph.studies.store import MANIFEST, Store

    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder}: holds neither {SUMMARY} nor {MANIFEST}; expected the --out folder of a solve, a "
            "backtest or a study"
        )
    return study_page(Store.open(folder).findings())

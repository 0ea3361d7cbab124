"""Putting a page in its folder."""

from collections.abc import Callable
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.report.page import Page
from alm_ph.report.solve import solve_page
from alm_ph.report.style import drawing
from alm_ph.report.workbook import workbook_of
from alm_ph.solvers.run.folder import recover, replace_files

REPORT = "report.html"
WORKBOOK = "report.xlsx"


def write_report(folder: Path, page_of: Callable[[Path], Page] = solve_page) -> Path:
    """Write the page of the work in `folder`, by default a solve, from that folder alone."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; expected the --out folder of a solve or a study")
    recover(folder)
    with drawing():
        return write_page(page_of(folder), folder)


def write_page(page: Page, folder: Path, name: str = REPORT) -> Path:
    """Write the page, and its workbook if it has one."""
    files = {name: [page.html()]}
    if page.sheets:
        files[WORKBOOK] = [workbook_of(page)]
    replace_files(folder, files)
    return folder / name

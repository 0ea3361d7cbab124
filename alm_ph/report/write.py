"""Putting a report, and a study's other files, in their folder."""

from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.report.solve import solve_page
from alm_ph.report.study import study_page
from alm_ph.report.style import drawing, image
from alm_ph.run.folder import SUMMARY, recover, replace_files
from alm_ph.studies.findings import Findings
from alm_ph.studies.store import MANIFEST, Store

REPORT = "report.html"


def write_report(folder: Path) -> Path:
    """Write the page of the solve or study in `folder`, from that folder alone."""
    if folder.is_dir():
        recover(folder)
    with drawing():
        if (folder / SUMMARY).is_file():
            page = solve_page(folder)
        elif (folder / MANIFEST).is_file():
            page = study_page(Store.open(folder).findings())
        else:
            found = f"holds neither {SUMMARY} nor {MANIFEST}" if folder.is_dir() else "no such folder"
            raise InputError(f"{folder}: {found}; expected the --out folder of a solve or a study")
        replace_files(folder, {REPORT: [page.html()]})
    return folder / REPORT


def write_findings(findings: Findings, folder: Path) -> Path:
    """Write a study's tables, its figures as PNG and PDF, and its page."""
    with drawing():
        page = study_page(findings)
        files = findings.csv_files() | {REPORT: page.html()}
        for section in page.sections:
            if section.figure is not None:
                files |= {f"{section.name}.{kind}": image(section.figure, kind) for kind in ("png", "pdf")}
    replace_files(folder, {name: [content] for name, content in files.items()})
    return folder / REPORT

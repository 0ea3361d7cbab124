"""The page of a study."""

from collections.abc import Iterator

from alm_ph.report import compare, frontier, leverage, stability, value
from alm_ph.report.inputs import inputs_section
from alm_ph.report.page import Page, Section, Table
from alm_ph.studies.findings import Findings

SECTIONS = {
    "compare": compare.sections,
    "frontier": frontier.sections,
    "leverage": leverage.sections,
    "stability": stability.sections,
    "value": value.sections,
}
NAMING = ("label", "variant", "branching", "seed", "test_seed", "penalty", "policy")


def study_page(findings: Findings) -> Page:
    study = findings.study
    settings = study.settings.model_dump(mode="json", exclude_none=True)
    versions = {name: ", ".join(used) for name, used in findings.versions.items()}
    inputs = inputs_section(study.case, study.input_sha256, versions, {"The study": settings})
    sections = [*SECTIONS[study.settings.kind](findings), *_unsolved(findings), inputs]
    return Page(
        study.title,
        f"Case: {study.case.name}. {findings.tally()}",
        [*findings.faults(), *findings.cautions()],
        sections,
    )


def _unsolved(findings: Findings) -> Iterator[Section]:
    rows = findings.all_solves()
    rows = rows[rows["status"] != "optimal"]
    if len(rows):
        naming = [column for column in NAMING if column in rows]
        rows = rows.assign(**{name: rows[name].map(_plain) for name in naming})
        headings = {
            column: column.replace("_", " ").capitalize() for column in [*naming, "status", "message"]
        }
        yield Section("unsolved", "Solves with no optimum", tables=[Table.of(rows, headings)])


def _plain(key: str | float) -> str:
    return key if isinstance(key, str) else "" if key != key else f"{key:.15g}"

"""Reading and annotating a case's keys before they are checked, while any of them may be absent or wrong."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from alm_ph.case.values import DEFAULT_CURRENCY
from alm_ph.tables.names import label, remark_on
from alm_ph.tables.units import ASSUMED_CURRENCY, SameUnit, Unit, unit_in

# How the sentences of `Case.left_out` that concern a project begin.
ABOUT_A_PROJECT = "Project "
REGISTER_KEY = "existing_debt.register"
REGISTER_TOPIC = "Debt register"


def value_of(data: dict[str, Any], section: str, key: str) -> Any:
    """The value of `section.key`, or None."""
    return data[section].get(key) if isinstance(data.get(section), dict) else None


def projects_in(data: dict[str, Any]) -> list[dict[str, Any]]:
    entries = data.get("project")
    return [entry for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []


def start_year_of(data: dict[str, Any]) -> int:
    """The calendar year of year 0, or 0 if the case gives none that is sound."""
    year = value_of(data, "horizon", "start_year")
    return int(year) if isinstance(year, int | float) and 0 <= year <= 9999 else 0


def unit_check_of(data: dict[str, Any]) -> SameUnit:
    """The check that all the tables of a case are in the unit of `firm.unit`, and of each other."""
    return SameUnit(str(value_of(data, "firm", "unit") or ""), str(value_of(data, "firm", "currency") or ""))


def currency_of(key: str, data: dict[str, Any], section: dict[str, Any], firm: Unit) -> Unit:
    """The currency that a section's amounts must be in. The case's own is the one that `firm` names."""
    own = str(value_of(data, "firm", "currency") or DEFAULT_CURRENCY)
    name = str(section.get("currency", own)).strip().upper()
    if name == own and (firm.currencies or not projects_in(data)):
        return firm
    if key == "existing_debt":
        return unit_in(name, ASSUMED_CURRENCY)
    return unit_in(name, f"{key}.currency = {name!r}")


def add_remarks(data: dict[str, Any], topic: str, source: str, file: Path, remarks: list[str]) -> None:
    """Keep the remarks on a table as sentences of `Case.left_out`."""
    if remarks and isinstance(earlier := data.get("left_out", []), list):
        said = [f"{topic}: in {remark_on(source, file, remark)}" for remark in remarks]
        data["left_out"] = list(dict.fromkeys([*map(str, earlier), *said]))


def drop_remarks(data: dict[str, Any], topic: str) -> None:
    """Remove the sentences of `Case.left_out` that begin with `topic`."""
    if isinstance(said := data.get("left_out"), list):
        data["left_out"] = [text for text in said if not str(text).startswith(topic)]


def sections_with_files(data: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The sections that name a file of schedules, each with its dotted key."""
    for section in [data.get("existing_debt"), *projects_in(data)]:
        if isinstance(section, dict) and "file" in section:
            is_debt = section is data.get("existing_debt")
            yield "existing_debt" if is_debt else f"project.{project_name(section)}", section


def project_name(project: dict[str, Any]) -> str:
    return label(str(project.get("name", "")))


def drop_replaced_lines(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Remove the case's debt lines if a change names another register, and let changes reach its settings."""
    debt = data.get("existing_debt")
    if not isinstance(debt, dict):
        return
    if REGISTER_KEY in changes:
        debt.pop("line", None)
        drop_remarks(data, REGISTER_TOPIC)
    elif any(key.startswith(f"{REGISTER_KEY}.") for key in changes) and isinstance(
        debt.get("register"), Path
    ):
        debt["register"] = {"file": debt["register"]}

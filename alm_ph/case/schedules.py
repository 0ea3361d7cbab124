"""Putting the schedules that a case keeps in CSV files or workbooks into the case itself."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alm_ph.case.limits import MAX_YEARS
from alm_ph.case.values import DEFAULT_CURRENCY
from alm_ph.errors import InputError
from alm_ph.tables import TableOptions
from alm_ph.tables.names import label, remark_on
from alm_ph.tables.schedule.grid import Owner
from alm_ph.tables.schedule.line_items import DEBT_LINES, PROJECT_LINES
from alm_ph.tables.schedule.reading import Schedule, read_schedule
from alm_ph.tables.toml import validated
from alm_ph.tables.units import SameUnit, Unit, unit_in

DEBT_COLUMNS = tuple(DEBT_LINES.lists)
# How the sentences of `Case.left_out` that concern a project begin.
ABOUT_A_PROJECT = "Project "


class ScheduleFile(TableOptions):
    file: Path


def sections_with_files(data: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The sections that name a file of schedules, each with its dotted key."""
    for section in [data.get("existing_debt"), *projects_in(data)]:
        if isinstance(section, dict) and "file" in section:
            is_debt = section is data.get("existing_debt")
            yield "existing_debt" if is_debt else f"project.{_name(section)}", section


def inline_schedules(data: dict[str, Any], source: str, units: SameUnit) -> list[str]:
    """Replace each `file` of schedules, and its settings, by the lists in it. Returns the faults."""
    start_year = start_year_of(data)
    faults: list[str] = []
    names = [_name(project) for project in projects_in(data)]
    for key, section in sections_with_files(data):
        settings = {name: section.pop(name) for name in ScheduleFile.model_fields if name in section}
        is_debt = key == "existing_debt"
        try:
            file = validated(ScheduleFile, settings, f"{source}: {key}")
            owner = None if is_debt else Owner("project", _name(section), names)
            schedule = read_schedule(
                file.file, file, DEBT_LINES if is_debt else PROJECT_LINES, start_year, owner
            )
            lists = _lists(schedule, _checked_start(schedule, start_year), is_debt)
            currency = currency_of(key, data, section, units.firm)
            remarks = schedule.remarks + units.check(schedule.source, schedule.units, currency)
        except InputError as error:
            faults += error.faults
            continue
        for name in sorted(section.keys() & lists.keys()):
            faults.append(f"{source}: {key}.{name}: is also given by {file.file}; keep one of them")
        section.update(lists)
        topic = "Existing debt" if is_debt else f"{ABOUT_A_PROJECT}{_name(section)!r}"
        add_remarks(data, topic, schedule.source, file.file, remarks)
    return faults


def add_remarks(data: dict[str, Any], topic: str, source: str, file: Path, remarks: list[str]) -> None:
    """Keep the remarks on a table as sentences of `Case.left_out`."""
    if remarks and isinstance(earlier := data.get("left_out", []), list):
        said = [f"{topic}: in {remark_on(source, file, remark)}" for remark in remarks]
        data["left_out"] = list(dict.fromkeys([*map(str, earlier), *said]))


def start_year_of(data: dict[str, Any]) -> int:
    """The calendar year of year 0, or 0 if the case gives none that is sound."""
    year = setting(data, "horizon", "start_year")
    return int(year) if isinstance(year, int | float) and 0 <= year <= 9999 else 0


def unit_of(data: dict[str, Any]) -> SameUnit:
    """The check that all the tables of a case are in the unit of `firm.unit`, and of each other."""
    return SameUnit(str(setting(data, "firm", "unit") or ""), str(setting(data, "firm", "currency") or ""))


def setting(data: dict[str, Any], section: str, key: str) -> Any:
    return data[section].get(key) if isinstance(data.get(section), dict) else None


def projects_in(data: dict[str, Any]) -> list[dict[str, Any]]:
    entries = data.get("project")
    return [entry for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []


def _name(project: dict[str, Any]) -> str:
    return label(str(project.get("name", "")))


def currency_of(key: str, data: dict[str, Any], section: dict[str, Any], firm: Unit) -> Unit:
    """The currency that a section's amounts must be in. The case's own is the one that `firm` names."""
    own = str(setting(data, "firm", "currency") or DEFAULT_CURRENCY)
    name = str(section.get("currency", own))
    if name == own and (firm.currencies or not projects_in(data)):
        return firm
    if key == "existing_debt":
        return unit_in(name, "USD, the case's currency while firm.unit names none")
    return unit_in(name, f"{key}.currency = {name!r}")


def _lists(schedule: Schedule, first: int, is_debt: bool) -> dict[str, Any]:
    if is_debt:
        return {name: [0.0] * first + amounts for name, amounts in schedule.amounts.items()}
    lists: dict[str, Any] = {"start": first}
    for name, amounts in schedule.amounts.items():
        _, is_production, product = name.partition(".")
        if not is_production:
            lists[name] = amounts
        elif any(amounts):
            lists.setdefault("production", {})[product] = amounts
    return lists


def _checked_start(schedule: Schedule, start_year: int) -> int:
    """The schedule's first year, counted from today."""
    written = schedule.first_year
    first = written - start_year if written > MAX_YEARS else written
    if not 0 <= first <= MAX_YEARS:
        calendar = (
            f"calendar years from {start_year}" if start_year else "set horizon.start_year for calendar years"
        )
        raise InputError(
            f"{schedule.first_place}: year {written} is outside the horizon; "
            f"count years from 0, which is today, or {calendar}"
        )
    return first

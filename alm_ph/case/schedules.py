"""Putting the schedules that a case keeps in CSV files or workbooks into the case itself."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alm_ph.case.limits import MAX_YEARS
from alm_ph.errors import InputError
from alm_ph.tables import TableOptions
from alm_ph.tables.names import label
from alm_ph.tables.schedule import Owner, Schedule, read_schedule
from alm_ph.tables.toml import validated

DEBT_COLUMNS = ("fixed_payments", "floating_amortization")
PROJECT_COLUMNS = ("investment", "cost", "revenue")
_MAY_BE_NEGATIVE = ("revenue", "production.")


class ScheduleFile(TableOptions):
    file: Path


def sections_with_files(data: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The sections that name a file of schedules, each with its dotted key."""
    for section in [data.get("existing_debt"), *_projects(data)]:
        if isinstance(section, dict) and "file" in section:
            is_debt = section is data.get("existing_debt")
            yield "existing_debt" if is_debt else f"project.{_name(section)}", section


def inline_schedules(data: dict[str, Any], source: str) -> list[str]:
    """Replace each `file` of schedules, and its settings, by the lists in it. Returns the faults."""
    horizon = data.get("horizon")
    start_year = horizon.get("start_year", 0) if isinstance(horizon, dict) else 0
    start_year = int(start_year) if isinstance(start_year, int | float) and 0 <= start_year <= 9999 else 0
    faults: list[str] = []
    names = [_name(project) for project in _projects(data)]
    for key, section in sections_with_files(data):
        settings = {name: section.pop(name) for name in ScheduleFile.model_fields if name in section}
        try:
            file = validated(ScheduleFile, settings, f"{source}: {key}")
            lists = _lists(file, key, section, start_year, names)
        except InputError as error:
            faults += error.faults
            continue
        for name in sorted(section.keys() & lists.keys()):
            faults.append(f"{source}: {key}.{name}: is also given by {file.file}; keep one of them")
        section.update(lists)
    return faults


def _projects(data: dict[str, Any]) -> list[dict[str, Any]]:
    entries = data.get("project")
    return [entry for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []


def _name(project: dict[str, Any]) -> str:
    return label(str(project.get("name", "")))


def _lists(
    file: ScheduleFile, key: str, section: dict[str, Any], start_year: int, projects: list[str]
) -> dict[str, Any]:
    if key == "existing_debt":
        schedule = read_schedule(file.file, file, DEBT_COLUMNS)
        first = _checked_start(schedule, start_year)
        return {name: [0.0] * first + amounts for name, amounts in schedule.amounts.items()}
    owner = Owner("project", _name(section), projects)
    schedule = read_schedule(file.file, file, PROJECT_COLUMNS, "production", owner)
    lists: dict[str, Any] = {"start": _checked_start(schedule, start_year)}
    for name, amounts in schedule.amounts.items():
        _, is_production, product = name.partition(".")
        if not is_production:
            lists[name] = amounts
        elif any(amounts):
            lists.setdefault("production", {})[product] = amounts
    return lists


def _checked_start(schedule: Schedule, start_year: int) -> int:
    """The schedule's first year counted from today, once its years and signs are found sound."""
    written = schedule.first_year
    first = written - start_year if written > MAX_YEARS else written
    if not 0 <= first <= MAX_YEARS:
        calendar = (
            f"calendar years from {start_year}" if start_year else "set horizon.start_year for calendar years"
        )
        raise InputError(
            f"{schedule.source}, row {schedule.rows[0]}: year {written} is outside the horizon; "
            f"count years from 0, which is today, or {calendar}"
        )
    faults = [
        f"{schedule.source}, row {row}, column {name!r}: expected 0 or more, found {amount:g}; "
        "money paid out is written as a positive amount"
        for name, amounts in schedule.amounts.items()
        if not name.startswith(_MAY_BE_NEGATIVE)
        for row, amount in [entry for entry in zip(schedule.rows, amounts, strict=True) if entry[1] < 0][:1]
    ]
    if faults:
        raise InputError(*faults)
    return first

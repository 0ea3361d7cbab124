"""From a case file, or a bundled case's name, to a checked `Case`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from alm_ph.case.schema import Case


def bundled_folder() -> Path:
    """Where the bundled cases are: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parent / "scenarios"


def load_case(source: str | Path, changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case from a path or a bundled name. `changes` maps dotted keys to values, as `--set` does."""
    path = Path(source) if Path(source).is_file() else bundled_folder() / f"{source}.toml"
    data = tomllib.loads(path.read_text())
    for key in ("file", "market"):
        if key in data["scenarios"]:
            data["scenarios"][key] = path.resolve().parent / data["scenarios"][key]
    return with_changes(Case.model_validate(data), changes or {})


def with_changes(case: Case, changes: Mapping[str, Any]) -> Case:
    """A checked copy of `case` with the dotted keys of `changes` set."""
    data = case.model_dump()
    for key, value in changes.items():
        *parents, last = key.split(".")
        section: Any = data
        for part in parents:
            is_list = isinstance(section, list)
            section = next(item for item in section if item["name"] == part) if is_list else section[part]
        section[last] = value
    return Case.model_validate(data)

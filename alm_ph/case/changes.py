"""`--set KEY=VALUE`: changing a case's keys before it is checked."""

import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from alm_ph.case.limits import LIMITS
from alm_ph.case.scenarios import GENERATOR_KEYS
from alm_ph.case.sections import INSTRUMENT_KEYS
from alm_ph.case.unchecked import ABOUT_A_PROJECT, drop_remarks
from alm_ph.errors import InputError, did_you_mean

_NAMED_LISTS = (*INSTRUMENT_KEYS, "project", "mix", "proposal")
# Each source of scenarios takes the place of the keys of the others.
_DISPLACED = {"file": GENERATOR_KEYS, "paths": ("branching", "pruning"), "branching": ("paths", "max_nodes")}


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` texts, with TOML values. A bare word is text, since shells strip quotation marks."""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text) or "\n" in text:
            raise InputError(f"--set {assignment!r}: expected KEY=VALUE on one line, such as firm.wacc=0.09")
        changes.pop(key, None)  # The last assignment is also applied last.
        try:
            changes[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            if text[0] in "[{\"'":
                raise InputError(
                    f'--set {key}: {text[:60]!r} is not a TOML value, such as 0.09, "text" or [4, 4, 2]'
                ) from None
            changes[key] = text
    return changes


def apply_changes(data: dict[str, Any], changes: Mapping[str, Any]) -> list[str]:
    """Set dotted keys in `data`, and list those that lead nowhere. A value of None removes its key."""
    faults = []
    if isinstance(scenarios := data.get("scenarios"), dict):
        for key in (key for key in _DISPLACED if changes.get(f"scenarios.{key}") is not None):
            for displaced in _DISPLACED[key]:
                scenarios.pop(displaced, None)
            if key == "file":
                data.pop("project", None)
                drop_remarks(data, ABOUT_A_PROJECT)
    for key, value in changes.items():
        try:
            section, last = _parent_of(data, key)
        except LookupError as error:
            faults.append(f"--set {key}: {error.args[0]}")
            continue
        if value is None:
            section.pop(last, None)
        else:
            section[last] = deepcopy(value)
    return faults


def _parent_of(data: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    section = data
    kind, _, rest = key.partition(".")
    if kind in _NAMED_LISTS and rest:
        section, key = _named_entry(data.get(kind), kind, rest)
    elif kind == "limit" and rest:
        section, key = _limit_entry(data.setdefault(kind, []), rest)
    *parents, last = parts = [part.strip().strip('"') for part in key.split(".")]
    if not all(parts):
        raise LookupError("expected a dotted key, such as firm.wacc")
    for part in parents:
        section = section.setdefault(part, {})
        if not isinstance(section, dict):
            raise LookupError(f"{part} is a value and has no keys; set it as a whole")
    return section, last


def _limit_entry(entries: Any, rest: str) -> tuple[dict[str, Any], str]:
    """The limit on the measure that `rest` begins with, added if there is none, and the key after it."""
    measure, _, key = rest.partition(".")
    if not key or not isinstance(entries, list):
        raise LookupError("expected limit.MEASURE.key, on a case whose limits are [[limit]] entries")
    if measure not in LIMITS:
        raise LookupError(f"no measure is named {measure!r}; {did_you_mean(measure, LIMITS)}")
    found = [entry for entry in entries if isinstance(entry, dict) and entry.get("measure") == measure]
    if len(found) > 1:
        raise LookupError(f"the case has {len(found)} limits on {measure}; set the list limit as a whole")
    if not found:
        entries += (found := [{"measure": measure}])
    return found[0], key


def _named_entry(entries: Any, kind: str, rest: str) -> tuple[dict[str, Any], str]:
    """The entry whose name `rest` begins with, and the key after it. Names may hold dots."""
    tables = [entry for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []
    named = {entry["name"].strip(): entry for entry in tables if isinstance(entry.get("name"), str)}
    if rest in named or "." not in rest:
        raise LookupError(f"expected {kind}.NAME.key")
    for name in sorted(named, key=len, reverse=True):
        for prefix in (f"{name}.", f'"{name}".'):
            if rest.startswith(prefix):
                return named[name], rest.removeprefix(prefix)
    name = rest.rpartition(".")[0]
    raise LookupError(
        f"no {kind} is named {name!r}; {did_you_mean(name, named) if named else 'the case has none'}"
    )

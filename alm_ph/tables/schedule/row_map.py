"""The setting `rows`, by which a case says what the lines of a schedule are."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from alm_ph.errors import InputError, did_you_mean
from alm_ph.tables.names import heading_key, in_words, name_key, quoted
from alm_ph.tables.options import inline_toml
from alm_ph.tables.schedule.items import Certainty, Item, usual_sign
from alm_ph.tables.schedule.line_items import DERIVED, EBITDA, FINANCING, IGNORED, NET_CASH, OTHER, Vocabulary

# The names of the lines under each role. A product's role is `production.NAME`.
RowMap = Mapping[str, Sequence[str]]


def checked_rows(rows: Any, words: Vocabulary, source: str) -> dict[str, list[str]]:
    """The setting as a `RowMap`. `source` ends with its dotted key."""
    roles = [*words.lists, *([OTHER, words.family, EBITDA] if words.family else []), NET_CASH, IGNORED]
    if not isinstance(rows, dict):
        raise InputError(f'{source}: expected a table such as {{ {roles[0]} = ["A heading"] }}')
    flat = {}
    for role, names in rows.items():
        if role not in roles:
            raise InputError(f"{source}.{role}: unknown key; {did_you_mean(role, roles)}")
        if role != words.family:
            flat[role] = names
        elif isinstance(names, dict):
            flat |= {f"{role}.{product}": own for product, own in names.items()}
        else:
            raise InputError(f'{source}.{role}: expected a table such as {{ crude = ["Oil output"] }}')
    for role, names in flat.items():
        flat[role] = names = [names] if isinstance(names, str) else names
        if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
            raise InputError(f"{source}.{role}: expected a list of headings in quotation marks")
    return flat


def apply_rows(items: list[Item], rows: RowMap, words: Vocabulary, source: str) -> None:
    """Give the lines that `rows` names their roles."""
    for role, names in rows.items():
        for name in names:
            found, sign = _lookup(name, items)
            if not found:
                hint = did_you_mean(name, dict.fromkeys(item.heading for item in items))
                raise InputError(
                    f"{source}: rows.{role} names {quoted(name)}, and no row is called so; {hint}"
                )
            if role != IGNORED:
                found = _one_of_repeats(found, f"{source}: rows.{role} names {quoted(name)}")
            for item in found:
                if item.is_named and item.role not in (role, FINANCING):
                    raise InputError(
                        f"{source}: {item.line.name} is in both rows.{item.role} and rows.{role}"
                    )
                # A total may count financing, whether or not the case has named it.
                if not (role == IGNORED and item.role == FINANCING):
                    item.role = role
                item.certainty = Certainty.NAMED
                item.sign = sign * usual_sign(item, words)


def with_guesses(rows: RowMap, guesses: list[Item], items: list[Item], words: Vocabulary) -> RowMap:
    """`rows`, and each of `guesses` under the role that it now has."""
    merged = {role: list(names) for role, names in rows.items()}
    for item in guesses:
        role = item.role if item.has_list or item.role == EBITDA else IGNORED
        is_reversed = role != IGNORED and item.sign != usual_sign(item, words)
        name = next((name for name in _names(item) if _lookup(name, items) == ([item], 1)), item.line.where)
        merged.setdefault(role, []).append(f"-{name}" if is_reversed else name)
    return merged


def rows_text(rows: RowMap) -> str:
    """The setting as one line of TOML, which fits an inline table as well as a section."""
    nested: dict[str, Any] = {}
    for role in sorted(rows, key=lambda role: role == IGNORED):
        family, is_member, product = role.partition(".")
        if is_member:
            nested.setdefault(family, {})[product] = rows[role]
        else:
            nested[role] = rows[role]
    return f"rows = {inline_toml(nested)}"


def _names(item: Item) -> list[str]:
    """The ways to name a line, from the plainest to the most exact."""
    line = item.line
    heading = re.sub(r"^[-–+\s]+", "", line.heading)
    names = [f"{title} / {heading}" for title in (line.section, line.statement) if title]
    names = [heading, *names, f"{heading} ({line.unit})"] if heading else []
    return [*names, line.where, f"{line.statement} / {line.where}"]


def _lookup(name: str, items: list[Item]) -> tuple[list[Item], int]:
    """The lines that `name` stands for, and −1 if a leading minus reverses their sign."""

    def as_written(text: str) -> str:
        return " ".join(text.casefold().split())

    if found := [item for item in items if name and as_written(item.heading) == as_written(name)]:
        return found, 1
    sign = -1 if name.lstrip().startswith("-") else 1
    name = name.lstrip("- ")
    keys: list[Callable[[str], str]] = [as_written, name_key, heading_key]
    for key in keys:
        if found := [item for item in items if key(name) and key(name) in map(key, _names(item))]:
            return found, sign
    return [], sign


def _one_of_repeats(found: list[Item], cause: str) -> list[Item]:
    """A line that two statements repeat counts once. Lines that differ must be named apart."""
    first, *others = [item for item in found if item.amounts.any()] or found
    if any(not np.array_equal(abs(first.amounts), abs(other.amounts)) for other in others):
        places = in_words([inline_toml(item.line.where) for item in found])
        raise InputError(f"{cause}, which fits rows with different amounts; name one or all of {places}")
    for other in others:
        if not other.is_named:
            other.settle(DERIVED)
    return [first]

"""Telling a schedule's totals from their parts, so that no amount is counted twice."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.errors import InputError
from alm_ph.tables.amounts import ROUNDING_OF_TOTAL, adds_up
from alm_ph.tables.names import heading_key, in_words
from alm_ph.tables.schedule.grid import Line
from alm_ph.tables.schedule.line_items import (
    Vocabulary,
    is_additional,
    is_all_spending,
    is_non_cash,
    is_version,
)
from alm_ph.tables.words import says_total

# Rounding may explain far less of a total if its heading does not call it one.
_ROUNDING_OF_OTHER = 0.002
_MOST_PARTS = 60


@dataclass(eq=False)
class Item:
    """A line with its amount in each year, and the list that it goes to, if any."""

    line: Line
    amounts: Floats
    list_name: str | None
    from_section: bool = False

    @property
    def heading(self) -> str:
        return self.line.heading


def without_totals(items: list[Item], words: Vocabulary, source: str) -> tuple[list[Item], list[str]]:
    """`items` with either a total or its parts, never both, and a remark for each choice to be checked."""
    items, remarks = [item for item in items if item.amounts.any()], []
    while match := next(_totals_and_parts(items, words), None):
        total, parts = match
        is_mixed = any(
            part.list_name not in (None, total.list_name) or is_non_cash(part.heading) for part in parts
        )
        if total.list_name is None or (is_mixed and not words.is_key(total.heading)):
            for part in parts:
                if part.list_name is None and not is_non_cash(part.heading):
                    part.list_name, part.from_section = total.list_name, True
            items.remove(total)
            continue
        total.from_section = False
        items = [item for item in items if item not in parts]
        if not says_total(total.heading) or any(part.list_name is None for part in parts):
            names = in_words([part.line.name for part in parts])
            remarks.append(f"{total.line.name} is read in place of what adds up to it: {names}")
    for name in words.lists:
        remarks += _settle_overlaps([item for item in items if item.list_name == name], words, source)
    return items, remarks


def _totals_and_parts(items: list[Item], words: Vocabulary) -> Iterator[tuple[Item, list[Item]]]:
    money = [item for item in items if item.list_name in (None, *words.lists)]
    # Declared totals come first, so that their parts are not mistaken for one another's sums.
    for total in sorted(
        money, key=lambda item: (not says_total(item.heading), not words.is_key(item.heading))
    ):
        is_declared = says_total(total.heading)
        if not (is_declared or (total.list_name and words.is_whole(total.heading))):
            continue
        share = ROUNDING_OF_TOTAL if is_declared else _ROUNDING_OF_OTHER
        for parts in _possible_parts(total, money, words):
            is_plausible = is_declared or len(parts) > 1 or _is_repeat(total, parts[0], words)
            if is_plausible and adds_up(total.amounts, [part.amounts for part in parts], share):
                yield total, parts


def _is_repeat(total: Item, other: Item, words: Vocabulary) -> bool:
    """Whether equal amounts under these two headings are the same money, as Revenue and Sales are."""
    is_general = words.is_key(total.heading) or words.is_whole(other.heading)
    return other.list_name == total.list_name and is_general and not is_additional(other.heading)


def _possible_parts(total: Item, items: list[Item], words: Vocabulary) -> Iterator[list[Item]]:
    """The other lines of its list, all that may be parts, and each run of those that begins beside it."""

    def may_be_part(item: Item) -> bool:
        if words.is_key(item.heading) and not says_total(total.heading):
            return False
        if item.list_name is None:
            return is_non_cash(item.heading) or not words.is_never_read(item.heading)
        if total.list_name in (None, item.list_name):
            return True
        return item.list_name not in words.inflows and is_all_spending(total.heading)

    at = items.index(total)
    before, after = (
        [*filter(may_be_part, side)][:_MOST_PARTS] for side in (items[:at][::-1], items[at + 1 :])
    )
    everything = [*reversed(before), *after]
    groups = [
        [item for item in everything if item.list_name == total.list_name],
        *(before[:count][::-1] for count in range(1, len(before) + 1)),
        *(after[:count] for count in range(1, len(after) + 1)),
        [item for item in everything if item.list_name],
        [item for item in everything if item.list_name in (None, total.list_name)],
    ]
    yield from filter(None, groups)


def _settle_overlaps(items: list[Item], words: Vocabulary, source: str) -> list[str]:
    """Refuse lines of one list that may be the same money, or leave them out beside the list's own name."""
    seen: dict[str, Item] = {}
    for item in items:
        key = heading_key(item.heading if not item.from_section else item.line.section + item.heading)
        if (twin := seen.setdefault(key, item)) is not item and not says_total(item.heading):
            raise InputError(
                f"{source}: {twin.line.where} and {item.line.where} are both {item.heading!r}; "
                "name them apart to have them added, or remove one"
            )
    own = next((item for item in items if words.is_key(item.heading)), None)
    doubtful = [item for item in items if item is not own and _may_overlap(item, items)]
    for item in doubtful if own else ():
        item.list_name = None
    rest = [item for item in items if item.list_name and item is not own]
    if own and rest:
        added = [np.abs(item.amounts) for item in rest if not is_additional(item.heading)]
        doubtful = [own] if added and (np.abs(own.amounts) >= np.sum(added, axis=0)).all() else []
    if doubtful and rest:
        others = [item.line.name for item in items if item.list_name and item is not doubtful[0]]
        raise InputError(
            f"{source}: {doubtful[0].line.name} may or may not include {in_words(others)}, and is not their "
            f"sum; keep only the lines that add up to {doubtful[0].list_name}, each named for its own part"
        )
    if own and rest:
        return [f"{in_words([item.line.name for item in [own, *rest]])} are added up as {own.list_name}"]
    return []


def _may_overlap(item: Item, items: list[Item]) -> bool:
    """Whether the line is a total or a version of its list, beside lines that are not such totals."""
    others = [other for other in items if other is not item]
    if says_total(item.heading):
        # Totals of two sections are parts of the list themselves.
        sections = {other.line.section for other in items}
        return bool(others) and len(sections) < len(items)
    return bool(others) and is_version(item.heading)

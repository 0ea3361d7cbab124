"""Which list each line of a schedule goes to."""

import re
from difflib import get_close_matches

from alm_ph.errors import InputError
from alm_ph.tables.amounts import holds_amount, is_zero
from alm_ph.tables.names import heading_key, in_words, label, name_key, quoted
from alm_ph.tables.numbers import is_percent
from alm_ph.tables.schedule.grid import Line
from alm_ph.tables.schedule.line_items import Vocabulary
from alm_ph.tables.sheet import Cell
from alm_ph.tables.table import Table
from alm_ph.tables.words import is_bare_total, says_total, words_of


def list_of_line(line: Line, years: list[int], words: Vocabulary) -> tuple[str | None, bool]:
    """The list that the line goes to, and whether only the heading of its section says so."""
    heading = f"{line.heading} ({line.unit})" if line.unit else line.heading
    name, cells = words.list_of(line.heading), [line.cells[at] for at in years]
    if name and name not in words.lists:
        return name, False
    if not name and words_of(line.section) == words.family and not says_total(line.heading):
        return words.list_of(f"{words.family} {line.heading}"), False
    if words.is_never_read(heading):
        return None, False
    # A list's own name is always read, so that whatever is wrong in its cells is refused.
    if words.is_key(line.heading):
        return name, False
    filled = [cell for cell in cells if not is_zero(cell)]

    def has_figure(cell: Cell) -> bool:
        return holds_amount(cell) or (words.is_whole(line.heading) and bool(re.search(r"\d", label(cell))))

    if filled and (all(map(is_percent, filled)) or not any(map(has_figure, filled))):
        return None, False
    # Under "Capex", a line "Maintenance" is an investment too.
    is_vague = name is None or not (words.is_whole(line.heading) or says_total(line.heading))
    if line.section and line.heading and is_vague and not re.search(r"\band\b|&", line.section):
        section = words.list_of(line.section)
        within = words.list_of(f"{words_of(line.section)} {line.heading}")
        if within != name and (name is None or (within == section and name == "cost")):
            return within, within in words.lists and not is_bare_total(line.heading)
    return name, False


def check_headings(table: Table, lines: list[Line], names: list[str | None], words: Vocabulary) -> None:
    """Refuse doubled lines, and misspelled ones, whose amounts would otherwise be dropped."""
    absent = {name_key(name): name for name in words.lists if name not in (*names, "taxes")}
    family, members = words.family, set()
    for line, name in zip(lines, names, strict=True):
        key = heading_key(line.heading)
        if family and family in key:
            table.sheet.check_legible([line.heading])
        if name and name in members:
            raise InputError(f"{table.header_place}: two lines are both {name.replace('.', '_')!r}")
        if name and name not in words.lists:
            members.add(name)
        if name or not key or words.is_never_read(line.heading) or says_total(line.heading):
            continue
        meant = [name for known, name in absent.items() if len(key) > 3 and key in known]
        meant += [absent[near] for near in get_close_matches(key, absent, cutoff=0.75)]
        if family and (
            key.startswith(family) or get_close_matches(key[: len(family)], [family], cutoff=0.85)
        ):
            meant.append(words.wanted[-1])
        if meant and any(map(holds_amount, line.cells)):
            raise InputError(
                f"{table.header_place}: {line.name} looks like {meant[0]!r}; "
                "name it so to have it read, or unlike it to have it ignored"
            )
    if not any(names):
        found = in_words([quoted(line.heading) for line in lines if line.heading][:12]) or "none"
        raise InputError(
            f"{table.header_place}: expected beside the years at least one of: {', '.join(words.wanted)}; "
            f"found {found}"
        )

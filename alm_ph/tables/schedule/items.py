"""A schedule's lines with their amounts by year, and what their headings say that they are."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.tables.names import heading_key, name_key
from alm_ph.tables.schedule.grid import Line
from alm_ph.tables.schedule.line_items import (
    DERIVED,
    EBITDA,
    FINANCING,
    IGNORED,
    MEMO,
    NET_CASH,
    NON_CASH,
    OTHER,
    QUOTED_RATE,
    Vocabulary,
    statement_kind,
)
from alm_ph.tables.words import is_bare_total, mentions, says_total, words_of

_NOT_LISTS = (NET_CASH, EBITDA, IGNORED, DERIVED, MEMO, NON_CASH, FINANCING)
# These words only fill in the guess that a message offers. No line is read because of them.
_PAID = r"acquisitions?|pensions?|leases?|buy ?backs?|repurchases?|restructuring|purchases?|increase in|paid"
_RECEIVED = (
    r"working capital|n?wc|disposals?|proceeds|grants?|subsid\w+|received|refunds?|sales? of|asset sales"
    r"|equity|shares?|(?:changes?|movements?|decrease) in|receivables?|payables?|inventor\w+|provisions?"
)
_COSTS = r"r d|research|rent|labou?r|staff|personnel|materials?|energy|fuel|insurance|admin\w*|fees|utilities"


class Certainty(Enum):
    """How far a line's role can be trusted. A case of format 2 must settle all but the first two."""

    NAMED = "the case names it in `rows`"
    SURE = "its heading or the file's own totals leave no doubt"
    LIKELY = "format 1 reads it, with a warning"
    UNKNOWN = "its role is only a guess; format 1 leaves it out, with a warning"
    DOUBTFUL = "format 1 must settle it too"


@dataclass(eq=False)
class Item:
    """A line with its amount in each year, as written. Its list gets `sign` times that.

    `role` is a list's name or a kind of line that is no list's. `doubt` says why that is not sure.
    """

    line: Line
    amounts: Floats
    role: str = IGNORED
    certainty: Certainty = Certainty.SURE
    doubt: str = ""
    sign: int = 1
    # Whether only a total that it is part of, or its section, gave it its list.
    is_inferred: bool = False

    @property
    def heading(self) -> str:
        return self.line.heading

    @property
    def statement(self) -> str | None:
        return statement_kind(self.line.statement)

    @property
    def is_named(self) -> bool:
        return self.certainty is Certainty.NAMED

    @property
    def is_open(self) -> bool:
        return self.certainty not in (Certainty.NAMED, Certainty.SURE)

    @property
    def has_list(self) -> bool:
        """Whether its role is a list, be it only by a guess."""
        return self.role not in _NOT_LISTS

    @property
    def list_name(self) -> str | None:
        """The list that it is read into."""
        return self.role if self.has_list and self.certainty is not Certainty.UNKNOWN else None

    def settle(self, role: str) -> None:
        self.role = role
        self.certainty = Certainty.SURE

    def question(self, role: str, certainty: Certainty, doubt: str = "") -> None:
        self.role = role
        self.certainty = certainty
        self.doubt = doubt


def is_outflow(role: str, words: Vocabulary) -> bool:
    return role in words.lists and role not in words.inflows


def cash_sign(item: Item, words: Vocabulary) -> int:
    """What makes the amounts of a list's line money received."""
    return -item.sign if is_outflow(item.role, words) else item.sign


def usual_sign(item: Item, words: Vocabulary) -> int:
    """Money paid out may be written with either sign. It has the one that most of its years have."""
    if not is_outflow(item.role, words):
        return 1
    balance = np.sign(item.amounts).sum() or item.amounts.sum()
    return -1 if balance < 0 else 1


def read_headings(items: list[Item], words: Vocabulary) -> None:
    """Give each item that has no role yet the one that its heading and its section suggest."""
    unread = [item for item in items if item.role == IGNORED and not item.is_named]
    has_own_names = all(
        words.is_key(item.heading) or heading_key(item.heading).startswith((OTHER, "production"))
        for item in items
    )
    closed = None
    for item in unread:
        line = item.line
        if words.family and has_own_names and heading_key(item.heading) == OTHER and not line.section:
            item.settle(OTHER)
            continue
        _read_heading(item, words, "" if line.section == closed else line.section)
        # A profit ends the section that it stands in.
        if item.role in (DERIVED, EBITDA, NET_CASH):
            closed = line.section
    absent = words.lists.keys() - {item.list_name for item in items} - {"taxes"}
    for item in unread:
        if item.certainty is Certainty.UNKNOWN:
            _guess(item, items, words)
            _check_spelling(item, absent, words)
        item.sign *= usual_sign(item, words)


def _read_heading(item: Item, words: Vocabulary, section: str) -> None:
    heading = f"{item.heading} ({item.line.unit})" if item.line.unit else item.heading
    name = words.list_of(item.heading)
    if not name and words_of(section) == words.family and not says_total(heading):
        name = words.list_of(f"{words.family} {item.heading}")
    if name and name not in words.lists:
        item.settle(name)
    elif item.statement == "balance":
        item.settle(MEMO)
        if name and words.is_whole(heading) and not mentions("investments|tax|taxes", words_of(heading)):
            item.question(IGNORED, Certainty.DOUBTFUL, "stands in a balance sheet, and may not be a flow")
    elif kind := words.unread_kind(heading):
        item.settle(kind)
    elif words.is_never_read(heading):
        item.question(IGNORED, Certainty.UNKNOWN)
    elif (within := _list_of_section(item, name, words, section)) != name:
        item.is_inferred = True
        item.question(within or IGNORED, Certainty.LIKELY if within else Certainty.UNKNOWN)
    elif not name:
        item.question(IGNORED, Certainty.UNKNOWN)
    elif words.is_plain(heading, name):
        item.settle(name)
    else:
        item.question(name, Certainty.LIKELY)


def _list_of_section(item: Item, name: str | None, words: Vocabulary, section: str) -> str | None:
    """Under "Capex", a line "Maintenance" is an investment too. Otherwise the line keeps the list `name`."""
    is_vague = name is None or not (words.is_whole(item.heading) or says_total(item.heading))
    if not (section and item.heading and is_vague) or re.search(r"\band\b|&", section):
        return name
    within = words.list_of(f"{words_of(section)} {item.heading}")
    return (
        within if name is None or (name == "cost" and within and within == words.list_of(section)) else name
    )


def _guess(item: Item, items: list[Item], words: Vocabulary) -> None:
    """Give a line of unknown meaning the role that a message will offer for it."""
    if not words.family or item.statement == "side" or is_bare_total(item.heading):
        return
    heading = words_of(item.heading)
    writes_negative = any(is_outflow(other.role, words) and other.amounts.sum() < 0 for other in items)
    later = items[items.index(item) :]
    is_operating = any(other.role == EBITDA for other in later) and item.statement != "cash"
    if mentions(f"{_PAID}|{_RECEIVED}", heading) and not is_operating:
        item.role = OTHER
        if mentions(_PAID, heading) and not writes_negative and (item.amounts >= 0).all():
            item.sign = -1
    elif mentions(r"financing|debt|funding|loans?|interest", f"{words_of(item.line.section)} {heading}"):
        item.role = FINANCING
    elif name := words.list_named_in(item.heading):
        is_money = mentions("costs?|expenses?", heading) or re.search(QUOTED_RATE, item.heading)
        item.role = name if is_money else IGNORED
    elif mentions(_COSTS, heading) or (is_operating and writes_negative and item.amounts.sum() < 0):
        item.role = "cost"
    elif item.statement == "cash" or item.amounts.sum() < 0:
        item.role = OTHER


def _check_spelling(item: Item, absent: set[str], words: Vocabulary) -> None:
    """A misspelled heading would lose a whole list."""
    key = heading_key(item.heading)
    if not key or words.is_never_read(item.heading) or says_total(item.heading):
        return
    for name in sorted(absent):
        if (len(key) > 3 and key in name_key(name)) or get_close_matches(key, [name_key(name)], cutoff=0.75):
            item.question(name, Certainty.DOUBTFUL, f"looks like {name!r}")
    family = words.family
    if family and get_close_matches(key[: len(family)], [family], cutoff=0.85):
        item.question(IGNORED, Certainty.DOUBTFUL, f"looks like {words.wanted[-1]!r}")

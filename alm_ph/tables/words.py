"""The words of a heading or a label, as registers and schedules compare them."""

import re
import unicodedata
from functools import lru_cache

from alm_ph.tables.names import label
from alm_ph.tables.units import without_units

TOTAL = r"(?:sub ?|grand )?totals?|sum|soma"
FLOATING_WORD = r"(?:floating|float|variable|frns?)"
PRINCIPAL_WORD = r"(?:principal|amorti[sz]ations?|amort|repayments?|redemptions?|maturities)"


@lru_cache(maxsize=4096)
def words_of(heading: str) -> str:
    """A heading as words in lower case, without accents, units, or what stands in brackets.

    Brackets that say whether a debt is fixed or floating are kept.
    """
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]{2})", " ", without_units(label(heading)[:300]))
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().casefold()
    text = re.sub(rf"[(\[](?!fixed|{FLOATING_WORD}|interest|{PRINCIPAL_WORD})[^)\]]*[)\]]?", " ", text)
    return " ".join(re.findall(r"[a-z0-9]+", text)).removesuffix(" in")


def says_total(heading: str) -> bool:
    return mentions(TOTAL, words_of(heading))


def is_bare_total(heading: str) -> bool:
    return bool(re.fullmatch(TOTAL, words_of(heading)))


def mentions(pattern: str, words: str) -> bool:
    """Whether `pattern` matches whole words among `words`."""
    return bool(re.search(rf"\b(?:{pattern})\b", words))

"""The words that analysts use for the lines of a schedule, and the list that each stands for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from alm_ph.tables.names import heading_key, name_key, without_unit
from alm_ph.tables.units import PHYSICAL
from alm_ph.tables.words import FLOATING_WORD, PRINCIPAL_WORD, TOTAL, mentions, words_of

# Figures that are not money of their year, however much of a list's name they hold.
_MEMO = (
    r"cum|cumul\w*|accumulated|running|ytd|to date|per(?! (?:year|annum))|units?(?! \d)|ratios?|margins?"
    r"|growth(?! cap| invest)|pct|percent\w*|yoy|cagr|prices?|volumes?|quantity|qty|discounted|n?pv"
    r"|present value|irr|of which|o w"
    r"|memo|balances?|outstanding|opening|closing|variance|prior|previous|average|avg|check|headcount|staff$"
    r"|index|factor|multiple|escalat\w*|inflation|phasing|days|cent(?:re|er)s?|codes?|id|number|count|notes?$"
    r"|(?<!fixed )(?<!floating )(?<!variable )rates?|(?:tax|cost|investment|revenue|sales) year"
    rf"|{PHYSICAL}"
)
_QUALIFIER = r"\b(?:excl\w*|incl\w*|ex|before|after|net of)\b.*|\b(?:pre|post) tax\b|^(?:less|plus|add) "
# Two lines that differ by such a word are two views of the same money.
_VERSION = (
    r"gross|net|real|nominal|low|high|best|worst|upside|downside|case|scenario|p[159]0|budget\w*|actuals?"
    r"|forecast|plan|planned|adjusted|revised|old|original|^income$"
)
_NON_CASH = r"depreciation|amorti[sz]ation|depletion|impairments?|d+ a|da|non cash|deferred|provisions?"


@dataclass(frozen=True)
class Vocabulary:
    """The lists that one kind of schedule may hold, and the headings that stand for them.

    `lists` has a pattern for each list's headings, and the first that fits wins.
    A heading that fits `never` is no list's, and one that is all `whole` may be the sum of other lines.
    `family_X` is read as `family.X`. Every list but `inflows` is money paid out.
    """

    lists: Mapping[str, str]
    never: str
    whole: str
    inflows: tuple[str, ...] = ()
    family: str | None = None

    @property
    def wanted(self) -> list[str]:
        return [*self.lists, *([f"{self.family}_NAME"] if self.family else [])]

    def is_key(self, heading: str) -> bool:
        """Whether the heading is a list's own name."""
        return heading_key(heading) in map(name_key, self.lists)

    def is_whole(self, heading: str) -> bool:
        return self.is_key(heading) or bool(re.fullmatch(self.whole, words_of(heading)))

    def is_never_read(self, heading: str) -> bool:
        brackets = " ".join(re.findall(r"[(\[]([^)\]]*)", heading)).casefold()
        in_brackets = rf"%|/ ?(?!y|a\b)[a-z]|\b(?:cum\w*|per(?! (?:year|annum))|units|n?pv|memo|{PHYSICAL})\b"
        return bool(
            re.search(in_brackets, brackets)
            or "%" in heading
            or mentions(f"{_MEMO}|{self.never}", re.sub(_QUALIFIER, "", words_of(heading)))
        )

    def list_of(self, heading: str) -> str | None:
        """The list that a line with this heading belongs to."""
        if self.is_never_read(heading):
            return self._member(heading) if not mentions(r"cum\w*|total", words_of(heading)) else None
        words = re.sub(_QUALIFIER, "", words_of(heading)).strip()
        found = (name for name in self.lists if heading_key(heading) == name_key(name))
        fitting = (name for name, pattern in self.lists.items() if mentions(pattern, words))
        return next(found, None) or next(fitting, None) or self._member(heading)

    def _member(self, heading: str) -> str | None:
        first, *others = re.findall(r"[^\W_]+", without_unit(heading).lower()) or [""]
        if not others or self.family not in (first, others[-1]):
            return None
        name = "_".join(others if first == self.family else [first, *others[:-1]])
        return (
            None if mentions(rf"{TOTAL}|costs?|growth", name.replace("_", " ")) else f"{self.family}.{name}"
        )


PROJECT_LINES = Vocabulary(
    {
        "dividends": r"dividends?|dividendos|distributions? to \w+|(?:shareholder|equity) distributions?"
        r"|^distributions$",
        "taxes": r"tax|taxes|taxation|impostos?|impuestos?",
        "investment": r"cap ?ex|investments?|invest|investimentos?|inversion(?:es)?|^capital$"
        r"|capital (?:expenditures?|expenses?|spend\w*|costs?|outlays?|exp)|construction (?:costs?|spend\w*)"
        r"|(?:purchases?|acquisitions?) of (?:pp ?e|property|fixed assets|equipment)",
        "cost": r"costs?|op ?ex|expenses?|expenditures?|cogs|s?g a|sga|o m|overheads?|royalty|royalties"
        r"|salaries|wages|payroll|maintenance|marketing|commissions?|custos?|despesas?|costos?|gastos",
        "revenue": r"revenues?|revs?|sales|turnover|receipts|^(?:other |total )?income$|receitas?|ingresos"
        r"|vendas|ventas",
    },
    never=rf"{_NON_CASH}|profits?(?! tax)(?<!on profit)(?<!on profits)|earnings|ebit\w*|nopat|result"
    r"|cash ?flows?|[fo]cf\w*|taxable|(?:net|operating|investment|dividends?) income(?! tax)|loss|losses"
    r"|returns?|yield|payables?|receivables?|payout"
    r"|working capital|cost of (?:capital|debt|equity)|interest|financ\w+"
    r"|tax (?:base|shield|credits?|refunds?|savings?|allowances?|benefits?)|cost savings?"
    r"|dividends? received|(?:revenues?|sales) (?:less|minus)",
    whole=r"costs?|op ?ex|(?:operating )?(?:costs?|expenses?|expenditures?)|cap ?ex|capital expenditures?"
    r"|investments?|revenues?|sales|turnover|tax|taxes|dividends?",
    inflows=("revenue",),
    family="production",
)
DEBT_LINES = Vocabulary(
    {
        "fixed_payments": rf"^(?=.*\bfixed\b).*\b(?:{PRINCIPAL_WORD}|payments?|interest|coupons?|service)"
        r"|^(?:total )?fixed$",
        "floating_amortization": rf"^(?=.*\b{FLOATING_WORD}\b)(?!.*\b(?:interest|coupons?)\b)"
        rf".*\b{PRINCIPAL_WORD}|^{FLOATING_WORD}$",
    },
    never=rf"spreads?|drawdowns?|fixed.*{FLOATING_WORD}|{FLOATING_WORD}.*fixed",
    whole=r"fixed(?: rate)?(?: debt)?(?: payments?| service)?",
)


def is_version(heading: str) -> bool:
    return (
        mentions(_VERSION, " ".join(re.findall(r"[a-z0-9]+", heading.casefold())))
        or words_of(heading) == "income"
    )


def is_additional(heading: str) -> bool:
    return mentions(r"other|additional|extra|misc\w*", words_of(heading))


def is_all_spending(heading: str) -> bool:
    """Whether the heading is so general that the line may include investment or taxes."""
    return bool(
        re.fullmatch(rf"(?:(?:{TOTAL}|project|cash|costs?|expenses?|expenditures?) ?)+", words_of(heading))
    )


def is_non_cash(heading: str) -> bool:
    """Whether the line is a charge such as depreciation, which a total of costs may include."""
    return mentions(_NON_CASH, re.sub(_QUALIFIER, "", words_of(heading)))

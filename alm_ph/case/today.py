"""`[today]`: the quotes that year 0 of generated scenarios must match."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Discriminator,
    Field,
    StrictBool,
    Tag,
    model_validator,
)

from alm_ph.case.size_limits import MAX_YEARS
from alm_ph.case.values import SECTION_CONFIG, Amount, Currency, Name, Number, Rate

Compounding = Literal["annual", "semiannual", "quarterly", "monthly", "continuous"]
# Past this, a quote was almost surely typed in percent.
LARGEST_QUOTE, LARGEST_SPREAD = 0.5, 0.25
MAX_QUOTES = 200
HALF_LIFE = 3.0
_MATURITY = re.compile(r"(\d{1,4}(?:\.\d+)?) ?(?:(m|mo|months?)|y|yr|years?)?", re.I)


def _by_maturity(quotes: Any) -> Any:
    """The quotes under their maturities in years, ascending. TOML reads the key 0.5 as a table 0."""
    if not isinstance(quotes, dict):
        raise ValueError("expected rates by maturity in years, such as { 1 = 0.0364, 10 = 0.0426 }")
    found: dict[float, Any] = {}
    for key, value in quotes.items():
        inner = value if isinstance(value, dict) else {None: value}
        for decimals, rate in inner.items():
            text = str(key) if decimals is None else f"{key}.{decimals}"
            match = _MATURITY.fullmatch(text.strip())
            years = round(float(match[1]) / (12 if match[2] else 1), 4) if match else 0
            if not 0 < years <= MAX_YEARS:
                raise ValueError(
                    f"{text[:20]!r} is no maturity; expected years up to {MAX_YEARS}, such as 10, or months, "
                    "such as 6m"
                )
            if years in found:
                raise ValueError(f"the maturity {years:g} is given twice")
            found[years] = rate
    return {f"{years:.10g}": found[years] for years in sorted(found)}


def checked_quote(rate: float) -> float:
    if not -LARGEST_QUOTE / 5 < rate <= LARGEST_QUOTE:
        raise ValueError(f"{rate:g} looks like a percentage; expected a fraction, such as {rate / 100:g}")
    return rate


def _spread(spread: Any) -> Any:
    if isinstance(spread, int | float) and spread > LARGEST_SPREAD:
        raise ValueError(
            f"{spread:g} looks like a percentage or basis points; expected a fraction, so 150 bp is 0.015"
        )
    if isinstance(spread, int | float) and spread < 0:
        raise ValueError(f"expected 0 or more, found {spread:g}; the firm cannot borrow below the government")
    return spread


_Limited = Field(max_length=MAX_QUOTES)
Spread = Annotated[Number, BeforeValidator(_spread)]
Yields = Annotated[
    dict[str, Annotated[Rate, AfterValidator(checked_quote)]], _Limited, BeforeValidator(_by_maturity)
]
Spreads = Annotated[
    Annotated[Spread, Tag("one")]
    | Annotated[dict[str, Spread], _Limited, BeforeValidator(_by_maturity), Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, dict | list) else "one"),
]
Level = Annotated[Amount, Field(gt=0)]


class QuotedCurve(BaseModel):
    """A government's yields by maturity in years, and how they are quoted."""

    model_config = SECTION_CONFIG

    government: Yields = {}
    quote: Literal["zero", "par"] = "zero"
    compounding: Compounding = "annual"


class Today(QuotedCurve):
    """The firm's yield is the government's plus `spread`, both in the same quote and compounding."""

    date: datetime.date | None = None
    spread: Spreads = {}
    keep_spread: StrictBool | None = None
    half_life: Number = Field(default=HALF_LIFE, gt=0, le=1000)
    price: dict[Name, Level] = {}
    exchange_rate: dict[Currency, Level] = {}
    foreign: dict[Currency, QuotedCurve] = {}
    extra_depreciation: dict[Currency, Annotated[Rate, Field(ge=-LARGEST_QUOTE, le=LARGEST_QUOTE)]] = {}

    @model_validator(mode="after")
    def _has_the_quotes_that_keys_refer_to(self) -> Self:
        if self.date and not self.government and self.spread == {}:
            raise ValueError("date: needs today.government or today.spread, the quotes of that day")
        if self.keep_spread and self.spread == {}:
            raise ValueError("keep_spread: needs today.spread, the firm's own spreads")
        return self

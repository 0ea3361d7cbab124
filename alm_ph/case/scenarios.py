"""`[scenarios]`: its keys, and the rules that they must keep."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictBool

from alm_ph.case.size_limits import MAX_SCENARIO_YEARS, MAX_YEARS
from alm_ph.case.today import checked_quote
from alm_ph.case.values import (
    Horizon,
    Rate,
    Section,
    Share,
    Whole,
)
from alm_ph.tables import TableOptions

GENERATOR_KEYS = ("branching", "pruning", "paths", "seed", "market", "cash_return", "view")
NAMED_VIEWS = ("history", "steady", "forwards")
# The name of a view, or a forecast of the 1-year rate by years from today.
View = str | dict[str, float]


def checked_view(view: Any) -> View:
    if isinstance(view, str) and view.strip().lower() in NAMED_VIEWS:
        return view.strip().lower()
    if not isinstance(view, Mapping) or not view:
        raise ValueError(
            f'expected "steady", "forwards", "history" or a forecast of the 1-year rate by year, such as '
            f"{{ 1 = 0.03, 5 = 0.025 }}; found {str(view)[:40]!r}"
        )
    forecast: dict[int, float] = {}
    for key, rate in view.items():
        year = int(key) if str(key).isdecimal() else 0
        if not 1 <= year <= MAX_YEARS or year in forecast:
            raise ValueError(
                f"{str(key)[:20]!r}: expected each year once, counted from today and from 1 to {MAX_YEARS}; "
                "year 0 comes from the market model or from [today]"
            )
        if isinstance(rate, bool) or not isinstance(rate, int | float) or not math.isfinite(rate):
            raise ValueError(f"year {year}: expected a rate such as 0.03, found {str(rate)[:20]!r}")
        forecast[year] = checked_quote(float(rate))
    return {str(year): forecast[year] for year in sorted(forecast)}


class Scenarios(TableOptions):
    """A table (`file` and the settings for reading it), a generated tree (`branching`), or `paths`."""

    model_config = Section.model_config

    file: Path | None = None
    branching: list[Annotated[Whole, Field(ge=1)]] | None = Field(default=None, max_length=MAX_YEARS)
    pruning: Share | None = None
    paths: Annotated[Whole, Field(ge=2)] | None = None
    max_nodes: Annotated[Whole, Field(ge=1)] | None = None
    follow_need: StrictBool | None = None
    seed: Whole = Field(default=0, ge=0, le=2**63 - 1)
    market: Path | None = None
    cash_return: Rate | None = None
    view: Annotated[View, BeforeValidator(checked_view)] | None = None


def view_of(scenarios: Scenarios, case_format: int) -> View:
    """The view that a case states, or else that of its format."""
    return scenarios.view or ("history" if case_format == 1 else "steady")


def follows_need(scenarios: Scenarios, case_format: int) -> bool:
    """Whether issues on sampled paths follow the year's need, by the case or else by its format."""
    return case_format > 1 if scenarios.follow_need is None else scenarios.follow_need


def _pruning(scenarios: Scenarios, horizon: Horizon) -> Iterator[str]:
    if not scenarios.pruning or scenarios.file is not None:
        return
    if scenarios.branching is None:
        yield "scenarios.pruning: is for a generated tree, and there is no scenarios.branching"
    elif max(scenarios.branching[1:], default=1) < 4:
        yield (
            "scenarios.pruning: has no effect, since every node keeps one pair of children and the root "
            "keeps all; scenarios.branching needs an entry of 4 or more after its first"
        )


def _tree_size(scenarios: Scenarios, horizon: Horizon) -> Iterator[str]:
    branching = scenarios.branching or []
    years = horizon.years
    if len(branching) > years:
        yield f"scenarios.branching: expected at most horizon.years = {years} entries, found {len(branching)}"
    key = "paths" if scenarios.paths else "branching"
    count = int(scenarios.paths or math.prod(min(int(children), 10**18) for children in branching))
    if count * (years + 1) > MAX_SCENARIO_YEARS:
        shown = f"{count:,}" if count < 10**18 else "over 1e18"
        yield (
            f"scenarios.{key}: {shown} scenarios of {years + 1} years are past the limit of "
            f"{MAX_SCENARIO_YEARS:,} scenarios x years"
        )


SCENARIO_RULES = (_pruning, _tree_size)

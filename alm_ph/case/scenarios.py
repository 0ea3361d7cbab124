"""`[scenarios]`: its keys, and the rules that they must keep."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import Field

from alm_ph.case.size_limits import MAX_SCENARIO_YEARS, MAX_YEARS
from alm_ph.case.values import (
    Horizon,
    Rate,
    Section,
    Share,
    Whole,
)
from alm_ph.tables import TableOptions

GENERATOR_KEYS = ("branching", "pruning", "paths", "seed", "market", "cash_return")


class Scenarios(TableOptions):
    """A table (`file` and the settings for reading it), a generated tree (`branching`), or `paths`."""

    model_config = Section.model_config

    file: Path | None = None
    branching: list[Annotated[Whole, Field(ge=1)]] | None = Field(default=None, max_length=MAX_YEARS)
    pruning: Share | None = None
    paths: Annotated[Whole, Field(ge=2)] | None = None
    max_nodes: Annotated[Whole, Field(ge=1)] | None = None
    seed: Whole = Field(default=0, ge=0, le=2**63 - 1)
    market: Path | None = None
    cash_return: Rate | None = None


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
    branching, years = scenarios.branching or [], horizon.years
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

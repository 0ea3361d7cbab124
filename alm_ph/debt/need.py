"""A year's need: the minimum cash, less the cash that the firm would have if it issued nothing that year.

It depends on the earlier issues, so a strategy that reads it must be followed one year at a time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.debt.coefficients import Coefficients
from alm_ph.debt.soft_replay import soft_positive

# From a year and its need by scenario to that year's issues, as [instrument, scenario].
Decide = Callable[[int, Floats], Floats]


def unit_flows(numbers: Coefficients) -> Iterator[Floats]:
    """For each detailed year, the cash from one unit of each issue up to then, as [decision, scenario]."""
    # The settlement in year T lies after every detailed year, and is costly to work out.
    books = replace(numbers.books, outlives_horizon=False)
    for year in range(numbers.detailed_years):
        worth = np.zeros((numbers.years + 1, numbers.scenarios))
        worth[year] = 1
        yield books.slopes(worth, {})[: numbers.menu.of_year(year).stop].copy()


def follow_need(
    numbers: Coefficients, decide: Decide, flows: Iterable[Floats] | None = None, softness: float = 0.0
) -> tuple[Floats, Floats]:
    """The `issues[decision, scenario]` that `decide` makes, and the `needs[year, scenario]` that it meets.

    With a `softness`, short debt is that of a `SoftReplay`.
    """
    issues = np.zeros((numbers.decisions, numbers.scenarios))
    needs = np.zeros((numbers.detailed_years, numbers.scenarios))
    carried = np.zeros(numbers.scenarios)
    for year, flow in enumerate(unit_flows(numbers) if flows is None else flows):
        now = numbers.menu.of_year(year)
        minimum = numbers.minimum_cash[year]
        from_earlier = np.einsum("ds,ds->s", flow[: now.start], issues[: now.start])
        needs[year] = minimum - numbers.inflow[year] - carried - from_earlier
        issues[now] = decide(year, needs[year])
        unmet = needs[year] - np.einsum("ds,ds->s", flow[now], issues[now])
        short = soft_positive(unmet, softness) if softness else np.maximum(unmet, 0)
        carried = numbers.cash_growth[year] * (minimum + short - unmet) - numbers.short_growth[year] * short
    return issues, needs


def needs_under(numbers: Coefficients, issues: Floats) -> Floats:
    """The needs that given `issues[decision, scenario]` lead to."""
    return follow_need(numbers, lambda year, _: issues[numbers.menu.of_year(year)])[1]

"""Soft limits on the balance sheet. The replay, the Pyomo model and the results all read this description.

In each year 0..T−1 a limit's *excess* is a weighted sum of *measures*. Each unit of positive excess costs the
limit's penalty, compounded to year T as cash is.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from alm_ph.case import Case


@dataclass(frozen=True)
class Measure:
    """A figure of the balance sheet, by its weights on short debt and on cash.

    The long bonds add their part (`LongBonds.series`), and so does what no plan changes
    (`Coefficients.given`), each under the measure's name.
    """

    short: float = 0.0
    cash: float = 0.0


MEASURES = {
    "cash": Measure(cash=1),
    "short_debt": Measure(short=1),
    "debt": Measure(short=1),
    "assets": Measure(cash=1),
    "floating_debt": Measure(),
    "face": Measure(short=1),
    "due_next_year": Measure(short=1),
    "principal_years": Measure(short=1),
    "ebitda": Measure(),
    # One of the case's own unit of money, which lets a limit state an amount.
    "money": Measure(),
}
# The weights of each kind of limit's excess, from its level. Leverage is the paper's (4.1.4).
EXCESS: dict[str, Callable[[float], dict[str, float]]] = {
    "leverage": lambda target: {"debt": 1, "assets": -target},
    "short_debt": lambda most: {"short_debt": 1, "money": -most},
    "maturing_share": lambda most: {"due_next_year": 1, "face": -most},
    "floating_share": lambda most: {"floating_debt": 1, "short_debt": 1, "face": -most},
    "average_life": lambda least: {"face": 1, "principal_years": -1 / least},
    "net_debt_to_ebitda": lambda most: {"face": 1, "cash": -1, "ebitda": -most},
}


@dataclass(frozen=True)
class Limit:
    """One soft limit. `kind` names its rows in the Pyomo model, and `level` is the user's figure for it."""

    kind: str
    level: float
    penalty: float
    weights: Mapping[str, float]

    def __post_init__(self) -> None:
        # Otherwise it could pay to borrow more than the minimum cash needs, and the replay would be wrong.
        assert self.short >= -self.cash >= 0, self

    @property
    def short(self) -> float:
        """The excess that one unit of short debt adds."""
        return sum(weight * MEASURES[name].short for name, weight in self.weights.items())

    @property
    def cash(self) -> float:
        """The excess that one unit of cash adds, which is never positive."""
        return sum(weight * MEASURES[name].cash for name, weight in self.weights.items())


def limits_of(case: Case) -> tuple[Limit, ...]:
    """Every limit that the case states, also those that cost nothing. Those of a kind stand together."""
    leverage = zip(case.objective.leverage_targets, case.objective.leverage_penalties, strict=True)
    stated = [("leverage", *pair) for pair in leverage]
    stated += [(limit.measure, limit.level, limit.penalty) for limit in case.limit]
    stated.sort(key=lambda row: list(EXCESS).index(row[0]))
    return tuple(Limit(kind, level, penalty, EXCESS[kind](level)) for kind, level, penalty in stated)


def measures_in(limits: Iterable[Limit]) -> list[str]:
    return list(dict.fromkeys(name for limit in limits for name in limit.weights))

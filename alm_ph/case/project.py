"""`[[project]]`: its keys, and the rules that they must keep."""

from collections.abc import Iterator
from contextlib import suppress

from pydantic import Field

from alm_ph.case.draft import FaultyKeyError
from alm_ph.case.values import (
    DEFAULT_CURRENCY,
    Amount,
    Horizon,
    Name,
    Number,
    Outflow,
    Section,
    Whole,
)

PROJECT_MONEY = ("investment", "cost", "revenue", "taxes", "dividends")


class Project(Section):
    """A source of cash flows. Its lists run from year `start` on, and are zero after their end."""

    name: Name
    currency: Name = DEFAULT_CURRENCY
    start: Whole = Field(default=0, ge=0)
    investment: list[Outflow] = []
    cost: list[Outflow] = []
    revenue: list[Amount] = []
    production: dict[str, list[Amount]] = {}
    taxes: list[Outflow] = []
    dividends: list[Outflow] = []
    volatility: Number = Field(default=0.0, ge=0, le=1)
    persistence: Number = Field(default=0.0, ge=0, le=1)

    @property
    def money(self) -> dict[str, list[float]]:
        """Each list of money under its key."""
        return {name: getattr(self, name) for name in PROJECT_MONEY}


def _project_starts(projects: list[Project], horizon: Horizon) -> Iterator[str]:
    for project in projects:
        with suppress(FaultyKeyError):
            if project.start > horizon.years:
                yield (
                    f"project.{project.name}.start: expected a year from 0 to horizon.years = "
                    f"{horizon.years}, counted from today; found {project.start}"
                )


def _uncertain_revenue(projects: list[Project], horizon: Horizon) -> Iterator[str]:
    for project in projects:
        if project.volatility and not any(project.revenue):
            yield f"project.{project.name}.volatility: applies to the project's revenue, and it has none"
        if project.persistence and not project.volatility:
            yield f"project.{project.name}.persistence: has no effect without a volatility"


PROJECT_RULES = (_project_starts, _uncertain_revenue)

"""The projects' cash flow (paper 4.3.1), which is affine in prices and in the USD value of currencies."""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.errors import InputError, did_you_mean
from alm_ph.market.model import BASE_CURRENCY, MarketModel
from alm_ph.market.simulation import observe


@dataclass(frozen=True)
class Portfolio:
    """All projects added up, for the years 0..T: net money by currency, and output by product.

    `money` is net of everything. `investment`, `taxes` and `dividends` repeat those parts of it, by currency
    and as positive amounts.
    """

    money: dict[str, Floats]
    output: dict[str, Floats]
    investment: dict[str, Floats]
    taxes: dict[str, Floats]
    dividends: dict[str, Floats]

    def cash_flow(self, model: MarketModel, year: int, states: Floats) -> Floats:
        """f[t] = Σ output × price + Σ (revenue − investment − cost − taxes − dividends) in USD."""
        factors = model.state.factors
        flow = np.zeros(states.shape[1])
        for currency, amounts in self.money.items():
            is_base = currency == BASE_CURRENCY
            flow += amounts[year] / (
                1.0 if is_base else observe(model.exchange_rate[currency], factors, states)
            )
        for product, volumes in self.output.items():
            flow += volumes[year] * observe(model.price[product], factors, states)
        return flow


def portfolio_of(case: Case, model: MarketModel, source: str) -> Portfolio:
    """Add up the case's projects. What a schedule holds for years after T is left out."""
    _check_names(case, model, source)
    portfolio = Portfolio({}, {}, {}, {}, {})

    def add(totals: dict[str, Floats], key: str, start: int, schedule: list[float], sign: int = 1) -> None:
        years = totals.setdefault(key, np.zeros(case.horizon.years + 1))[start : start + len(schedule)]
        years += sign * np.array(schedule[: len(years)])

    for project in case.project:
        add(portfolio.money, project.currency, project.start, project.revenue)
        for schedule in (project.investment, project.cost, project.taxes, project.dividends):
            add(portfolio.money, project.currency, project.start, schedule, -1)
        add(portfolio.investment, project.currency, project.start, project.investment)
        add(portfolio.taxes, project.currency, project.start, project.taxes)
        add(portfolio.dividends, project.currency, project.start, project.dividends)
        for product, volumes in project.production.items():
            add(portfolio.output, product, project.start, volumes)
    return portfolio


def _check_names(case: Case, model: MarketModel, source: str) -> None:
    currencies = [BASE_CURRENCY, *model.exchange_rate]
    faults = []
    for project in case.project:
        if project.currency not in currencies:
            faults.append(
                f"project.{project.name}.currency: {source} has no exchange rate for '{project.currency}'; "
                + did_you_mean(project.currency, currencies)
            )
        faults += [
            f"project.{project.name}.production: {source} has no price for '{product}'; "
            + (did_you_mean(product, model.price) if model.price else "it models no prices at all")
            for product in project.production
            if product not in model.price
        ]
    if faults:
        raise InputError(*faults)

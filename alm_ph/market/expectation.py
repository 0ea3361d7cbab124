"""The projects' value in closed form: their discounted cash flow, expected from the state of the market."""

from collections.abc import Mapping

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.forwards import ExpectedCurrency
from alm_ph.market.parts import loadings_of
from alm_ph.market.projects import CASH_FLOW, Portfolio
from alm_ph.scenarios.paths import DIVIDENDS


class ProjectValue:
    """E[Σ f[t+k] / (1 + ω)^k | ξ[t]], before dividends.

    A price with the logarithm a + b·ξ is lognormal, so k years ahead its mean is
    exp(a + bΦᵏξ[t] + ½ Σ bΦʲΣ(bΦʲ)ᵀ), with the sum over j < k. A currency that drifts is independent of
    the revenues' own factors, so its expected value multiplies that mean.
    """

    def __init__(self, portfolio: Portfolio, wacc: float, years: int) -> None:
        state = portfolio.state
        discounts = (1 + wacc) ** -np.arange(1.0, years + 1)
        transition = np.array(state.transition)
        root = state.covariance_root()
        # For each stream: its amounts, then by years ahead the loadings on ξ[t] and the other factors.
        self._terms: list[tuple[Floats, Floats, Floats, str | None]] = []
        for stream in portfolio.streams:
            power = -1 if stream.is_exchange_rate else 1
            loadings = [power * loadings_of(stream.price, state.factors)[0]]
            for _ in range(years):
                loadings.append(loadings[-1] @ transition)
            variances = np.cumsum(((np.array(loadings[:-1]) @ root) ** 2).sum(axis=1))
            weights = stream.price.level**power * discounts * np.exp(variances / 2)
            amounts = stream.amounts[CASH_FLOW] + stream.amounts[DIVIDENDS]
            self._terms.append((amounts, np.array(loadings[1:]), weights, stream.drifting))
        self._scales = {code: portfolio.outlook.exchange_scale(code) for code in portfolio.drifting}
        self._market_factors = len(portfolio.outlook.state.factors)
        self._currencies = {
            code: ExpectedCurrency(portfolio.outlook.pair(code), years) for code in portfolio.drifting
        }

    def at(self, year: int, states: Floats, exchange_rates: Mapping[str, Floats]) -> Floats:
        value = np.zeros(states.shape[1])
        worth_of_one = {
            code: currency.ahead(year, states[: self._market_factors])
            * (self._scales[code][year] / self._scales[code][year + 1 :, None])
            / exchange_rates[code]
            for code, currency in self._currencies.items()
        }
        for amounts, loadings, weights, drifting in self._terms:
            ahead = np.flatnonzero(amounts[year + 1 :])
            worth = amounts[year + 1 + ahead] * weights[ahead]
            if drifting:
                prices = np.exp(loadings[ahead] @ states) if loadings.any() else 1.0
                value += worth @ (prices * worth_of_one[drifting][ahead])
            else:
                value += worth @ np.exp(loadings[ahead] @ states) if loadings.any() else worth.sum()
        return value

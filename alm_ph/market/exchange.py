"""An exchange rate along a run of paths."""

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.outlook import Outlook
from alm_ph.market.parts import loadings_of
from alm_ph.market.simulation import observe


class ExchangeRateWalk:
    """An exchange rate, year by year. One that drifts follows uncovered parity at the firm's 1-year yields:

        fx[t+1] = fx[t] × (1 + foreign yield[t]) / (1 + own yield[t]) × exp(u + ½ Var u),

    with u the loadings times the factors' shocks. So E[(1 + foreign yield) fx[t] / fx[t+1]] = 1 + own yield.
    """

    def __init__(self, outlook: Outlook, code: str) -> None:
        self._outlook = outlook
        self._code = code
        state = outlook.state
        self._rate = outlook.model.exchange_rate[code]
        self._scale = outlook.exchange_scale(code)
        loadings = loadings_of(self._rate, state.factors)[0]
        self._now = loadings
        self._before = loadings @ np.array(state.transition)
        self._half_variance = ((loadings @ state.covariance_root()) ** 2).sum() / 2
        self._carried = np.empty(0)

    def step(self, year: int, states: Floats, treasury: Floats, spread: Floats) -> Floats:
        """The rate of `year`, given its 1-year Treasury rate and spread. The years must come in order."""
        outlook = self._outlook
        if not self._rate.drifts:
            return self._scale[year] * observe(self._rate, outlook.state.factors, states)
        moved = self._carried + _weighted(self._now, states) if year else np.zeros(states.shape[1])
        foreign = outlook.foreign_curve(self._code).one_rate(year, states, outlook.one_year)
        drift = np.log((1 + foreign + spread) / (1 + treasury + spread)) + self._half_variance
        self._carried = moved + drift - _weighted(self._before, states)
        return self._scale[year] * self._rate.level * np.exp(moved)


def _weighted(weights: Floats, states: Floats) -> Floats:
    """`weights @ states` without BLAS, so that a path does not depend on those drawn with it."""
    return sum((weights[k] * states[k] for k in np.flatnonzero(weights)), np.zeros(states.shape[1]))

"""What a currency that drifts with interest rates is expected to be worth in later years."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from alm_ph.arrays import Floats
from alm_ph.market.anchored import AnchoredCurve
from alm_ph.market.fitting import loadings_of
from alm_ph.market.outlook import Outlook

NODES, WEIGHTS = hermegauss(15)
WEIGHTS /= WEIGHTS.sum()
# Expected rates are tabulated at these values before the floor, and are straight beyond them.
LOWEST, STEP, POINTS = -0.2, 0.002, 301
BUMP = 1e-4


class ExpectedCurrency:
    """E[fx[t] / fx[t+k] | ξ[t]] for an exchange rate that drifts.

    It is the mean of exp(Σ g[t+j] − Σ (u + ½ Var u)), where g = ln(1 + own yield) − ln(1 + foreign yield)
    and u are the rate's shocks. One year ahead that is exp(g[t]), exactly. Further ahead, the mean of each
    g is found by quadrature through the floors, and their sum is taken to be normal about it, with the
    slopes that the rates have on average in that year.
    """

    def __init__(self, outlook: Outlook, code: str, years: int) -> None:
        state, row = outlook.state, outlook.one_year
        self._outlook, self._foreign_curve = outlook, outlook.foreign_curve(code)
        self._scale, spread = outlook.exchange_scale(code), _ShortRate(outlook, outlook.spread, years)
        start = np.array(state.start)
        # The spread is in both yields and nearly cancels, so its mean in each year will do.
        spreads = spread.mean(0, spread.linear(start[:, None], years)[:, 0])
        self._own, self._foreign = (
            _ShortRate(outlook, curve, years, spreads) for curve in (outlook.treasury, self._foreign_curve)
        )
        self._row = row
        slopes = self._own.slopes(start) - self._foreign.slopes(start)
        root, transition = state.covariance_root(), np.array(state.transition)
        shock = loadings_of(outlook.model.exchange_rate[code], state.factors)[0] @ root
        # As [year, later year]: half the variance of Σ g, less its covariance with Σ u.
        self._convexity, reach = np.zeros((years + 1, years + 1)), np.zeros((years + 1, len(start)))
        for year in range(years - 1, 0, -1):
            reach[year + 1 :] = slopes[year] + reach[year + 1 :] @ transition
            moves = reach @ root
            self._convexity[year - 1] = self._convexity[year] + (moves**2).sum(axis=1) / 2 - moves @ shock

    def ahead(self, year: int, states: Floats) -> Floats:
        """As [k − 1, scenario], up to year T."""
        outlook, later, count = self._outlook, slice(year + 1, None), len(self._scale) - 1 - year
        if not count:
            return np.empty((0, states.shape[1]))
        logs = self._own.expected(year, states, count) - self._foreign.expected(year, states, count)
        spread = outlook.spreads(year, states)[self._row]
        own, foreign = (
            curve.one_rate(year, states, self._row) for curve in (outlook.treasury, self._foreign_curve)
        )
        logs[0] = np.log((1 + own + spread) / (1 + foreign + spread))
        known = self._convexity[year, later] + np.log(self._scale[year] / self._scale[later])
        return np.exp(logs.cumsum(axis=0) + known[:, None])


class _ShortRate:
    """The expected ln(1 + a curve's 1-year rate + `spreads[year]`), by years ahead."""

    def __init__(
        self, outlook: Outlook, curve: AnchoredCurve, years: int, spreads: Floats | None = None
    ) -> None:
        state, self._curve, self._row = outlook.state, curve, outlook.one_year
        self._spreads = np.zeros(years) if spreads is None else spreads
        loadings = [loadings_of(curve.curve, state.factors)[self._row]]
        for _ in range(years - 1):
            loadings.append(loadings[-1] @ np.array(state.transition))
        self._loadings = np.array(loadings)
        variances = ((self._loadings @ state.covariance_root()) ** 2).sum(axis=1)
        self._deviations = np.sqrt(np.cumsum([0, *variances[:-1]]))
        self._tables: dict[int, Floats] = {}

    def linear(self, states: Floats, count: int) -> Floats:
        """The mean before the floor, as [years ahead, scenario]."""
        return self._curve.curve.intercept[self._row] + self._loadings[:count] @ states

    def mean(self, year: int, linear: Floats) -> Floats:
        """By quadrature, for means before the floor that are given as [..., years ahead]."""
        count = linear.shape[-1]
        values = linear[..., None, :] + NODES[:, None] * self._deviations[:count]
        rates = self._curve.rates(year + np.arange(float(count)), values, self._row)
        return WEIGHTS @ np.log1p(rates + self._spreads[year : year + count])

    def slopes(self, start: Floats) -> Floats:
        """How it moves with that year's factors on average, as [year, factor]."""
        linear = self.linear(start[:, None], len(self._loadings))[:, 0]
        return np.outer((self.mean(0, linear + BUMP) - self.mean(0, linear)) / BUMP, self._loadings[0])

    def expected(self, year: int, states: Floats, count: int) -> Floats:
        """As [years ahead, scenario], read from a table of `mean`."""
        if year not in self._tables:
            points = LOWEST + STEP * np.arange(POINTS)
            means = self.mean(year, np.repeat(points[:, None], len(self._loadings) - year, axis=1))
            self._tables[year] = means.T.ravel()
        table, position = self._tables[year], (self.linear(states, count) - LOWEST) / STEP
        below = np.nan_to_num(position).clip(0, POINTS - 2).astype(np.intp)
        position -= below
        below += POINTS * np.arange(count)[:, None]
        low = table[below]
        return low + position * (table[below + 1] - low)

"""What a case expects of the government's rates, with the spread of outcomes and today's forward rates."""

from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from alm_ph.case import Case
from alm_ph.case.scenarios import View, view_of
from alm_ph.market.model import load_model
from alm_ph.market.outlook import Outlook, outlook_of
from alm_ph.market.source import market_file
from alm_ph.market.views import forward_rates

# Those of a standard normal variable.
QUANTILES = {"p05": -1.644854, "p25": -0.674490, "p50": 0.0, "p75": 0.674490, "p95": 1.644854}
# A rate by year: its "mean", each of `QUANTILES`, and the "forward" rate.
RateForecast = dict[str, list[float]]
_MEANINGS = {
    "history": "rates return to their past averages",
    "steady": "long rates are expected to stay at today's",
    "forwards": "rates are expected to follow today's forward rates",
}


def rate_forecast(outlook: Outlook, row: int, years: int) -> RateForecast:
    """The government's rate in that `row` of the curve, for the years 0..`years`. No paths are drawn."""
    curve = outlook.treasury
    all_years = np.arange(years + 1)
    means, covariances = outlook.state.moments(years + 1)
    loadings = curve.loadings[: years + 1, row]
    centre = curve.intercept[row] + np.einsum("ti,ti->t", loadings, means)
    deviation = np.sqrt(np.einsum("ti,tij,tj->t", loadings, covariances, loadings).clip(0))
    nodes, weights = hermegauss(41)
    at_nodes = curve.rates(all_years, centre + nodes[:, None] * deviation, row)
    series = {"mean": np.average(at_nodes, axis=0, weights=weights)}
    for name, quantile in QUANTILES.items():
        series[name] = curve.rates(all_years, centre + quantile * deviation, row)
    today = curve.at(0, means[0][:, None])[:, 0]
    series["forward"] = forward_rates(today, outlook.maturities, years)[:, row]
    return {name: values.tolist() for name, values in series.items()}


def expected_rates(case: Case) -> dict[str, Any] | None:
    """The case's `view`, and under `rates` the forecasts of its 1-year and long rates, by maturity.

    A scenario table has no model to ask.
    """
    if case.scenarios.file is not None:
        return None
    file = market_file(case)
    outlook = outlook_of(case, load_model(file), str(file))
    rates = {
        f"{outlook.maturities[row]:g}": rate_forecast(outlook, row, case.horizon.years)
        for row in (outlook.one_year, outlook.long_row)
    }
    return {"view": view_of(case.scenarios, case.format), "rates": rates}


def view_in_words(view: View) -> str:
    if isinstance(view, str):
        return f'the view "{view}", in which {_MEANINGS[view]}'
    return "the user's own forecast of the 1-year rate"

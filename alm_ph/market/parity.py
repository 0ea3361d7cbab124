"""Tilting a foreign curve so that a fixed rate in that currency is expected to cost what one at home does.

The drift of the exchange rate sees to that for one year. Longer yields also hold each curve's own premium
over its expected short rates, and the currency with the smaller premium would be the cheaper by forecast.
"""

import math
from dataclasses import replace

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.anchored import YearlyCurve
from alm_ph.market.forwards import CurrencyPair, ExpectedCurrency

# Each round gains about two digits.
ROUNDS = 4


def at_parity(pair: CurrencyPair, maturities: Floats, years: int, fade: float) -> YearlyCurve:
    """The foreign curve, moved by a known amount in each of the years 1..`years`. Year 0 stays as it is.

    Its 1-year rate is moved so that the expected exchange rates are today's forward rates. Its longer
    rates are then moved so that the same holds in each later year, when the factors are at their means.
    """
    longest = math.ceil(maturities[-1])
    ahead = np.arange(1, longest + 1)
    span = years + longest
    states, _ = pair.state.moments(years + 1)

    def firm_yields(year: int) -> list[Floats]:
        spread = pair.spread.at(year, states[year][:, None]).clip(0)
        return [(curve.at(year, states[year][:, None]) + spread)[:, 0] for curve in (pair.own, pair.foreign)]

    own, foreign = (np.interp(ahead, maturities, curve) for curve in firm_yields(0))
    forwards = ahead * np.log((1 + own) / (1 + foreign))
    short = np.zeros(span)

    def tilted() -> CurrencyPair:
        return replace(pair, foreign=pair.foreign.tilted(short[:, None]))

    for _ in range(ROUNDS):
        expected = ExpectedCurrency(tilted(), longest).logs_from(0, states[0])
        short[1:longest] += np.diff(expected - forwards) * (1 + foreign[1:])
    short[longest:] = short[longest - 1] * fade ** np.arange(1, years + 1)

    currency = ExpectedCurrency(tilted(), span)
    tilt = np.zeros((years + 1, len(maturities)))
    for year in range(1, years + 1):
        gain = np.interp(maturities, ahead, currency.logs_from(year, states[year])[:longest] / ahead)
        own, foreign = firm_yields(year)
        tilt[year] = np.where(maturities > 1, (1 + own) * np.exp(-gain) - 1 - foreign, short[year])
    return pair.foreign.tilted(tilt)

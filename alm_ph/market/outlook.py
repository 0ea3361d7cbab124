"""A market model as one case sees it: started from the case's `[today]`, and with its views."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Bond, Case
from alm_ph.case.sections import foreign_debt
from alm_ph.case.today import Today
from alm_ph.errors import InputError, did_you_mean
from alm_ph.market.anchored import AnchoredCurve
from alm_ph.market.forwards import CurrencyPair
from alm_ph.market.model import MarketModel
from alm_ph.market.parity import at_parity
from alm_ph.market.parts import Price
from alm_ph.market.simulation import observe
from alm_ph.market.year_zero import SPREAD, TREASURY, year_zero


class Outlook:
    """The curves, prices and exchange rates of `model`. Year 0 matches the quotes, and the gaps fade.

    `state` is the model's, with today's factors. `one_year` is the row of that maturity in every curve.
    """

    def __init__(self, model: MarketModel, today: Today, years: int) -> None:
        self.model, self._today, self._years = model, today, np.arange(years + 1.0)
        zero, self._fade = year_zero(model, today), 0.5 ** (1 / today.half_life)
        self.state = model.state.model_copy(update={"start": zero.start.tolist()})
        self.maturities, self.one_year = zero.maturities, int(np.searchsorted(zero.maturities, 1))
        self._curves = {
            key: AnchoredCurve.of(
                curve,
                model.state.factors,
                zero.start,
                zero.rates.get(key),
                1.0 if key == SPREAD and today.keep_spread else self._fade,
            )
            for key, curve in zero.curves.items()
        }
        self.treasury, self.spread = self._curves[TREASURY], self._curves[SPREAD]
        self._pairs: dict[str, CurrencyPair] = {}

    def foreign_curve(self, code: str) -> AnchoredCurve:
        drifts = self.model.exchange_rate[code].drifts
        return self.pair(code).foreign if drifts else self._curves[f"foreign_curve.{code}"]

    def pair(self, code: str) -> CurrencyPair:
        """The curves that a drifting exchange rate depends on, with the foreign one tilted to parity."""
        if code not in self._pairs:
            rate, curve = self.model.exchange_rate[code], self._curves[f"foreign_curve.{code}"]
            pair = CurrencyPair(self.state, rate, self.treasury, curve, self.spread, self.one_year)
            self._pairs[code] = replace(pair, foreign=at_parity(pair, self.maturities, len(self._years) - 1))
        return self._pairs[code]

    def spreads(self, year: int, states: Floats) -> Floats:
        """The firm's spreads as [maturity, scenario]. The short bond's rule needs them to be 0 or more."""
        spreads = self.spread.at(year, states)
        return spreads if self.spread.today is None else spreads.clip(0)

    def price_scale(self, name: str) -> Floats:
        """What the model's price is multiplied by in the years 0..T."""
        return self._scale(self.model.price[name], self._today.price.get(name))

    def exchange_scale(self, code: str) -> Floats:
        """What the model's exchange rate is multiplied by in the years 0..T."""
        rate, quote = self.model.exchange_rate[code], self._today.exchange_rate.get(code)
        view = (1 + self._today.extra_depreciation.get(code, 0.0)) ** self._years
        # A rate that drifts has no level to return to, so all of it moves with the quote.
        return view * ((quote or rate.level) / rate.level if rate.drifts else self._scale(rate, quote))

    def _scale(self, price: Price, quote: float | None) -> Floats:
        if quote is None:
            return np.ones(len(self._years))
        fitted = observe(price, self.state.factors, np.array(self.state.start)[:, None])[0]
        return (quote / fitted) ** self._fade**self._years


def outlook_of(case: Case, model: MarketModel, source: str) -> Outlook:
    """The model as the case sees it. A faulty case's `Draft` gets the model without any quotes."""
    if not isinstance(case, Case):
        return Outlook(model, Today(), case.horizon.years)
    if faults := list(_lacking(case, model, source)):
        raise InputError(*faults)
    return Outlook(model, case.today, case.horizon.years)


def _lacking(case: Case, model: MarketModel, source: str) -> Iterator[str]:
    """What the case asks of the model and it does not have."""
    if case.currency != model.currency:
        yield (
            f"firm.currency: the case is in {case.currency}, but {source} is a market in {model.currency}; "
            f"name a model in {case.currency}, or fit one with alm-ph calibrate"
        )
        return

    def absent(key: str, name: str, what: str, known: Iterable[str]) -> Iterator[str]:
        if name not in (names := list(known)):
            hint = did_you_mean(name, names) if names else "it has none at all"
            yield f"{key}: {source} has no {what} for '{name}'; {hint}"

    today = case.today
    for code, (first, *_) in foreign_debt(case).items():
        key = f"{'bond' if isinstance(first, Bond) else 'existing_debt.line'}.{first.name}.currency"
        yield from absent(key, code, "yield curve", model.foreign_curve)
    for code in today.foreign:
        yield from absent(f"today.foreign.{code}", code, "foreign yield curve", model.foreign_curve)
    for name in today.price:
        yield from absent(f"today.price.{name}", name, "price", model.price)
    for key in ("exchange_rate", "extra_depreciation"):
        for code in getattr(today, key):
            yield from absent(f"today.{key}.{code}", code, "exchange rate", model.exchange_rate)

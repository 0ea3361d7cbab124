"""The multipliers: what a unit of each issue turns out to be worth, less what was expected when it was made.

That difference has a conditional mean of 0 however worth is defined, provided that it is the same function
of a path and of the inner paths that branch off from it. So the prices below decide only how tight the bound
is, and never whether it holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.debt.books import books_builder
from alm_ph.debt.curves import interpolate
from alm_ph.market.generator import PathGenerator
from alm_ph.market.source import market_file
from alm_ph.sampled_paths.information_bound.hindsight import Optimum
from alm_ph.sampled_paths.samples import paths_from_shocks
from alm_ph.scenarios import Paths

# Shrinks the fitted slopes, since a path's duals jump between their extremes.
RIDGE = 0.1
SIGNALS = 5


class Futures:
    """The case's market model as a source of shocks and paths."""

    def __init__(self, case: Case) -> None:
        self._valued = PathGenerator(case, market_file(case), valued=True)
        self._plain = PathGenerator(case, market_file(case))

    def shocks(self, random: np.random.Generator, years: int, count: int) -> Floats:
        """Independent draws as [year, factor, path]. Their negatives are just as likely."""
        return random.standard_normal((years, self._plain.factors, count))

    def outer_paths(self, shocks: Floats) -> Paths:
        """They carry the projects' value as it is known in each year."""
        return paths_from_shocks(self._valued, shocks.reshape(self._valued.dimensions, -1))

    def inner_paths(self, shocks: Floats) -> Paths:
        return self._plain.paths(range(shocks.shape[2]), shocks)


def signals_of(paths: Paths) -> Floats:
    """What the prices depend on, as [year 0..T−1, signal, path]. The first is the firm's 1-year yield."""
    short, middle, long = (interpolate(paths.yield_maturities, paths.yields, years) for years in (1, 10, 30))
    signals = [short, middle - short, long - middle, short - paths.floating_index, paths.cash_flow.cumsum(0)]
    return np.stack(signals, axis=1)[:-1]


@dataclass(frozen=True)
class Prices:
    """The worth of cash and of the limits' `measures`, as linear functions of each year's signals.

    `intercept[year, price]` and `slopes[year, price, signal]` give first the premium over the 1-year yield at
    which the worth of cash compounds, and then each measure's worth in units of next year's cash.
    """

    intercept: Floats
    slopes: Floats
    measures: Sequence[str] = ()
    terminal: float = 1.0

    @classmethod
    def at_short_yield(cls, years: int) -> "Prices":
        return cls(np.zeros((years, 1)), np.zeros((years, 1, SIGNALS)))

    @classmethod
    def fitted(cls, signals: Floats, optima: Sequence[Optimum]) -> "Prices":
        """By regression of the duals of some paths on their signals."""
        measures = list(optima[0].measure_worth)
        cash = np.column_stack([optimum.cash_worth for optimum in optima])
        worth = [np.column_stack([optimum.measure_worth[name] for optimum in optima]) for name in measures]
        prices = np.stack([cash[:-1], *worth], axis=1) / cash[1:, None]
        prices[:, 0] -= 1 + signals[:, 0]
        mean = signals.mean(axis=2, keepdims=True)
        spread = signals.std(axis=2, keepdims=True)
        spread[spread <= 1e-9 * np.abs(mean)] = np.inf
        scores = (signals - mean) / spread
        ridge = RIDGE * len(optima) * np.eye(signals.shape[1])
        slopes = (np.linalg.solve(scores @ scores.mT + ridge, scores @ prices.mT) / spread).mT
        intercept = prices.mean(axis=2) - (slopes @ mean)[:, :, 0]
        return cls(intercept, slopes, measures, float(cash[-1].mean()))

    def on(self, paths: Paths) -> tuple[Floats, dict[str, Floats]]:
        """The arguments of `Books.slopes`."""
        signals = signals_of(paths)
        premium, *relative = (self.intercept[:, :, None] + self.slopes @ signals).swapaxes(0, 1)
        growth = np.vstack([1 + signals[:, 0] + premium, np.full_like(premium[0], self.terminal)])
        cash = np.cumprod(growth[::-1], axis=0)[::-1]
        return cash, {name: price * cash[1:] for name, price in zip(self.measures, relative, strict=True)}


class Multipliers:
    def __init__(self, case: Case, futures: Futures, prices: Prices, pairs: int) -> None:
        """Each year's conditional mean is taken over so many `pairs` of opposite inner paths."""
        self._menu = case.menu
        self._books_on = books_builder(case)
        self._futures = futures
        self._prices = prices
        self._pairs = pairs

    def of(self, paths: Paths, shocks: Floats, random: np.random.Generator) -> Floats:
        """As [decision, path], for the `paths` that `shocks[year − 1, factor, path]` gave."""
        multipliers = self._worth(paths)
        for year in range(self._menu.years):
            decisions = self._menu.of_year(year)
            inner = self._worth(self._branching_off(shocks, year, random))[decisions]
            multipliers[decisions] -= inner.reshape(len(inner), shocks.shape[2], 2 * self._pairs).mean(axis=2)
        return multipliers

    def _worth(self, paths: Paths) -> Floats:
        return self._books_on(paths).slopes(*self._prices.on(paths))

    def _branching_off(self, shocks: Floats, year: int, random: np.random.Generator) -> Paths:
        """Inner paths that share the years up to `year` with their outer path."""
        years, _, count = shocks.shape
        later = self._futures.shocks(random, years - year, count * self._pairs)
        inner = np.repeat(shocks, 2 * self._pairs, axis=2)
        inner[year:, :, 0::2] = later
        inner[year:, :, 1::2] = -later
        return self._futures.inner_paths(inner)

"""All that a case has on offer, and the numbers of its decisions."""

from collections.abc import Mapping, Sequence

import numpy as np

from alm_ph.case.instruments.interface import Instrument


class Menu:
    """A *decision* is the amount of one of `instruments` to issue in one of the first `years`.

    Decisions are numbered by year, and within a year in the order of `instruments`. The short bond follows a
    rule and is no decision. `listed` includes it, in the order of the case and of a result's tables.
    """

    def __init__(self, by_key: Mapping[str, Sequence[Instrument]], years: int) -> None:
        self._by_key = by_key
        self.years = years
        self.listed = [instrument for offered in by_key.values() for instrument in offered]
        self.instruments = [instrument for instrument in self.listed if not instrument.is_short]
        self.names = [instrument.name for instrument in self.instruments]
        self.per_year = len(self.instruments)
        self.decisions = years * self.per_year

    @property
    def caps(self) -> np.ndarray:
        """The most that may be issued of each instrument in a year."""
        return np.array([np.inf if each.max_issue is None else each.max_issue for each in self.instruments])

    def with_amounts(self, count: int) -> "Menu":
        """The menu of rules with `count` amounts of each instrument. A year lists them all so many times."""
        menu = Menu(self._by_key, self.years)
        menu.instruments *= count
        menu.names *= count
        menu.per_year *= count
        menu.decisions *= count
        return menu

    @property
    def short_place(self) -> int:
        """The short bond's place in `listed`."""
        return next(place for place, instrument in enumerate(self.listed) if instrument.is_short)

    def of_year(self, year: int) -> slice:
        return slice(year * self.per_year, (year + 1) * self.per_year)

    def from_year(self, year: int) -> slice:
        """The decisions of that year and all later ones."""
        return slice(year * self.per_year, self.decisions)

    def of_instrument(self, number: int) -> slice:
        """The decisions of `instruments[number]`, one in each year."""
        return slice(number, self.decisions, self.per_year)

    def locate(self, decision: int) -> tuple[int, Instrument]:
        """A decision's year and instrument."""
        year, number = divmod(decision, self.per_year)
        return year, self.instruments[number]

    def with_short(self, long: np.ndarray, short: np.ndarray) -> np.ndarray:
        """From `long[row, instrument]` and `short[row]` to a column for each of `listed`."""
        return np.insert(long, self.short_place, short, axis=1)

    def key_of(self, name: str) -> str:
        """An instrument's dotted key in the case, such as "bond.fixed-5"."""
        key = next(key for key, offered in self._by_key.items() if name in (each.name for each in offered))
        return f"{key}.{name}"

"""From the quotes of a history list to government zero curves and the firm's spreads."""

import numpy as np

from alm_ph.arrays import Bools, Floats, Ints
from alm_ph.errors import InputError
from alm_ph.market.calibration.history import YearlyAverages
from alm_ph.market.calibration.history_list import HistoryList, SeriesEntry
from alm_ph.market.curves import effective, level_position, zero_rates_from_par
from alm_ph.market.quotes import Convention


def curve_keys(listing: HistoryList) -> list[str]:
    """The curves that the list describes, by their keys in the model file."""
    return ["treasury", "spread", *(f"foreign_curve.{code}" for code in listing.foreign_curves)]


def curve_of(listing: HistoryList, key: str, yearly: YearlyAverages, wanted: Floats, source: str) -> Floats:
    """One of `curve_keys` as [maturity in `wanted`, year], with NaN in the years that lack its quotes."""
    if key != "spread":
        entries = government_entries(listing, key.partition(".")[2] or None, source)
        return _zero_curve(entries, yearly, wanted, source)
    entries = credit_entries(listing, source)
    own = np.array([entry.maturity for entry in entries])
    if entries[0].role == "spread":
        spread = _zero_curve(entries, yearly, own, source)
    else:
        government = government_entries(listing, entries[0].currency, source)
        if own[0] == 1:
            spread = _zero_curve(entries, yearly, own, source) - _zero_curve(government, yearly, own, source)
        else:
            spread = _spread_of_long_yields(entries, government, yearly, source)
    return interpolated(wanted, own, spread)


def government_entries(listing: HistoryList, currency: str | None, source: str) -> list[SeriesEntry]:
    entries = listing.with_role("treasury", currency)
    if not any(entry.maturity == 1 for entry in entries):
        foreign = f', currency = "{currency}"' if currency else ""
        raise InputError(f'{source}: a fit needs a series with role = "treasury"{foreign} and maturity = 1')
    return _quoted_alike(entries, source)


def credit_entries(listing: HistoryList, source: str) -> list[SeriesEntry]:
    if not listing.credit:
        raise InputError(f'{source}: a fit needs a series with role = "corporate" or role = "spread"')
    return _quoted_alike(listing.credit, source)


def needed_quotes(entries: list[SeriesEntry]) -> Bools:
    """The quotes without which there is no curve: the 1-year rate, if it is listed, and the level."""
    quoted = np.array([entry.maturity for entry in entries])
    return (quoted == 1) | (np.arange(len(quoted)) == level_position(quoted))


def _quoted_alike(entries: list[SeriesEntry], source: str) -> list[SeriesEntry]:
    if len({(entry.quote, entry.compounding) for entry in entries}) > 1:
        raise InputError(f"{source}: all {entries[0].role} series must have the same quote and compounding")
    return entries


def _spread_of_long_yields(
    entries: list[SeriesEntry], government: list[SeriesEntry], yearly: YearlyAverages, source: str
) -> Floats:
    """The spreads over the government's zero curve that give these yields, which make no curve alone."""
    own = np.array([entry.maturity for entry in entries])
    grid = np.arange(1, own[-1] + 1)
    convention = Convention(entries[0].quote, entries[0].compounding)
    below = _zero_curve(government, yearly, grid, source)
    quotes = np.array([yearly.averages[entry.label] for entry in entries])

    def spreads(year: int) -> Floats:
        known = ~np.isnan(quotes[:, year])
        found = convention.matching(
            grid,
            lambda values: below[:, year] + np.interp(grid, own[known], values),
            own[known],
            quotes[known, year],
        )
        if found is None:
            raise _too_steep(source, "corporate", yearly.years[year])
        return np.interp(own, own[known], found)

    spread = np.full(quotes.shape, np.nan)
    for year in np.flatnonzero(~np.isnan(quotes[needed_quotes(entries)] + below[0]).any(axis=0)):
        spread[:, year] = spreads(int(year))
    return spread


def _too_steep(source: str, role: str, year: int) -> InputError:
    return InputError(
        f"{source}: the {role} par yields of {year} rise too steeply to be one curve; check each series' "
        "maturity and unit"
    )


def interpolated(wanted: Floats | Ints, known: Floats | Ints, curves: Floats) -> Floats:
    """Curves given as [known maturity, year], at the maturities `wanted`: linear between, flat beyond."""
    return np.column_stack([np.interp(wanted, known, curve) for curve in curves.T])


def _zero_curve(entries: list[SeriesEntry], yearly: YearlyAverages, wanted: Floats, source: str) -> Floats:
    """The zero rates at the maturities `wanted`, in the years that have the 1-year rate and the level."""
    quoted = np.array([entry.maturity for entry in entries])
    quotes = np.array([yearly.averages[entry.label] for entry in entries])
    needed = needed_quotes(entries)
    first = entries[0]
    curve = np.full((len(wanted), len(yearly.years)), np.nan)
    for year in np.flatnonzero(~np.isnan(quotes[needed]).any(axis=0)):
        known = ~np.isnan(quotes[:, year])
        if first.quote == "par":
            curve[:, year] = zero_rates_from_par(quoted[known], quotes[known, year], first.periods, wanted)
        else:
            curve[:, year] = np.interp(wanted, quoted[known], effective(quotes[known, year], first.periods))
        if np.isnan(curve[:, year]).any():
            raise _too_steep(source, first.role, yearly.years[year])
    return curve

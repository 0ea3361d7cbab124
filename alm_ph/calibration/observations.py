"""From yearly averages to the history of what the model observes: zero rates, spreads and prices."""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.calibration.history import History, Yearly, yearly_averages
from alm_ph.calibration.history_list import CURVE_ROLES, Entry
from alm_ph.errors import InputError
from alm_ph.market.curves import effective, zero_rates_from_par

# The level of a curve is its rate at the maturity nearest to this.
LEVEL_MATURITY = 10


@dataclass(frozen=True)
class Observations:
    """History by key of the model file, as [year] or, for a curve, [maturity, year]; NaN where unknown."""

    years: Ints
    maturities: Ints
    values: dict[str, Floats]

    @property
    def level_row(self) -> int:
        return int(abs(self.maturities - LEVEL_MATURITY).argmin())


def observations_of(history: History) -> Observations:
    """The spread is the firm's zero rate less the Treasury's, both annual effective.

    The model takes the maturities of the firm's curve.
    """
    treasury, corporate = (_curve_entries(history, role) for role in CURVE_ROLES)
    yearly = yearly_averages(history)
    maturities = np.array([entry.maturity for entry in corporate])
    risk_free = _zero_curve(treasury, yearly, maturities, history.source)
    spread = _zero_curve(corporate, yearly, maturities, history.source) - risk_free
    for maturity, row in zip(maturities, spread, strict=True):
        if np.count_nonzero(row < 0) > np.count_nonzero(row >= 0):
            raise InputError(
                f"{history.source}: the corporate {maturity:g}-year yield is below the Treasury's in most "
                "years; check that the series are yields, not spreads, and their roles and units"
            )
    others = {
        f"{entry.role}.{entry.name}": yearly.averages[entry.label]
        for entry in history.listing.series
        if entry.role not in CURVE_ROLES
    }
    return Observations(
        yearly.years, maturities.astype(int), {"treasury": risk_free, "spread": spread} | others
    )


def _curve_entries(history: History, role: str) -> list[Entry]:
    entries = history.listing.with_role(role)
    if not any(entry.maturity == 1 for entry in entries):
        raise InputError(f'{history.source}: a fit needs a series with role = "{role}" and maturity = 1')
    if len({(entry.quote, entry.compounding) for entry in entries}) > 1:
        raise InputError(f"{history.source}: all {role} series must have the same quote and compounding")
    return entries


def _zero_curve(entries: list[Entry], yearly: Yearly, wanted: Floats, source: str) -> Floats:
    """A year has a curve if it has the 1-year and the level's maturity; other gaps are interpolated."""
    quoted = np.array([entry.maturity for entry in entries])
    quotes = np.array([yearly.averages[entry.label] for entry in entries])
    needed = (quoted == 1) | (np.arange(len(quoted)) == abs(quoted - LEVEL_MATURITY).argmin())
    first = entries[0]
    curve = np.full((len(wanted), len(yearly.years)), np.nan)
    for year in np.flatnonzero(~np.isnan(quotes[needed]).any(axis=0)):
        known = ~np.isnan(quotes[:, year])
        if first.quote == "par":
            curve[:, year] = zero_rates_from_par(quoted[known], quotes[known, year], first.periods, wanted)
        else:
            curve[:, year] = np.interp(wanted, quoted[known], effective(quotes[known, year], first.periods))
        if np.isnan(curve[:, year]).any():
            raise InputError(
                f"{source}: the {first.role} par yields of {yearly.years[year]} rise too steeply to be one "
                "curve; check each series' maturity and unit"
            )
    return curve

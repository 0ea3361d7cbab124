"""The yearly history of what the model describes: zero rates, spreads, exchange rates and prices."""

from dataclasses import dataclass, replace

import numpy as np

from alm_ph.arrays import Bools, Floats, Ints
from alm_ph.calibration.history import History, YearlyAverages, yearly_averages
from alm_ph.calibration.history_list import CURVE_ROLES, SeriesEntry
from alm_ph.errors import InputError
from alm_ph.market.curves import effective, zero_rates_from_par

# The model's two curves, by their keys in its file.
CURVES = ("treasury", "spread")
# The level of a curve is its rate at the maturity nearest to this.
LEVEL_MATURITY = 10


@dataclass(frozen=True)
class Observations:
    """The history that a model is fitted to, by key of the model file, with NaN where it is unknown.

    A curve is indexed [maturity, year], and any other series [year]. `is_quoted` says, for the Treasury's
    and the firm's curve, which of those rates come from a quote and not from interpolation.
    """

    years: Ints
    maturities: Ints
    values: dict[str, Floats]
    is_quoted: dict[str, Bools]

    @property
    def firm_yields(self) -> Floats:
        return self.values["treasury"] + self.values["spread"]

    def level_row(self, curve: str) -> int:
        """Which of the maturities is the level of the Treasury curve or of the spread curve."""
        rows = np.arange(len(self.maturities))
        if curve == "spread":
            rows = rows[self.is_quoted["corporate"].any(axis=1)]
        return int(rows[_level_position(self.maturities[rows])])

    def at_firm_maturities(self) -> "Observations":
        """The same history without the maturities that only the Treasury quotes."""
        rows = self.is_quoted["corporate"].any(axis=1)
        return replace(
            self,
            maturities=self.maturities[rows],
            values=self.values | {curve: self.values[curve][rows] for curve in CURVES},
            is_quoted={role: quoted[rows] for role, quoted in self.is_quoted.items()},
        )

    def period(self, known: Bools) -> str:
        """The years that `known` marks, in words."""
        years = self.years[known]
        if len(years) == 0:
            return "no year"
        holes = years[-1] - years[0] + 1 - len(years)
        return f"{years[0]} to {years[-1]}" + (f" ({holes} missing)" if holes else "")


def observations_of(history: History) -> Observations:
    """The observations at every maturity in whole years that either curve quotes.

    The spread is the firm's zero rate less the Treasury's, both annual effective. It is linear between the
    firm's maturities, and flat beyond them.
    """
    entries = {role: _curve_entries(history, role) for role in CURVE_ROLES}
    yearly = yearly_averages(history)
    listed = np.unique([entry.maturity for curve in entries.values() for entry in curve])
    maturities = listed[listed % 1 == 0]
    own = np.array([entry.maturity for entry in entries["corporate"]])
    treasury = _zero_curve(entries["treasury"], yearly, maturities, history.source)
    spread = (
        _zero_curve(entries["corporate"], yearly, own, history.source) - treasury[np.isin(maturities, own)]
    )
    for maturity, row in zip(own, spread, strict=True):
        if np.count_nonzero(row < 0) > np.count_nonzero(row >= 0):
            raise InputError(
                f"{history.source}: the corporate {maturity:g}-year yield is below the Treasury's in most "
                "years; check that the series are yields, not spreads, and their roles and units"
            )
    values = {"treasury": treasury, "spread": interpolated(maturities, own, spread)} | {
        f"{entry.role}.{entry.name}": yearly.averages[entry.label]
        for entry in history.listing.series
        if entry.role not in CURVE_ROLES
    }
    is_quoted = {role: np.zeros(treasury.shape, dtype=bool) for role in CURVE_ROLES}
    for role, curve in entries.items():
        for entry in curve:
            is_quoted[role][maturities == entry.maturity] = ~np.isnan(yearly.averages[entry.label])
    return Observations(yearly.years, maturities.astype(int), values, is_quoted)


def interpolated(wanted: Floats | Ints, known: Floats | Ints, curves: Floats) -> Floats:
    """Curves given as [known maturity, year], at the maturities `wanted`: linear between, flat beyond."""
    return np.column_stack([np.interp(wanted, known, curve) for curve in curves.T])


def _level_position(maturities: Floats | Ints) -> int:
    """The maturity nearest to 10 years. The 1-year rate is the level only if there is no longer one."""
    if maturities[-1] == 1:
        return len(maturities) - 1
    return int(np.where(maturities > 1, abs(maturities - LEVEL_MATURITY), np.inf).argmin())


def _curve_entries(history: History, role: str) -> list[SeriesEntry]:
    entries = history.listing.with_role(role)
    if not any(entry.maturity == 1 for entry in entries):
        raise InputError(f'{history.source}: a fit needs a series with role = "{role}" and maturity = 1')
    if len({(entry.quote, entry.compounding) for entry in entries}) > 1:
        raise InputError(f"{history.source}: all {role} series must have the same quote and compounding")
    return entries


def _zero_curve(entries: list[SeriesEntry], yearly: YearlyAverages, wanted: Floats, source: str) -> Floats:
    """The zero rates at the maturities `wanted`, in the years that have the 1-year rate and the level."""
    quoted = np.array([entry.maturity for entry in entries])
    quotes = np.array([yearly.averages[entry.label] for entry in entries])
    needed = (quoted == 1) | (np.arange(len(quoted)) == _level_position(quoted))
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

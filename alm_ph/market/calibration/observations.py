"""The yearly history of what the model describes: zero rates, spreads, exchange rates and prices."""

from dataclasses import dataclass, replace

import numpy as np

from alm_ph.arrays import Bools, Floats, Ints
from alm_ph.errors import InputError
from alm_ph.market.calibration.history import History, yearly_averages
from alm_ph.market.calibration.history_list import CURVE_ROLES
from alm_ph.market.calibration.zero_curves import (
    credit_entries,
    curve_keys,
    curve_of,
    government_entries,
)
from alm_ph.market.curves import level_position

# The model's two curves in its own currency, by their keys in its file.
CURVES = ("treasury", "spread")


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
        """Which of the maturities is the level of a government curve or of the spread curve."""
        rows = np.arange(len(self.maturities))
        if curve == "spread":
            rows = rows[self.is_quoted["corporate"].any(axis=1)]
        return int(rows[level_position(self.maturities[rows])])

    def at_firm_maturities(self) -> "Observations":
        """The same history without the maturities that only the Treasury quotes."""
        rows = self.is_quoted["corporate"].any(axis=1)
        return replace(
            self,
            maturities=self.maturities[rows],
            values=self.values | {key: curve[rows] for key, curve in self.values.items() if curve.ndim == 2},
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
    """The observations at every maturity in whole years that a curve quotes.

    The spread is the firm's zero rate less the Treasury's, both annual effective. It is linear between the
    firm's maturities, and flat beyond them.
    """
    listing = history.listing
    source = history.source
    entries = {
        "treasury": government_entries(listing, None, source),
        "corporate": credit_entries(listing, source),
    }
    yearly = yearly_averages(history)
    listed = np.unique([entry.maturity for entry in listing.series if entry.maturity])
    maturities = listed[listed % 1 == 0]
    values = {key: curve_of(listing, key, yearly, maturities, source) for key in curve_keys(listing)}
    for entry in entries["corporate"]:
        row = values["spread"][int(np.searchsorted(maturities, entry.maturity))]
        if np.count_nonzero(row < 0) > np.count_nonzero(row >= 0):
            raise InputError(
                f"{source}: the corporate {entry.maturity:g}-year yield is below the Treasury's in most "
                'years; check that the series are yields, not spreads (role = "spread"), and their units'
                if entry.role == "corporate"
                else f"{source}: the {entry.label} is negative in most years; check its sign"
            )
    values |= {
        f"{entry.role}.{entry.name}": yearly.averages[entry.label]
        for entry in listing.series
        if entry.role not in CURVE_ROLES
    }
    is_quoted = {role: np.zeros(values["treasury"].shape, dtype=bool) for role in entries}
    for role, curve in entries.items():
        for entry in curve:
            row = maturities == (entry.maturity or maturities[level_position(maturities)])
            is_quoted[role][row] = ~np.isnan(yearly.averages[entry.label])
    return Observations(yearly.years, maturities.astype(int), values, is_quoted)

"""The measurement equation η = A + Bξ: each factor's history, and the sections that give A and B."""

import math
from typing import Any

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.errors import InputError
from alm_ph.market.calibration.as_of import Latest
from alm_ph.market.calibration.curve_factors import curve_factors
from alm_ph.market.calibration.estimation import centred, regression
from alm_ph.market.calibration.history import History
from alm_ph.market.calibration.history_list import CURVE_ROLES, SeriesEntry
from alm_ph.market.calibration.observations import CURVES, Observations
from alm_ph.market.calibration.zero_curves import curve_keys
from alm_ph.market.parts import LOWEST_SHARE, shadow_of

# A floor below zero is a multiple of this.
FLOOR_STEP = 0.0025


class Measurement:
    """The fitted measurement equation.

    `factors` has each factor's history, and `parts` the sections of the model file.
    `domestic` names the factors of the firm's own yields, and `surprises` those of drifting exchange rates.
    """

    def __init__(
        self,
        history: History,
        observed: Observations,
        start: int,
        latest: dict[str, Latest],
        notes: list[str],
    ) -> None:
        self._listing = history.listing
        self._source = history.source
        self._observed = observed
        self._start = start
        self._latest = latest
        self._notes = notes
        self.factors: dict[str, Floats] = {}
        self.domestic: list[str] = []
        self.surprises: list[str] = []
        self.parts: dict[str, Any] = {"foreign_curve": {}, "exchange_rate": {}, "short_rate": {}, "price": {}}
        self._add_curves()
        for entry in self._listing.series:
            if entry.role not in CURVE_ROLES:
                section_of = self._drifting_rate if self._listing.drifts(entry) else self._rate_or_price
                self.parts[entry.role][entry.name] = section_of(entry)

    def _add_factor(self, name: str, path: Floats) -> None:
        if name in self.factors:
            raise InputError(f"{self._source}: two factors would be called '{name}'; rename the price")
        self.factors[name] = path

    def _floor(self, key: str) -> float:
        """A rate's floor: 0, or a softness below its lowest value if that is negative. A spread's is 0."""
        latest = self._latest[key].values.min() if key in self._latest else 0
        lowest = min(np.nanmin(self._observed.values[key]), latest)
        if lowest >= 0 or key == "spread":
            return 0.0
        floor = FLOOR_STEP * math.floor((lowest - self._listing.softness) / FLOOR_STEP)
        self._notes.append(f"{key}: rates go down to {lowest:.2%}, so the model's floor is {floor:.2%}")
        return floor

    def _shadow_rates(self, key: str, floor: float) -> Floats:
        rates = self._observed.values[key]
        softness = self._listing.softness
        lowest = LOWEST_SHARE * softness
        if (low := np.atleast_2d(rates < floor + lowest).any(axis=0)).any():
            years = ", ".join(map(str, self._observed.years[low]))
            self._notes.append(
                f"{key}: the model's rates are positive, so values were raised to {lowest:g} in {years}"
            )
        return shadow_of(rates, softness, floor)

    def _add_curves(self) -> None:
        softness = self._listing.softness
        floors = {key: self._floor(key) for key in curve_keys(self._listing)}
        shadow_rates = {key: self._shadow_rates(key, floor) for key, floor in floors.items()}
        start = None if self._latest else self._start
        curves = curve_factors(self._observed, shadow_rates, start, softness, floors["treasury"])
        for key, curve in curves.items():
            for name, path in curve.factors.items():
                self._add_factor(name, path)
            intercept, loadings = curve.coefficients()
            section = self.parts if key in CURVES else self.parts["foreign_curve"]
            section[key.rpartition(".")[2]] = {
                "softness": softness,
                "floor": floors[key],
                "intercept": intercept,
                "loadings": dict(zip(curve.factors, loadings, strict=True)),
            }
            self.domestic += curve.factors if key in CURVES else ()

    def _rate_or_price(self, entry: SeriesEntry) -> dict[str, Any]:
        key = f"{entry.role}.{entry.name}"
        is_rate = entry.role == "short_rate"
        floor = self._floor(key) if is_rate else 0.0
        path = self._shadow_rates(key, floor) if is_rate else np.log(self._observed.values[key])
        leaders = {}
        if entry.tracks is not None:
            leaders[entry.tracks] = regression(path, [self.factors[entry.tracks]])[1][0]
            path = path - leaders[entry.tracks] * self.factors[entry.tracks]
        name = self._factor_name(entry)
        mean = np.nanmean(path)
        self._add_factor(name, centred(path))
        loadings = {"loadings": {**leaders, name: 1.0}}
        if is_rate:
            return {"softness": self._listing.softness, "floor": floor, "intercept": mean, **loadings}
        return {"unit": self._unit(entry), "level": np.exp(mean), **loadings}

    def _drifting_rate(self, entry: SeriesEntry) -> dict[str, Any]:
        """An exchange rate whose factor is the yearly change that the 1-year rates did not foretell."""
        values = self._observed.values
        name = self._factor_name(entry)
        rates = values[f"exchange_rate.{entry.name}"]
        foretold = np.log((1 + values[f"foreign_curve.{entry.name}"][0]) / (1 + values["treasury"][0]))
        self._add_factor(name, centred(np.append(np.nan, np.diff(np.log(rates)) - foretold[:-1])))
        self.surprises.append(name)
        level = rates[self._start]
        return {"unit": self._unit(entry), "level": level, "drift": "interest", "loadings": {name: 1.0}}

    def _factor_name(self, entry: SeriesEntry) -> str:
        suffixes = {"short_rate": "_short_rate", "exchange_rate": f"_per_{self._listing.currency}"}
        return entry.name + suffixes.get(entry.role, "")

    def _unit(self, entry: SeriesEntry) -> str:
        return entry.unit if entry.role == "price" else f"{entry.name} per {self._listing.currency}"

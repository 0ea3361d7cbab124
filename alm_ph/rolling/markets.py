"""The market of each past January, fitted to what was known by the end of that month."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from alm_ph.case import bundled_folder
from alm_ph.errors import InputError
from alm_ph.market.calibration.as_of import Latest, latest_values
from alm_ph.market.calibration.fit import FEWEST_YEARS, common_years, fit_in_january
from alm_ph.market.calibration.history import History, known_on, read_history
from alm_ph.market.calibration.model_text import model_text
from alm_ph.market.calibration.observations import observations_of
from alm_ph.market.calibration.zero_curves import curve_keys

BUNDLED_HISTORY = "usd-yearly-history.toml"


@dataclass(frozen=True)
class PastMarkets:
    """`models` has the text of each year's model file.

    `earlier_index` has the 1-year rate of the January before the first, by the key of its curve.
    """

    models: dict[int, str]
    earlier_index: dict[str, float]
    publishers: list[str]


def past_markets(
    history_list: Path | None, data_folder: Path | None, first_year: int | None, last_year: int | None
) -> PastMarkets:
    """By default the years run from the first that has enough history behind it to the last observed."""
    history = read_history(history_list or bundled_folder() / BUNDLED_HISTORY, data_folder)
    observed = observations_of(history)
    full_years = observed.years[common_years(observed, history.source)].tolist()
    latest = full_years[-1] if _unobserved(history, full_years[-1] + 1) else full_years[-1] + 1
    first = full_years[0] + FEWEST_YEARS if first_year is None else first_year
    last = latest if last_year is None else last_year
    if not full_years[0] < first <= last <= latest:
        raise InputError(
            f"--first-year {first}, --last-year {last}: expected years in order, up to {latest}. The history "
            f"begins in {full_years[0]}, and a fit needs {FEWEST_YEARS} years of it."
        )
    models = {year: _model_of(history, year) for year in range(first, last + 1)}
    before = _latest(history, first - 1)
    index = {key: float(before[key].values[0]) for key in curve_keys(history.listing)}
    publishers = dict.fromkeys(entry.publisher or entry.file.name for entry in history.listing.series)
    return PastMarkets(models, index, list(publishers))


def _model_of(history: History, year: int) -> str:
    try:
        if missing := _unobserved(history, year):
            raise InputError(f"{history.source}: has no value then for {', '.join(missing)}")
        return model_text(fit_in_january(history, year))
    except InputError as error:
        raise InputError(*(f"January {year}: {fault}" for fault in error.faults)) from None


def _unobserved(history: History, year: int) -> list[str]:
    """The parts of the model that would start from a forecast, or from the same value as the year before."""
    now = _latest(history, year)
    before = _latest(history, year - 1)
    parts = [key for key in now if not key.startswith("leader of")]
    return [key for key in parts if not now[key].current or now[key].day == before[key].day]


def _latest(history: History, year: int) -> dict[str, Latest]:
    return latest_values(known_on(date(year, 1, 31), history), np.array([1]))

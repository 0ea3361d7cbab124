"""Describes what was read and what was fitted, as rows of text that a person can check."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.calibration.fit import Calibration
from alm_ph.market.calibration.observations import CURVES
from alm_ph.market.calibration.track_record import TrackRecord
from alm_ph.market.parts import Price
from alm_ph.market.simulation import observe
from alm_ph.tables.series import Series

SERIES_HEADINGS = ("from", "to", "frequency", "count", "gaps", "unit", "latest")
FACTOR_HEADINGS = ("factor", "fitted to", "persistence", "yearly shock", "year 0")
START_HEADINGS = ("series", "year 0", "source", "last observed")
CURVE_HEADINGS = ("maturity", "Treasury observed", "Treasury fitted", "firm observed", "firm fitted")
RECORD_HEADINGS = (
    "view",
    "years ahead",
    "forecasts",
    "error in points",
    'error over "no change"',
    "inside 90 % band",
)
# By the largest usual number of days from one value to the next.
FREQUENCIES = {4: "daily", 10: "weekly", 45: "monthly", 135: "quarterly", 400: "yearly"}
MONTHS_APART = {"quarterly": 3, "yearly": 12}


def describe_series(series: Series, unit: str, days: Sequence[date] = ()) -> tuple[str, ...]:
    """A table row about a series: a cell for each of `SERIES_HEADINGS`, then its value on each of `days`."""
    frequency = _frequency(series)
    return (
        str(series.dates[0]),
        str(series.dates[-1]),
        frequency,
        str(len(series.dates)),
        _gaps(series, MONTHS_APART.get(frequency, 1)),
        unit or ("percent" if series.has_percent_signs else "as printed"),
        _as_printed(series, -1),
        *(_value_on(series, day) for day in days),
    )


def describe_factors(fit: Calibration) -> list[tuple[str, ...]]:
    """A table row for each factor, with a cell for each of `FACTOR_HEADINGS`."""
    state = fit.model.state
    return [
        (
            name,
            fit.periods[name],
            f"{state.transition[i][i]:.2f}",
            f"{state.covariance[i][i] ** 0.5:.4f}",
            f"{state.start[i]:+.4f}",
        )
        for i, name in enumerate(state.factors)
    ]


def describe_starting_curves(fit: Calibration) -> list[tuple[str, ...]]:
    """A table row for each maturity, with the observed and the fitted zero rates of year 0."""
    model = fit.model
    observed = fit.all_observations
    treasury, spread = (_in_year_zero(fit, key) for key in CURVES)
    if fit.latest:
        government, margin = (
            found.values if found.current else found.values * np.nan
            for found in map(fit.latest.get, CURVES)
            if found
        )
        seen = {"treasury": government, "corporate": government + margin}
        quoted = {role: rows.any(axis=1) for role, rows in observed.is_quoted.items()}
    else:
        year = int(fit.start_year - observed.years[0])
        seen = {"treasury": observed.values["treasury"][:, year], "corporate": observed.firm_yields[:, year]}
        quoted = {role: rows[:, year] for role, rows in observed.is_quoted.items()}
    columns = [[f"{maturity}y" for maturity in observed.maturities]]
    for role, fitted in (("treasury", treasury), ("corporate", treasury + spread)):
        rates = np.where(quoted[role], seen[role], np.nan)
        columns.append(["none" if np.isnan(rate) else f"{rate:.2%}" for rate in rates])
        columns.append([f"{rate:.2%}" for rate in np.interp(observed.maturities, model.maturities, fitted)])
    return list(zip(*columns, strict=True))


def describe_starting_values(fit: Calibration) -> list[tuple[str, ...]]:
    """For a model as of a day, a table row for each part, with a cell for each of `START_HEADINGS`."""
    rows: list[tuple[str, ...]] = []
    for key, part in fit.model.observed().items():
        found = fit.latest[key]
        values = _in_year_zero(fit, key)
        ends = dict.fromkeys(
            f"{value:.4g}" if isinstance(part, Price) else f"{value:.2%}" for value in values[[0, -1]]
        )
        status = (
            "observed" if found.day == fit.model.as_of else "latest known" if found.current else "ESTIMATE"
        )
        rows.append((key, " to ".join(ends), status, str(found.day)))
    return rows


def describe_estimates(fit: Calibration) -> list[str]:
    """A sentence for each starting value that is not a current observation."""
    return [
        f"the start of {key}, which was last observed on {fit.latest[key].day}"
        for key in fit.model.observed()
        if fit.latest and not fit.latest[key].current
    ]


def describe_track_record(record: TrackRecord) -> list[tuple[str, ...]]:
    """A table row for each view and number of years ahead, with a cell for each of `RECORD_HEADINGS`."""
    return [
        (
            score.view,
            str(score.ahead),
            str(score.count),
            f"{100 * score.error:.2f}",
            f"{score.error / score.no_change_error:.2f}" if score.no_change_error else "none",
            f"{score.inside_band:.0%}",
        )
        for score in record.scores
    ]


def _in_year_zero(fit: Calibration, key: str) -> Floats:
    part = fit.model.observed()[key]
    state = fit.model.state
    values = observe(part, state.factors, np.array(state.start)[:, None]).ravel()
    return values + (getattr(part, "residual", None) or 0.0)


def _as_printed(series: Series, index: int) -> str:
    value = series.values[index]
    return f"{100 * value:.10g}%" if series.has_percent_signs else f"{value:.10g}"


def _value_on(series: Series, day: date) -> str:
    found = np.flatnonzero(series.dates == np.datetime64(day))
    return _as_printed(series, int(found[0])) if len(found) else "none"


def _frequency(series: Series) -> str:
    if len(series.dates) < 2:
        return "one value"
    days = np.median(np.diff(series.dates).astype(int))
    return next((name for most, name in FREQUENCIES.items() if days <= most), "irregular")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _gaps(series: Series, months_apart: int) -> str:
    """A series' gaps in words: its empty cells, and the months within it that lack a value."""
    months = np.unique(series.dates.astype("datetime64[M]"))
    absent = (np.diff(months).astype(int) - months_apart).clip(0)
    parts = [_counted(series.missing, "empty cell")] if series.missing else []
    if absent.any():
        longest = absent.argmax()
        period = f"{months[longest] + 1} to {months[longest + 1] - 1}"
        where = period if np.count_nonzero(absent) == 1 else f"longest {period}"
        parts.append(f"no value in {_counted(absent.sum(), 'month')} ({where})")
    return "; ".join(parts) or "none"

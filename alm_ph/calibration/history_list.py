"""The history list: which files a market model is fitted to, and what each one holds."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Literal

from pydantic import Field

from alm_ph.case.schema import Section
from alm_ph.errors import InputError, did_you_mean
from alm_ph.market.model import BASE_CURRENCY
from alm_ph.tables import TableOptions
from alm_ph.tables.toml import read_toml, validated

Role = Literal["treasury", "corporate", "exchange_rate", "short_rate", "price"]

CURVE_ROLES = ("treasury", "corporate")
RATE_ROLES = (*CURVE_ROLES, "short_rate")
RATE_UNITS = ("percent", "fraction", "percent a month")
COMPOUNDING_PERIODS = {"annual": 1, "semiannual": 2}
# For each key that only some roles take: those roles, and whether they must give it.
ROLE_KEYS: dict[str, tuple[tuple[str, ...], bool]] = {
    "maturity": (CURVE_ROLES, True),
    "quote": (CURVE_ROLES, True),
    "compounding": (CURVE_ROLES, True),
    "name": (("exchange_rate", "short_rate", "price"), True),
    "scale": (("price",), False),
    "tracks": (("price",), False),
}


class SeriesEntry(TableOptions):
    """One series: where it is, how to read it (the keys of `TableOptions`), and what it means."""

    role: Role
    file: Path
    column: str | None = None
    where: dict[str, str] | None = None
    unit: str
    publisher: str = ""
    first_year: int | None = None
    skip: list[date] = Field(default_factory=list)
    maturity: float = Field(default=0, gt=0, le=100)
    quote: Literal["par", "zero"] = "zero"
    compounding: Literal["annual", "semiannual"] = "annual"
    name: str = Field(default="", pattern=r"^[\w-]+$")
    scale: float = Field(default=1, gt=0, le=1e12)
    tracks: str | None = None

    @property
    def label(self) -> str:
        return f"{self.role} {self.maturity:g}y" if self.role in CURVE_ROLES else f"{self.role} {self.name}"

    @property
    def unit_in_file(self) -> str:
        return self.unit if self.scale == 1 else f"({self.unit}) / {self.scale:g}"

    @property
    def periods(self) -> int:
        return COMPOUNDING_PERIODS[self.compounding]


class HistoryList(Section):
    """The contents of a history list: its series, and the settings of the fit."""

    format: Literal[1]
    start_year: int | None = None
    last_year: int | None = None
    softness: float = Field(default=0.005, gt=0, le=0.05)
    series: list[SeriesEntry] = Field(min_length=1)

    def with_role(self, role: str) -> list[SeriesEntry]:
        """The series that have this role, by maturity for a curve and otherwise in the order of the list."""
        return sorted((entry for entry in self.series if entry.role == role), key=lambda e: e.maturity)


def load_history_list(file: Path) -> HistoryList:
    listing = validated(HistoryList, read_toml(file), str(file))
    faults = [
        f"series {number} ({entry.file.name}): {fault}"
        for number, entry in enumerate(listing.series, 1)
        for fault in _entry_faults(entry, listing.series[: number - 1])
    ] or [
        f"series: '{label}' is listed {count} times"
        for label, count in Counter(entry.label for entry in listing.series).items()
        if count > 1
    ]
    if faults:
        raise InputError(*(f"{file}: {fault}" for fault in faults))
    return listing


def _entry_faults(entry: SeriesEntry, earlier: list[SeriesEntry]) -> Iterator[str]:
    for key, (roles, required) in ROLE_KEYS.items():
        if key in entry.model_fields_set and entry.role not in roles:
            yield f"role '{entry.role}' takes no '{key}'; that is for: {', '.join(roles)}"
        elif key not in entry.model_fields_set and entry.role in roles and required:
            yield f"role '{entry.role}' needs the key '{key}'"
    units: tuple[str, ...] = RATE_UNITS if entry.role in RATE_ROLES else ()
    if entry.role == "exchange_rate" and entry.name:
        units = (f"{entry.name} per {BASE_CURRENCY}", f"{BASE_CURRENCY} per {entry.name}")
    if units and entry.unit not in units:
        yield f"unit: '{entry.unit}' is unknown for role '{entry.role}'; expected one of: {', '.join(units)}"
    if entry.role == "corporate" and not entry.maturity.is_integer():
        yield f"maturity: expected whole years for the firm's curve, found {entry.maturity:g}"
    leaders = [other.name for other in earlier if other.role == "price" and other.tracks is None]
    if entry.tracks is not None and entry.tracks not in leaders:
        hint = f"; {did_you_mean(entry.tracks, leaders)}" if leaders else ""
        yield f"tracks: '{entry.tracks}' must be a price listed earlier, which tracks no other{hint}"

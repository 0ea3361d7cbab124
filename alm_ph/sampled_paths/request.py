"""What a simulation is asked to do."""

from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from alm_ph.case.scenarios import checked_view
from alm_ph.errors import InputError

MOST_PATHS = 10**10
LARGEST_SHIFT = 0.2


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keyword arguments of `simulate`."""

    paths: int | None = None
    seed: int | None = None
    market: str | Path | None = None
    view: Any = None
    shift: float | None = None
    table: str | Path | None = None
    out: str | Path | None = None

    def __post_init__(self) -> None:
        faults = [
            f"--{name}: expected a whole number from {least} to {most:,}, got {value!r}"
            for name, value, least, most in (
                ("paths", self.paths, 2, MOST_PATHS),
                ("seed", self.seed, 0, 2**63 - 1),
            )
            if value is not None and not (isinstance(value, Integral) and least <= value <= most)
        ]
        if self.shift is not None and not (isinstance(self.shift, Real) and abs(self.shift) < LARGEST_SHIFT):
            faults.append(f"--shift: expected a fraction, so that 2 points are 0.02, got {self.shift!r}")
        if self.view is not None:
            try:
                checked_view(self.view)
            except ValueError as error:
                faults.append(f"--view: {error}")
        if self.table is not None and not self.is_plain:
            faults.append(
                "--table: gives the paths, so it takes no --paths, --seed, --market, --view or --shift"
            )
        if faults:
            raise InputError(*faults)

    @property
    def is_plain(self) -> bool:
        """Whether it says nothing about generating paths."""
        return all(value is None for value in (self.paths, self.seed, self.market, self.view, self.shift))

"""What a simulation is asked to do."""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from alm_ph.errors import InputError

MOST_PATHS = 10**10


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keyword arguments of `simulate`."""

    paths: int | None = None
    seed: int | None = None
    market: str | Path | None = None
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
        if self.table is not None and not self.is_plain:
            faults.append("--table: gives the paths, so it takes no --paths, --seed or --market")
        if faults:
            raise InputError(*faults)

    @property
    def is_plain(self) -> bool:
        """Whether it says nothing about generating paths."""
        return self.paths is None and self.seed is None and self.market is None

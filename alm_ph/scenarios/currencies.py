"""The series of a foreign currency among a path's extras, named as a scenario table names them."""

import re
from dataclasses import replace

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.scenarios.paths import Paths

_YIELD = re.compile(r"yield_([A-Z]+)_(.+)")


def is_exchange_rate(name: str) -> bool:
    return name.startswith("fx_")


def is_foreign_rate(name: str) -> bool:
    return name.startswith(("yield_", "floating_index_"))


def exchange_rate(paths: Paths, code: str) -> Floats:
    """Units of that currency for one of the case's, as [year, scenario]."""
    return paths.extras[f"fx_{code}"]


def in_currency(paths: Paths, code: str) -> Paths:
    """The paths with that currency's yields and index. The firm's spreads are the same in every currency."""
    points = (_YIELD.fullmatch(name) for name in paths.extras)
    curve = sorted((float(point[2]), point[0]) for point in points if point and point[1] == code)
    yields = np.array([paths.extras[name] for _, name in curve])
    # A table needs the index only if there is floating debt in the currency.
    index = paths.extras.get(f"floating_index_{code}", yields[0])
    return replace(
        paths, yield_maturities=np.array([years for years, _ in curve]), yields=yields, floating_index=index
    )

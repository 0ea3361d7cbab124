"""Differences in the objective, in the unit that debt managers use: basis points a year of debt."""

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.debt.replay import Replay

BASIS_POINT = 1e-4


def debt_and_basis_point(replay: Replay, debt: Floats | None = None) -> tuple[float, float]:
    """A plan's average debt over the years 0..T−1, and what one basis point a year on that debt is worth.

    The worth is that of year T, like the objective, so each year's cost is compounded as a penalty is. Both
    figures are weighted by probability, so those of blocks and ranks add up. `debt` saves valuing it again.
    """
    numbers = replay.coefficients
    debt = replay.measures(["debt"])[0] if debt is None else debt
    by_scenario = debt.mean(axis=0), BASIS_POINT * np.einsum("ts,ts->s", debt, numbers.compounding)
    return float(by_scenario[0] @ numbers.probability), float(by_scenario[1] @ numbers.probability)


def in_basis_points(difference: float, basis_point_value: float | None) -> float | None:
    """A difference in the objective as a change in the yearly cost of debt. None for a plan with no debt."""
    return difference / basis_point_value if basis_point_value else None

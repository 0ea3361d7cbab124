"""The finance arithmetic, in NumPy: what debt pays and is worth, its limits, and the replay of a plan."""

from alm_ph.debt.coefficients import Coefficients, build_coefficients
from alm_ph.debt.replay import Replay

__all__ = ["Coefficients", "Replay", "build_coefficients"]

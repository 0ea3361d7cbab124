"""The finance arithmetic, in NumPy: cash and value per unit issued, and the replay that prices a plan."""

from alm_ph.debt.coefficients import Coefficients, build_coefficients
from alm_ph.debt.replay import Replay, replay

__all__ = ["Coefficients", "Replay", "build_coefficients", "replay"]

"""The scenario tree as arrays."""

from alm_ph.scenarios.paths import Paths
from alm_ph.scenarios.shape import Shape

__all__ = ["Paths", "Shape"]

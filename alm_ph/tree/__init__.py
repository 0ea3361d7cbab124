"""The scenario tree as arrays."""

from alm_ph.tree.paths import Paths
from alm_ph.tree.shape import Shape

__all__ = ["Paths", "Shape"]

"""The random shocks of sampled paths. A path's shocks depend only on the seed, the purpose and its number."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from alm_ph.arrays import Floats, Ints

# Draws come in blocks of this many paths. Changing it changes every unseen path.
BLOCK = 2048
BITS = 30
# SciPy's Sobol points have 21,201 dimensions, and the tilt takes one.
MOST_SHOCKS = 21_200


class Purpose(IntEnum):
    """Each purpose has its own stream, so no seed can make two of them share a path."""

    FITTED, JUDGES, PILOT, UNSEEN = range(4)


def independent_shocks(seed: int, block: int, count: int, dimensions: int) -> Floats:
    """Plain standard normal draws for the first `count` unseen paths of a block, as [dimension, path]."""
    return _stream(seed, Purpose.UNSEEN, block).standard_normal((count, dimensions)).T


@dataclass(frozen=True)
class Tilt:
    """Importance sampling: half the paths are moved by `shift` along the unit vector `direction`."""

    direction: Floats
    shift: float


@dataclass(frozen=True)
class BalancedShocks:
    """Sobol points with a random digital shift, made normal and then tilted. They cover the space evenly."""

    seed: int
    purpose: Purpose
    count: int
    tilt: Tilt

    def probability(self) -> Floats:
        """Each path's likelihood ratio, scaled to a sum of 1. It undoes the tilt."""
        shift = self.tilt.shift
        along = self._along(self._uniform(np.arange(self.count), 1)[:, 0])
        ratio = 1 / (1 + np.exp(shift * along - shift**2 / 2))
        return ratio / ratio.sum()

    def of(self, numbers: Ints) -> Floats:
        """The shocks of these paths, as [dimension, path]."""
        from scipy.special import ndtri

        direction = self.tilt.direction
        points = self._uniform(numbers, 1 + len(direction))
        along = self._along(points[:, 0])
        shocks = ndtri(points[:, 1:], out=points[:, 1:])
        for start in range(0, len(shocks), BLOCK):
            block = shocks[start : start + BLOCK]
            block += np.outer(along[start : start + BLOCK] - (block * direction).sum(axis=1), direction)
        return shocks.T

    def _along(self, uniform: Floats) -> Floats:
        """The quantiles of an even mixture of N(0, 1) and N(shift, 1)."""
        from scipy.special import ndtr

        shift = self.tilt.shift
        grid = np.linspace(min(shift, 0) - 6.5, max(shift, 0) + 6.5, 20_001)
        return np.interp(uniform, (ndtr(grid) + ndtr(grid - shift)) / 2, grid)

    def _uniform(self, numbers: Ints, dimensions: int) -> Floats:
        # SciPy's own scrambling differs between its versions, and a resumed run must meet the same paths.
        from scipy.stats.qmc import Sobol

        engine = Sobol(dimensions, scramble=False, bits=BITS)
        points = np.empty((len(numbers), dimensions))
        shift = (_stream(self.seed, self.purpose).random(dimensions) * 2**BITS).astype(np.int64)
        order = np.argsort(numbers)
        edges = np.searchsorted(numbers[order], np.arange(0, numbers.max() + BLOCK + 1, BLOCK))
        for wanted in np.split(order, edges[1:-1]):
            digits = (engine.random(BLOCK)[numbers[wanted] % BLOCK] * 2**BITS).astype(np.int64)
            points[wanted] = ((digits ^ shift) + 0.5) / 2**BITS
        return points


def _stream(seed: int, purpose: Purpose, block: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(purpose), block))))

"""Samples of paths, generated or from a table, that hand out their paths a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.case import Case
from alm_ph.debt import Coefficients, build_coefficients
from alm_ph.market.generator import PathGenerator
from alm_ph.sampled_paths.shocks import BLOCK, BalancedShocks, independent_shocks
from alm_ph.scenarios import Paths, Shape
from alm_ph.scenarios.checks import check_paths


class Sample(Protocol):
    """A set of numbered paths. `shape` has them in that order, with one decision node a year."""

    @property
    def shape(self) -> Shape: ...

    def blocks(self, numbers: Ints, first: int = 0) -> Iterator[Paths]:
        """The paths with these `numbers`, in that order, as the scenarios from `first` on."""


@dataclass(frozen=True)
class TableSample:
    """Paths that are held in memory."""

    shape: Shape
    paths: Paths

    def blocks(self, numbers: Ints, first: int = 0) -> Iterator[Paths]:
        for start in range(0, len(numbers), BLOCK):
            yield self.paths.chosen(numbers[start : start + BLOCK], first + start)

    def subset(self, numbers: Ints) -> "TableSample":
        """These paths alone, with their probabilities scaled to a sum of 1."""
        probability = self.shape.probability[numbers]
        labels = list(map(self.shape.scenario_label, numbers))
        shape = Shape.of_paths(probability / probability.sum(), len(self.shape.nodes))
        return TableSample(
            replace(shape, scenario_labels=labels, left_out=self.shape.left_out), self.paths.chosen(numbers)
        )


class BalancedSample:
    """Generated paths with variance reduction, for fitting."""

    def __init__(self, case: Case, generator: PathGenerator, shocks: BalancedShocks) -> None:
        self._generator = generator
        self._shocks = shocks
        self.shape = Shape.of_paths(shocks.probability(), case.horizon.detailed_years)

    def blocks(self, numbers: Ints, first: int = 0) -> Iterator[Paths]:
        shocks = self._shocks.of(numbers)
        for start in range(0, len(numbers), BLOCK):
            yield paths_from_shocks(self._generator, shocks[:, start : start + BLOCK], first + start)


def unseen_block(generator: PathGenerator, seed: int, count: int, block: int) -> Paths:
    """One block of `count` independent, equally likely paths."""
    size = min(BLOCK, count - block * BLOCK)
    return paths_from_shocks(
        generator, independent_shocks(seed, block, size, generator.dimensions), block * BLOCK
    )


def paths_from_shocks(generator: PathGenerator, shocks: Floats, first: int = 0) -> Paths:
    """The checked paths of `shocks[dimension, path]`."""
    count = shocks.shape[1]
    paths = generator.paths(
        range(first, first + count), np.ascontiguousarray(shocks).reshape(-1, generator.factors, count)
    )
    check_paths(Shape.from_branching([]), paths, f"the paths generated from {generator.origin}")
    return paths


def coefficients_of(case: Case, paths: Paths) -> Coefficients:
    """The coefficients of paths that carry their project value, as if they were equally likely."""
    count = len(paths.span)
    return build_coefficients(
        case, Shape.of_paths(np.full(count, 1 / count), 1), replace(paths, span=range(count))
    )

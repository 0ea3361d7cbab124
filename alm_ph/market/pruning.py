"""A ragged tree with uneven probabilities, made by dropping branches of an even one at random."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alm_ph.arrays import Ints
from alm_ph.scenarios import Shape

# Keeps these draws apart from the market's, which have the same seed.
STREAM = 1


class PrunedTree(NamedTuple):
    """`kept` has each scenario's number in the even tree, and then that tree's number of scenarios."""

    shape: Shape
    kept: Ints


def prune(branching: Sequence[int], chance: float, seed: int) -> PrunedTree:
    """Below the root, each mirrored pair of children but a node's first is dropped with this `chance`.

    The pairs that are left share its probability. So a node's shocks keep their mean of 0, and their
    variance keeps its expected value. The root is spared, since pruning it would make nothing uneven.
    """
    draws = np.random.default_rng([seed, STREAM])
    numbers = np.zeros(1, dtype=np.int64)
    probability = np.ones(1)
    for year, children in enumerate(branching):
        pairs = children // 2
        stays = draws.random((len(numbers), pairs)) >= (chance if year else 0)
        stays[:, :1] = True
        weight = stays * pairs / stays.sum(axis=1, keepdims=True)
        weight = np.hstack([weight, np.ones((len(numbers), children % 2)), weight[:, ::-1]])
        parent, child = np.nonzero(weight)
        numbers = numbers[parent] * children + child
        probability = probability[parent] * weight[parent, child] / children
    even_nodes = [numbers // math.prod(branching[year:]) for year in range(len(branching) + 1)]
    nodes = np.array([np.unique(year, return_inverse=True)[1] for year in even_nodes])
    return PrunedTree(Shape(nodes, probability), np.append(numbers, math.prod(branching)))

"""A case's tree, whether it is read from a table or generated from the market model."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.case.bundled import market_path
from alm_ph.market.generator import PathGenerator
from alm_ph.market.model import check_market_name
from alm_ph.market.pruning import PrunedTree, prune
from alm_ph.market.residuals import SumOverRanks, on_one_process, sample_residuals
from alm_ph.scenarios import Paths, Shape
from alm_ph.scenarios.checks import check_paths

# Scenarios simulated at once: few enough that a year's arrays stay in the processor's cache.
BATCH = 2048


def market_file(case: Case) -> Path:
    return market_path(case.scenarios.market)


def input_digest(case: Case) -> str:
    """SHA-256 of the file that the scenarios come from: the table, or the market model."""
    if case.scenarios.file is None:
        check_market_name(market_file(case))
    with (case.scenarios.file or market_file(case)).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def tree_shape(case: Case) -> Shape:
    """The case's shape. Sampled paths come with one decision node a year, since only a solve grows more."""
    if case.scenarios.file is not None:
        return whole_tree(case)[0]
    if count := case.scenarios.paths:
        return Shape.of_paths(np.full(count, 1 / count), case.horizon.detailed_years)
    if case.scenarios.pruning:
        return _pruned(case).shape
    return Shape.from_branching(case.scenarios.branching or [])


def _pruned(case: Case) -> PrunedTree:
    return prune(case.scenarios.branching or [], case.scenarios.pruning or 0, case.scenarios.seed)


def whole_tree(case: Case) -> tuple[Shape, Paths]:
    """All the case's scenarios. For sampled paths these are plain draws, not those that a solve fits to."""
    if case.scenarios.file is not None:
        # Imported here so that a generated tree does not pay for the table readers.
        from alm_ph.scenarios.table import read_scenario_table

        return read_scenario_table(case)
    shape = tree_shape(case)
    return shape, generate_paths(case, shape, range(shape.scenarios), on_one_process)


def mean_path(case: Case) -> tuple[Shape, Paths]:
    """A tree of one scenario, which holds the probability-weighted mean of each series of the case's tree."""
    shape, paths = whole_tree(case)

    def mean(series: list[Floats]) -> Floats:
        # Every series is summed in the same order, so a yield that equals the cash return still does.
        return np.multiply(series[0], shape.probability, order="C").sum(axis=-1, keepdims=True)

    return Shape.from_branching([]), Paths.combine([paths], range(1), mean)


def generate_paths(case: Case, shape: Shape, span: range, sum_over_ranks: SumOverRanks) -> Paths:
    """The scenarios `span` of a generated tree, all at once."""
    return Paths.join(list(generate_blocks(case, shape, span, sum_over_ranks)))


def generate_blocks(case: Case, shape: Shape, span: range, sum_over_ranks: SumOverRanks) -> Iterator[Paths]:
    """The scenarios `span` of a generated tree, a block at a time. The ranks' spans must partition the tree.

    `sum_over_ranks` is called once, also for an empty span.
    """
    generator = PathGenerator(case, market_file(case), valued=shape.is_sampled)
    settings = case.scenarios
    # A pruned tree has the even tree's shocks, so the ranks draw all of that one between them.
    kept = _pruned(case).kept[span.start : span.stop + 1] if settings.pruning else None
    residuals = sample_residuals(
        [settings.paths] if settings.paths else settings.branching or [],
        settings.seed,
        case.horizon.years,
        generator.factors,
        span if kept is None else range(kept[0], kept[-1]),
        sum_over_ranks,
    )
    if kept is not None:
        residuals = residuals[:, :, kept[:-1] - kept[0]]
    for start in range(0, max(len(span), 1), BATCH):
        paths = generator.paths(span[start : start + BATCH], residuals[:, :, start : start + BATCH])
        check_paths(shape, paths, f"the tree generated from {generator.origin}")
        yield paths

"""Choosing the source of a case's scenarios."""

from alm_ph.case import Case
from alm_ph.debt import Coefficients
from alm_ph.driver.source import GeneratedTree, Source, TableTree
from alm_ph.market.source import tree_shape, whole_tree
from alm_ph.parallel.ranks import Ranks
from alm_ph.run.clock import Clock
from alm_ph.run.layout import Layout
from alm_ph.tree import Paths, Shape


def open_source(case: Case, ranks: Ranks, tree: tuple[Shape, Paths] | None = None) -> Source:
    """The source that the case names. Collective. On one process, a `tree` may take its place."""
    if tree is None and case.scenarios.file is not None:
        tree = ranks.on_first(lambda: whole_tree(case))
    shape = ranks.broadcast(tree and tree[0])
    if shape is None and case.scenarios.paths is None:
        return GeneratedTree(case, tree_shape(case))
    if shape is not None and not shape.is_sampled:
        return TableTree(case, shape, tree and tree[1])
    # Imported here so that a small tree, which solves in a tenth of a second, does not pay for it.
    from alm_ph.driver.sampled import GeneratedPaths, TablePaths

    return GeneratedPaths(case, ranks) if shape is None else TablePaths(case, tree, ranks)


def whole_problem(case: Case) -> tuple[Shape, Coefficients]:
    """The scenarios that a solve of `case` would meet, with their grown nodes if they are sampled paths."""
    source = open_source(case, Ranks())
    source.prepare(case, None, Clock())
    return source.shape, source.coefficients(Layout.whole(source.shape.scenarios), Ranks())

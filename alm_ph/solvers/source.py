"""Getting each rank its own scenarios, and only those."""

from alm_ph.case import Case
from alm_ph.debt import Coefficients, build_coefficients
from alm_ph.errors import InputError
from alm_ph.market.source import generate_paths, tree_shape, whole_tree
from alm_ph.parallel.ranks import Ranks
from alm_ph.solvers.checkpoint import input_digest
from alm_ph.solvers.layout import Layout
from alm_ph.tree import Paths, Shape


class TreeSource:
    """Each rank generates its part of a tree. A table is read by the first rank, which deals it out."""

    def __init__(self, case: Case, ranks: Ranks, tree: tuple[Shape, Paths] | None = None) -> None:
        """A `tree` takes the place of the case's own, on one process."""
        self._case, self._generated = case, tree is None and case.scenarios.file is None
        if tree is None and not self._generated:
            tree = ranks.on_first(lambda: whole_tree(case))
        self.shape: Shape = tree_shape(case) if self._generated else ranks.broadcast(tree and tree[0])
        self._whole = tree and tree[1]
        self.digest = input_digest(case)

    def coefficients(self, layout: Layout, ranks: Ranks) -> Coefficients:
        if self._generated:
            paths = generate_paths(self._case, self.shape, layout.scenarios_of(ranks.index), ranks.sum)
        elif ranks.count == 1:
            paths = self._table()
        else:
            whole = ranks.on_first(self._table)
            spans = map(layout.scenarios_of, range(ranks.count))
            paths = ranks.scatter(None if whole is None else [whole.part(span) for span in spans])
            self._whole = None
        return build_coefficients(self._case, self.shape, paths, ranks.sum)

    def _table(self) -> Paths:
        if self._whole is not None:
            return self._whole
        if input_digest(self._case) != self.digest:
            raise InputError(f"{self._case.scenarios.file}: the table changed after the problem was made")
        return whole_tree(self._case)[1]

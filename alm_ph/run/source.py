"""Getting each rank its own scenarios, and only those."""

from collections.abc import Iterable

from alm_ph.case import Case
from alm_ph.debt import Coefficients, build_coefficients
from alm_ph.errors import InputError
from alm_ph.market.source import generate_blocks, input_digest, tree_shape, whole_tree
from alm_ph.parallel.ranks import Ranks
from alm_ph.run.layout import Layout
from alm_ph.tree import Paths, Shape


class TreeSource:
    """A case's tree. Each rank generates its own part, or gets it from the first, which reads the table."""

    def __init__(self, case: Case, ranks: Ranks, tree: tuple[Shape, Paths] | None = None) -> None:
        """A `tree` takes the place of the case's own, on one process."""
        self._case, self._generated = case, tree is None and case.scenarios.file is None
        if tree is None and not self._generated:
            tree = ranks.on_first(lambda: whole_tree(case))
        self.shape: Shape = tree_shape(case) if self._generated else ranks.broadcast(tree and tree[0])
        self._whole = tree and tree[1]
        self.digest = input_digest(case)

    def coefficients(self, layout: Layout, ranks: Ranks) -> Coefficients:
        span = layout.scenarios_of(ranks.index)
        return build_coefficients(self._case, self.shape, self._paths(layout, ranks), span, ranks.sum)

    def _paths(self, layout: Layout, ranks: Ranks) -> Paths | Iterable[Paths]:
        if self._generated:
            return generate_blocks(self._case, self.shape, layout.scenarios_of(ranks.index), ranks.sum)
        if ranks.count == 1:
            return self._table()
        whole, self._whole = ranks.on_first(self._table), None
        spans = map(layout.scenarios_of, range(ranks.count))
        return ranks.scatter(None if whole is None else [whole.part(span) for span in spans])

    def _table(self) -> Paths:
        if self._whole is not None:
            return self._whole
        if input_digest(self._case) != self.digest:
            raise InputError(f"{self._case.scenarios.file}: the table changed after the problem was made")
        return whole_tree(self._case)[1]

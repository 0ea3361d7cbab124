"""The lower level of the L-shaped method: a master for each of one rank's subtrees, cut by the replay.

A *leaf* is a run of scenarios that share all their long issues. It gets one cut a pass.
"""

from itertools import pairwise

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.debt import Coefficients, Replay, replay
from alm_ph.solvers.checkpoint import ANY_LAYOUT, Arrays
from alm_ph.solvers.layout import decision_columns
from alm_ph.solvers.master import Cuts, Master
from alm_ph.solvers.share import Share

SAVED_CUTS = f"{ANY_LAYOUT}cuts"
MOST_PASSES = 10
IDLE_SOLVES_BEFORE_DROP = 3
# As shares of the accuracy asked for: a cut must bite this deep, and a subtree this close may rest.
USEFUL_VIOLATION, CLOSE_ENOUGH = 0.1, 0.5


class Subtrees:
    def __init__(self, share: Share) -> None:
        data, shape, layout = share.data, share.shape, share.layout
        self.data: Coefficients = data
        self._shared = shared = share.shared_decisions
        all_leaves = np.union1d(layout.starts, shape.node_starts(data.detailed_years - 1))
        first_scenarios = all_leaves[(all_leaves >= data.span.start) & (all_leaves < data.span.stop)]
        self._starts = first_scenarios - data.span.start
        self._sizes = np.diff([*self._starts, len(data.span)])
        self._leaf_probability = np.add.reduceat(data.probability, self._starts)
        self._weights = data.probability / np.repeat(self._leaf_probability, self._sizes)
        self._edges = np.searchsorted(self._starts, layout.local_starts(share.ranks.index))
        self.probability = np.add.reduceat(self._leaf_probability, self._edges[:-1])

        own_years = range(layout.shared_years, data.detailed_years)
        limits = data.least_issue[shared:], data.most_issue[shared:]
        self._masters = []
        for number, (start, stop) in zip(share.subtrees, pairwise(self._edges), strict=True):
            columns = decision_columns(shape, first_scenarios[start:stop], own_years, data.long_bonds)
            probability = self._leaf_probability[start:stop]
            self._masters.append(Master(f"master-{number}", share, columns, probability, limits, shared))

    def cut_at(self, issues: Floats) -> None:
        """Add every leaf's cut at a plan, which is given by scenario."""
        self.add(self._evaluate(issues[self._starts])[1])

    def add(self, cuts: Cuts) -> None:
        """`cuts` are sorted by leaf."""
        edges = np.searchsorted(cuts.leaf, self._edges)
        for master, first_leaf, (start, stop) in zip(
            self._masters, self._edges, pairwise(edges), strict=False
        ):
            master.add(Cuts(cuts.leaf[start:stop] - first_leaf, cuts.planes[start:stop]))

    def state(self) -> Arrays:
        """The cuts, each under its leaf's first scenario and its number of scenarios."""
        pairs = zip(self._masters, self._edges, strict=False)
        cuts = Cuts.join([master.cuts.shifted(first_leaf) for master, first_leaf in pairs])
        first = self.data.span.start + self._starts[cuts.leaf]
        return Cuts(first, cuts.planes).to_arrays(SAVED_CUTS) | {f"{SAVED_CUTS}.size": self._sizes[cuts.leaf]}

    def load(self, saved: Arrays) -> None:
        """Add those of the saved cuts whose leaves are leaves here too."""
        cuts = Cuts.from_arrays(saved, SAVED_CUTS).shifted(-self.data.span.start)
        leaf = np.minimum(np.searchsorted(self._starts, cuts.leaf), len(self._starts) - 1)
        same = (self._starts[leaf] == cuts.leaf) & (self._sizes[leaf] == saved[f"{SAVED_CUTS}.size"])
        mine = Cuts(leaf, cuts.planes).where(same)
        self.add(mine.where(np.argsort(mine.leaf, kind="stable")))

    def improve(
        self, issues: Floats, shared: Floats, cap: float, accuracy: float
    ) -> tuple[Floats, Floats, Floats]:
        """Optimize each subtree's own issues under its `shared` ones, from the plan `issues`, to `accuracy`.

        Returns the new plan by scenario, each subtree's value under it, and a plane above each subtree's
        optimum. Cuts are taken midway between the master's solution and the best plan, which tames the
        zigzag of plain cutting planes.
        """
        leaf_counts = np.diff(self._edges)
        best = issues[self._starts]
        best[:, : self._shared] = np.repeat(shared, leaf_counts, axis=0)
        lower = self._subtree_means(self._leaf_means(self._replay(best).values()))
        proposal, estimates = best.copy(), np.zeros(len(best))
        upper, planes = np.zeros(len(lower)), np.zeros((len(lower), 2 + self._shared))
        working = np.ones(len(lower), dtype=bool)
        for _ in range(MOST_PASSES):
            for number in np.flatnonzero(working):
                solution = self._masters[number].solve(cap, shared[number])
                self._masters[number].drop_slack_cuts(IDLE_SOLVES_BEFORE_DROP)
                leaves = slice(*self._edges[number : number + 2])
                proposal[leaves, self._shared :], estimates[leaves] = solution.issues, solution.estimates
                upper[number], planes[number] = solution.value, solution.plane

            trial = (best + proposal) / 2
            values, cuts = self._evaluate(trial)
            means = self._subtree_means(values)
            better = np.repeat(means > lower, leaf_counts)
            best[better], lower = trial[better], np.maximum(lower, means)
            violation = estimates - values - np.einsum("ld,ld->l", cuts.planes[:, 2:], proposal - trial)
            self.add(cuts.where((violation > USEFUL_VIOLATION * accuracy) & np.repeat(working, leaf_counts)))
            working = upper - lower > CLOSE_ENOUGH * accuracy
            if (upper - lower - accuracy) @ self.probability <= 0:
                break
        return np.repeat(best, self._sizes, axis=0), lower, planes

    def _replay(self, issues: Floats) -> Replay:
        return replay(self.data, np.repeat(issues, self._sizes, axis=0))

    def _evaluate(self, issues: Floats) -> tuple[Floats, Cuts]:
        run = self._replay(issues)
        values, slopes = self._leaf_means(run.values()), self._leaf_means(run.supergradients())
        return values, Cuts.through(np.arange(len(values)), values, slopes, issues)

    def _leaf_means(self, by_scenario: Floats) -> Floats:
        return np.add.reduceat((by_scenario.T * self._weights).T, self._starts)

    def _subtree_means(self, by_leaf: Floats) -> Floats:
        return np.add.reduceat(by_leaf * self._leaf_probability, self._edges[:-1]) / self.probability

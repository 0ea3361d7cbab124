"""An LP over issues in which cuts stand for concave values."""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.solvers.checkpoint import Arrays
from alm_ph.solvers.highs import Status, indices, new_highs, unsolved
from alm_ph.solvers.share import Share

# A slope below this, relative to the terms that it is the sum of, is rounding.
PRICE_TOLERANCE = 2e-9
EXACT: dict = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
# HiGHS would keep the scale factors of the first cuts for all later ones; these LPs come scaled already.
WARM: dict = {"solver": "simplex", "presolve": "off", "simplex_scale_strategy": 0, **EXACT}
FALLBACKS = {"cold simplex": {"solver": "simplex", **EXACT}, "interior point": {"solver": "ipm", **EXACT}}


@dataclass(frozen=True)
class Cuts:
    """Upper estimates `value[leaf] ≤ plane · (1, working cap, issues along the leaf's path)`."""

    leaf: Ints
    planes: Floats

    @classmethod
    def through(cls, leaf: Ints, values: Floats, slopes: Floats, issues: Floats) -> "Cuts":
        """The planes with these `slopes` that take these `values` at `issues`."""
        intercepts = values - np.einsum("ld,ld->l", slopes, issues)
        return cls(leaf, np.column_stack([intercepts, np.zeros(len(leaf)), slopes]))

    @classmethod
    def join(cls, parts: "list[Cuts]") -> "Cuts":
        return cls(np.concatenate([p.leaf for p in parts]), np.concatenate([p.planes for p in parts]))

    def where(self, kept: np.ndarray) -> "Cuts":
        return Cuts(self.leaf[kept], self.planes[kept])

    def shifted(self, by: int) -> "Cuts":
        return Cuts(self.leaf + by, self.planes)

    def to_arrays(self, name: str) -> Arrays:
        return {f"{name}.leaf": self.leaf, f"{name}.planes": self.planes}

    @classmethod
    def from_arrays(cls, arrays: Arrays, name: str) -> "Cuts":
        return cls(arrays[f"{name}.leaf"], arrays[f"{name}.planes"])


@dataclass(frozen=True)
class MasterSolution:
    """`plane · (1, working cap, given issues)` is `value` here, and bounds the master's value everywhere."""

    value: float
    issues: Floats
    estimates: Floats
    plane: Floats

    @property
    def needs_cap(self) -> bool:
        """Whether the working cap holds the value down, so that it bounds only the capped problem."""
        return bool(self.plane[1] > 0)


class Master:
    """Maximize the probability-weighted mean of its leaves' estimates, in a warm HiGHS.

    A leaf's path starts with `given` issues that the caller sets, and goes on through `columns[leaf]`, which
    lie within `limits`. Few cuts leave the LP unbounded, so a working cap limits every issue too; its
    price is reported, never hidden.
    """

    def __init__(
        self,
        name: str,
        share: Share,
        columns: Ints,
        probability: Floats,
        limits: tuple[Floats, Floats],
        given: int = 0,
    ) -> None:
        self._name, self._unit, self._failure_folder = name, share.unit, share.failure_folder
        self._columns, self._known = columns, 2 + given
        self._issues = int(columns.max(initial=-1)) + 1
        self._least, self._most = np.zeros(self._issues), np.zeros(self._issues)
        self._least[columns], self._most[columns] = limits
        self.cuts = Cuts(np.zeros(0, dtype=np.int64), np.zeros((0, self._known + columns.shape[1])))
        self._idle = np.zeros(0, dtype=np.int64)
        self._point = np.zeros(self._known)
        self._solution: MasterSolution | None = None

        leaves, free = len(probability), np.full(len(probability), np.inf)
        self._highs = new_highs(**WARM)
        self._highs.addVars(self._issues, self._least / self._unit, self._most / self._unit)
        self._highs.addVars(leaves, -free, free)
        # Costs near 1 keep HiGHS's dual tolerance meaningful whatever the number of leaves.
        self._weights = probability / probability.mean()
        self._highs.changeColsCost(leaves, indices(leaves) + self._issues, -self._weights)

    def add(self, cuts: Cuts) -> None:
        count = len(cuts.leaf)
        if count == 0:
            return
        index = np.column_stack([self._columns[cuts.leaf], self._issues + cuts.leaf]).astype(np.int32)
        entries = np.column_stack([-cuts.planes[:, self._known :], np.ones(count)])
        starts = indices(count) * index.shape[1]
        lower, upper = np.full(count, -np.inf), self._row_limits(cuts)
        self._highs.addRows(count, lower, upper, index.size, starts, index.ravel(), entries.ravel())
        self.cuts, self._solution = Cuts.join([self.cuts, cuts]), None
        self._idle = np.concatenate([self._idle, np.zeros(count, dtype=np.int64)])

    def solve(self, cap: float, given: Floats | None = None) -> MasterSolution:
        """Every leaf must have a cut."""
        self._move_to(np.concatenate([[1.0, cap], [] if given is None else given]))
        if self._solution is None:
            self._run()
            self._solution = self._read_solution()
        return self._solution

    def drop_slack_cuts(self, patience: int) -> None:
        """After a solve, forget the slack cuts that had no price in the last `patience` solves."""
        stale = self._idle >= patience
        if stale.sum() * 4 < len(stale):
            return
        _, basic = self._highs.getBasicVariables()
        dropped = np.zeros(len(stale), dtype=bool)
        dropped[-1 - basic[basic < 0]] = True
        dropped &= stale
        self._highs.deleteRows(int(dropped.sum()), np.flatnonzero(dropped).astype(np.int32))
        self.cuts, self._idle = self.cuts.where(~dropped), self._idle[~dropped]

    def _read_solution(self) -> MasterSolution:
        solution, leaves = self._highs.getSolution(), len(self._weights)
        primal = np.array(solution.col_value) * self._unit
        issues, estimates = primal[: self._issues], primal[self._issues :]
        duals = np.maximum(-np.array(solution.row_dual), 0)
        self._idle = np.where(duals > 0, 0, self._idle + 1)
        plane = self._certificate(duals, issues, estimates) / leaves
        issues = np.clip(issues, self._least, self._most)
        return MasterSolution(float(plane @ self._point), issues[self._columns], estimates, plane)

    def _certificate(self, duals: Floats, issues: Floats, estimates: Floats) -> Floats:
        """The cuts added up with weights `duals`, and maximized over each issue's range.

        HiGHS's own objective is no safe bound: a slope within its tolerance, times an issue left at the far
        cap, can put it 1e-5 too low.
        """
        priced = self.cuts.where(duals > 0)
        weighted = priced.planes * duals[duals > 0, None]
        plane = weighted[:, : self._known].sum(axis=0)
        unmatched = self._weights - np.bincount(priced.leaf, duals[duals > 0], len(self._weights))
        columns, slopes = self._columns[priced.leaf].ravel(), weighted[:, self._known :].ravel()
        gain = np.bincount(columns, slopes, self._issues)
        rising = gain > PRICE_TOLERANCE * (1 + np.bincount(columns, np.abs(slopes), self._issues))
        at_cap = rising & (self._most > self._point[1])
        best = np.where(rising, self._most, np.where(gain > 0, issues, self._least))
        plane[0] += gain[~at_cap] @ best[~at_cap] + unmatched @ estimates
        plane[1] += gain[at_cap].sum()
        return plane

    def _row_limits(self, cuts: Cuts) -> Floats:
        return cuts.planes[:, : self._known] @ self._point / self._unit

    def _move_to(self, point: Floats) -> None:
        previous, self._point = self._point, point
        if point[1] != previous[1]:
            least, most = self._least / self._unit, np.minimum(self._most, point[1]) / self._unit
            self._highs.changeColsBounds(self._issues, indices(self._issues), least, most)
        if (point != previous).any():
            rows, self._solution = len(self._idle), None
            self._highs.changeRowsBounds(
                rows, indices(rows), np.full(rows, -np.inf), self._row_limits(self.cuts)
            )

    def _run(self) -> None:
        self._highs.run()
        if self._highs.getModelStatus() == Status.kOptimal:
            return
        outcomes = []
        for name, options in FALLBACKS.items():
            fresh = new_highs(**options)
            fresh.passModel(self._highs.getLp())
            fresh.run()
            if fresh.getModelStatus() == Status.kOptimal:
                self._highs = fresh
                fresh.setOptionValue("solver", "simplex")
                return
            outcomes.append(f"{name}: {fresh.modelStatusToString(fresh.getModelStatus())}")
        raise unsolved(self._highs, self._name, outcomes, self._failure_folder)


def top_master(share: Share, limits: tuple[Floats, Floats]) -> Master:
    """The master over the shared years, with a leaf for each subtree. `limits` run along a path."""
    columns = share.shared_columns(limits[0].shape[-1] // max(share.layout.shared_years, 1))
    return Master("top-master", share, columns, share.subtree_probabilities(), limits)

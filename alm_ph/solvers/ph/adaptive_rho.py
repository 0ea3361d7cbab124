"""An mpi-sppy extension that chooses rho, adapts it node by node, and over-relaxes each step."""

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.solvers.ph.core import CompiledPH, Extension
from alm_ph.solvers.run.checkpoint import Arrays

RELAXATION = 1.6
# A node's rho moves only when its residuals are this far out of balance, and by at most this factor. The
# factor fades with the iterations, since PH converges only once rho settles.
IMBALANCE = 2.0
MOST_CHANGE = 2.0
ITERATIONS_TO_FADE = 40
MOST_DRIFT = 1e5
NEGLIGIBLE_RESIDUAL = 1e-6
# A floor on the marginal value of an issue, without which its rho could vanish.
LEAST_MARGINAL_VALUE = 1e-2
SAVED = ("W", "xbars", "rho")


class Steering(Extension):
    opt: CompiledPH

    def pre_iter0(self) -> None:
        """The proximal term is on from the start, because a bundle that knows its future may be unbounded."""
        ph = self.opt
        options = self.opt.run.options
        self.nodes = ph.nodes
        resumed = ph.run.checkpoints.resumed
        is_ours = options.rho is None and not ph.extension_sets_rho
        self._adaptive = is_ours if options.adaptive_rho is None else options.adaptive_rho
        # A fixed rho asks for textbook PH. Extensions need its steps too: they take `xbars` for the averages.
        self._relaxation = RELAXATION if self._adaptive and not options.runs_extensions else 1.0
        first = self._first_rho() if options.rho is None else options.rho
        self._first = np.broadcast_to(first, (len(ph.subproblems), ph.nonant_length))
        ph.set("rho", self._first)
        ph.set("xbars", ph.incumbent_issues())
        mine = ph.problem.subtrees
        is_given = options.rho is not None and not self._adaptive and not ph.extension_sets_rho
        for name in SAVED:
            if name in resumed and not (name == "rho" and is_given):
                ph.set(name, resumed[name][mine.start : mine.stop])
        self._centre = ph.get("xbars")
        self._cold = "W" not in resumed
        ph.reenable_W_and_prox()

    def miditer(self) -> None:
        """Runs after mpi-sppy has averaged the issues and updated W."""
        ph = self.opt
        self.average = ph.get("xbars")
        rho = ph.get("rho")
        spread = ph.hedged_issues() - self.average
        move = self.average - self._centre
        self.details = {
            "primal_residual": self.nodes.norm(spread),
            "dual_residual": self.nodes.norm(rho * move),
            "rho": float(np.exp(self.nodes.expectation(np.log(rho).mean(axis=1)))),
        }
        self._centre = self.average
        if not self._cold:
            self._centre = self.average + (self._relaxation - 1) * move
            ph.set("xbars", self._centre)
            ph.set("W", ph.get("W") + (self._relaxation - 1) * rho * spread)
            if self._adaptive:
                ph.set("rho", self._balanced(rho, spread, move))
        self._cold = False

    def state(self) -> Arrays:
        return {name: self.opt.get(name) for name in SAVED}

    def _first_rho(self) -> Floats:
        """For each year, the typical marginal value of an issue over the typical size of one."""
        problem = self.opt.problem
        leaves = self.opt.problem.leaves
        numbers = self.opt.problem.coefficients
        squares = np.zeros(numbers.decisions)
        for _, replay in leaves.replays(leaves.least_plan()):
            squares += replay.supergradients() ** 2 @ replay.coefficients.probability
        totals = problem.ranks.sum(squares).reshape(numbers.detailed_years, -1).sum(axis=1)
        by_year = np.sqrt(totals / max(numbers.menu.per_year, 1))[: self.nodes.years]
        by_issue = np.repeat(np.maximum(by_year, LEAST_MARGINAL_VALUE), self.nodes.per_node)
        return by_issue * problem.unit / problem.typical_issue

    def _balanced(self, rho: Floats, spread: Floats, move: Floats) -> Floats:
        """Raise rho where bundles disagree, and lower it where they agree but their average still creeps.

        It stays equal among the bundles of a node, which keeps the multipliers' mean at zero.
        """
        disagreement, creep = (self.nodes.node_norms(part) + NEGLIGIBLE_RESIDUAL for part in (spread, move))
        factor = np.sqrt(disagreement / creep)
        most = MOST_CHANGE ** (1 / (1 + self.opt.run.iterations / ITERATIONS_TO_FADE))
        factor = np.where(np.maximum(factor, 1 / factor) > IMBALANCE, np.clip(factor, 1 / most, most), 1)
        return np.clip(rho * factor, self._first / MOST_DRIFT, self._first * MOST_DRIFT)

"""What ends each PH iteration: look for a better plan, tighten the bound, and stop at a proven gap."""

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.solvers.engines.certificate import Solution
from alm_ph.solvers.ph.adaptive_rho import Steering
from alm_ph.solvers.ph.bound import LagrangianBound
from alm_ph.solvers.ph.core import CompiledPH
from alm_ph.solvers.ph.plans import PlanFinder

# isort: split
from mpisppy.convergers.converger import Converger

# Lagrangian solves cost as much as an iteration, so they are skipped while the gap keeps halving. Otherwise
# they are made at every third review, and sooner when they could end the run.
REVIEWS_BETWEEN_PROOFS = 3
# An iteration in batches costs far less than a review. So after iteration n, the next review waits for
# n × SPACING iterations, and it uses the multipliers of SAMPLES_PER_REVIEW of them.
SPACING = 1 / 16
SAMPLES_PER_REVIEW = 3


class ProvenGap(Converger):
    """Every iteration offers a plan. A review also mixes the multipliers into a bound, and polishes."""

    def __init__(self, ph: CompiledPH, plans: PlanFinder) -> None:
        super().__init__(ph)
        self._ph = ph
        self._run = ph.run
        self._plans = plans
        self._bound = LagrangianBound(ph)
        self._steering: Steering = ph.extobject.extdict[Steering.__name__]
        self._since_proof = 0
        self._retries = 0
        self._is_batched = all(ph.problem.ranks.gather_all(ph.batches.are_used))
        self._until_review = self._spacing = 0
        ph.run.checkpoints.method_state = lambda: self._steering.state() | self._bound.state() | plans.state()

    def is_converged(self) -> bool:
        average = self._steering.average
        if self._until_review == 0:
            self._review(average)
            if self._is_batched:
                self._until_review = self._spacing = int(SPACING * self._ph._PHIter)
        else:
            self._plans.after_iteration(average, thorough=False)
            if self._until_review % (self._spacing // SAMPLES_PER_REVIEW + 1) == 0:
                self._bound.collect(self._ph.solutions)
            self._until_review -= 1
        self._plans.refuse_if_hopeless(average)
        return self._run.end_iteration(self._steering.details | self._costs())

    def _review(self, average: Floats) -> None:
        bracket = self._run.bracket
        width_before, bound_before = bracket.width, bracket.bound
        self._since_proof += 1
        due = self._since_proof >= REVIEWS_BETWEEN_PROOFS
        self._plans.after_iteration(average, thorough=due)
        self._learn(self._ph.solutions)
        if self._run.options.polish and not bracket.is_closed:
            self._plans.polish(average, self._bound)

        # Lagrangian solves are never batched, so beside batches they are a last resort.
        closing = bracket.width < width_before / 2 or (self._is_batched and bracket.bound < bound_before)
        if bracket.is_closed or closing:
            return
        if due or (self._since_proof > 1 and self._proof_is_near()):
            self._learn(self._bound.solve_lagrangian())
            self._since_proof = 0

    def _learn(self, solutions: list[Solution]) -> None:
        self._bound.update(solutions)
        if self._bound.is_proven:
            self._plans.after_bound(self._bound.proposal)

    def _proof_is_near(self) -> bool:
        """Whether L(W) could close the gap. It is at least the Lagrangian's value at the current issues."""
        ph = self._ph
        bracket = self._run.bracket
        values = np.array([found.value for found in ph.solutions])
        least = ph.nodes.expectation(values - (ph.get("W") * ph.hedged_issues()).sum(axis=1))
        return least * ph.unit - bracket.objective <= bracket.tolerance

    def _costs(self) -> dict[str, float]:
        """This iteration's work, summed over the ranks."""
        ph = self._ph
        bound = self._bound
        retries = self._run.tally.retries
        costs = {
            "subproblem_seconds": ph.solve_seconds,
            "master_seconds": bound.seconds,
            "message_bytes": bound.message_bytes + 2 * ph.hedged_issues().nbytes,
            "retries": retries - self._retries,
        }
        ph.solve_seconds = bound.seconds = bound.message_bytes = 0
        self._retries = retries
        totals = ph.problem.ranks.sum(np.array([*costs.values()], dtype=float))
        return dict(zip(costs, totals.tolist(), strict=True))

"""`--method ph`: progressive hedging, stopped by a proven gap."""

import numpy as np

from alm_ph.errors import InputError
from alm_ph.formulation.bundles import no_garbage_collection
from alm_ph.solvers.engines import Solution
from alm_ph.solvers.ph_bound import LagrangianBound
from alm_ph.solvers.ph_build import build_subproblems
from alm_ph.solvers.ph_core import CompiledPH
from alm_ph.solvers.ph_plans import offer_replayed, offer_solved, refuse_ray
from alm_ph.solvers.ph_polish import Polish
from alm_ph.solvers.ph_steering import Steering
from alm_ph.solvers.pyomo_engine import require_installed
from alm_ph.solvers.tracker import Tracker
from alm_ph.solvers.unbounded import no_optimum, require_bounded

# isort: split
from mpisppy.convergers.converger import Converger
from mpisppy.extensions.extension import Extension

# Lagrangian solves cost as much as an iteration, so they wait while the gap halves without them. Otherwise
# they are made this often, and sooner when they could end the run.
ITERATIONS_BETWEEN_PROOFS = 3
ITERATIONS_BETWEEN_RAY_CHECKS = 10


class Preparation(Extension):
    """What must be settled before the first solve, once every rank has its subproblems."""

    opt: CompiledPH

    def pre_iter0(self) -> None:
        ph = self.opt
        ph.tracker.facts["build_seconds"] = ph.tracker.seconds
        if ph.tracker.options.customize is None:
            return
        nodes = _steering(ph).nodes
        lower = nodes.largest(np.array([sub.lower for sub in ph.subproblems]))
        upper = -nodes.largest(-np.array([sub.upper for sub in ph.subproblems]))
        if nodes.expectation((lower > upper).any(axis=1).astype(float)) > 0:
            raise no_optimum("the issues at a shared node", "infeasible", customized=True)
        for sub, least, most in zip(ph.subproblems, lower, upper, strict=True):
            sub.lower, sub.upper = least, most
        refuse_ray(ph, nodes, np.zeros_like(lower))


class ProvenGap(Converger):
    def __init__(self, ph: CompiledPH) -> None:
        super().__init__(ph)
        self._ph, self._steering, self._bound = ph, _steering(ph), LagrangianBound(ph)
        self._polish = Polish(ph, self._steering, self._bound)
        self._since_proof = 0
        self._earlier_average = np.zeros(())
        ph.tracker.method_state = lambda: self._steering.state() | self._bound.state()

    def is_converged(self) -> bool:
        ph, tracker, steering = self._ph, self._ph.tracker, self._steering
        customized, gap_before = tracker.options.customize is not None, tracker.bound - tracker.objective
        self._since_proof += 1
        due = self._since_proof >= ITERATIONS_BETWEEN_PROOFS
        if not customized:
            offer_replayed(ph, steering.average)
        elif due or not tracker.has_plan:
            offer_solved(ph, steering.nodes, steering.average)
        self._learn(ph.solutions)
        if tracker.options.polish and not tracker.gap_is_closed:
            self._polish.run()

        closing = tracker.bound - tracker.objective < gap_before / 2
        if not (tracker.gap_is_closed or closing) and (
            due or (self._since_proof > 1 and self._proof_is_near())
        ):
            self._learn(self._bound.solve_lagrangian())
            self._since_proof = 0
        if (
            customized
            and tracker.bound == np.inf
            and (tracker.iterations + 1) % ITERATIONS_BETWEEN_RAY_CHECKS == 0
        ):
            refuse_ray(ph, steering.nodes, steering.average - self._earlier_average)
            self._earlier_average = steering.average
        return tracker.end_iteration(steering.details | self._costs())

    def _learn(self, solutions: list[Solution]) -> None:
        self._bound.update(solutions)
        if self._bound.is_proven and self._ph.tracker.options.customize is None:
            offer_replayed(self._ph, self._bound.proposal)

    def _proof_is_near(self) -> bool:
        """L(W) is at least the Lagrangian at the current issues, so that must be near the plan first."""
        ph = self._ph
        values = np.array([found.value for found in ph.solutions])
        least = self._steering.nodes.expectation(values - (ph.get("W") * ph.hedged_issues()).sum(axis=1))
        return least * ph.tracker.share.unit - ph.tracker.objective <= ph.tracker.tolerance

    def _costs(self) -> dict[str, float]:
        """This iteration's work, summed over the ranks."""
        ph, bound, ranks = self._ph, self._bound, self._ph.tracker.share.ranks
        averaged = 2 * ph.hedged_issues().nbytes
        costs = {
            "subproblem_seconds": ph.solve_seconds,
            "master_seconds": bound.seconds,
            "message_bytes": bound.message_bytes + averaged,
            "retries": sum(sub.retries for sub in ph.subproblems),
        }
        ph.solve_seconds, bound.seconds, bound.message_bytes = 0.0, 0.0, 0
        for sub in ph.subproblems:
            sub.retries = 0
        return dict(zip(costs, ranks.sum(np.array([*costs.values()], dtype=float)).tolist(), strict=True))


def _steering(ph: CompiledPH) -> Steering:
    return ph.extobject.extdict[Steering.__name__]


def solve_ph(tracker: Tracker) -> None:
    options = tracker.options
    if options.solver:
        require_installed(options.solver)
    extensions = [Steering, Preparation, *options.extensions]
    for place, extension in enumerate(extensions):
        if not issubclass(extension, Extension):
            raise InputError(
                f"extensions: {extension.__name__} is no mpi-sppy Extension, which is what ph takes"
            )
        if extension.__name__ in [earlier.__name__ for earlier in extensions[:place]]:
            raise InputError(
                f"extensions: the name {extension.__name__} is taken, and mpi-sppy keeps one of each"
            )
    if options.customize is None:
        require_bounded(tracker.share)
    if tracker.start():
        return
    with no_garbage_collection():
        if (built := build_subproblems(tracker)) is None:
            return
        ph = CompiledPH(tracker, built, extensions, ProvenGap)
        ph.ph_main(finalize=bool(options.extensions))
    ph.free_communicators()

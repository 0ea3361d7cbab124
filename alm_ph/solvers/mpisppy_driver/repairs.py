"""Repairs that mpi-sppy's algorithms need for this model. This file overrides their private methods."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from alm_ph.solvers.formulation.mpisppy_tree import FewCommunicators


class TrueBounds:
    """A mixin that keeps a Lagrangian bound valid, or else makes it infinite.

    Without it, an unbounded scenario ends PH in iteration 0, and later leaves a stale bound in the sum.
    """

    largest_issue: float
    local_scenarios: dict[str, Any]
    comms: dict[str, Any]

    def solve_one(self: Any, solver_options: Any, k: str, s: Any, **options: Any) -> Any:
        # MPICH lets another cylinder read this rank's buffers only while this rank is in an MPI call.
        self.mpicomm.Iprobe()
        # After 0.14, a spoke may ask for no solution. Below, that would be taken for an unbounded scenario.
        options.pop("outer_bound_only", None)
        solve = super().solve_one  # type: ignore[misc]
        seconds = solve(solver_options, k, s, **options | {"gripe": False})
        record = s._mpisppy_data
        if record.solution_available:
            return seconds
        # FWPH points `nonant_indices` at its QP's variables, and keeps the LP's in `nonant_vars`.
        issues = getattr(record, "nonant_vars", record.nonant_indices).values()
        unlimited = [issue for issue in issues if issue.ub is None]
        for issue in unlimited:
            issue.setub(self.largest_issue)
        seconds += solve(solver_options, k, s, **options)
        for issue in unlimited:
            issue.setub(None)
        record.outer_bound = math.inf
        return seconds

    def W_from_flat_list(self, flat_list: Any) -> None:
        """Centre the multipliers. A bound needs a mean of zero at each node, which APH does not ensure."""
        prices = np.array(flat_list)
        members = defaultdict(list)
        start = 0
        for model in self.local_scenarios.values():
            for node in model._mpisppy_node_list:
                stop = start + len(node.nonant_vardata_list)
                members[node.name].append((model._mpisppy_probability / node.uncond_prob, slice(start, stop)))
                start = stop
        for name, parts in members.items():
            mean = self.comms[name].allreduce(sum(share * prices[place] for share, place in parts))
            for _, place in parts:
                prices[place] -= mean
        super().W_from_flat_list(prices.tolist())  # type: ignore[misc]


class RepairedAPH:
    """A mixin for APH, which assumes a minimization, and waits for ever if its thread raises."""

    def APH_main(self: Any, *arguments: Any, **options: Any) -> Any:
        self._own_objectives = {name: objective.expr for name, objective in self.saved_objectives.items()}
        self._error = None
        outcome = super().APH_main(*arguments, **options)  # type: ignore[misc]
        if self._error is not None:
            raise self._error
        return outcome

    def Iter0(self: Any) -> Any:
        """APH has just added its terms to each objective. A maximization must subtract them."""
        for name, objective in self.saved_objectives.items():
            objective.expr = 2 * self._own_objectives[name] - objective.expr
        return super().Iter0()  # type: ignore[misc]

    def APH_iterk(self: Any, spcomm: Any) -> None:
        try:
            super().APH_iterk(spcomm)  # type: ignore[misc]
        except Exception as error:
            self._error = error
            self.synchronizer.quitting = 1


def repaired(algorithm: type, largest_issue: float) -> type:
    """A subclass of one of mpi-sppy's algorithms that copes with large trees and unbounded scenarios.

    An unbounded scenario is solved again with issues up to `largest_issue`, to give the algorithm an iterate.
    """
    bases: tuple[type, ...] = (TrueBounds, FewCommunicators, algorithm)
    if algorithm.__name__ == "APH":
        bases = (RepairedAPH, *bases)
    return type(algorithm.__name__, bases, {"largest_issue": largest_issue})

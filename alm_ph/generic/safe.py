"""mpi-sppy's algorithms, made fit for this model. This file overrides their private methods."""

import math
from typing import Any

import numpy as np

from alm_ph.formulation.mpisppy_tree import FewCommunicators


class TrueBounds:
    """A mixin under which a Lagrangian bound is either true or infinite.

    As shipped, a scenario that is unbounded alone ends PH's iteration 0, and leaves a stale bound in the sum.
    """

    largest_issue: float
    local_scenarios: dict[str, Any]
    comms: dict[str, Any]
    mpicomm: Any

    def solve_one(self: Any, solver_options: Any, k: str, s: Any, **options: Any) -> Any:
        # MPICH lets another cylinder read this rank's buffers only while this rank is in an MPI call.
        self.mpicomm.Iprobe()
        solve = super().solve_one  # type: ignore[misc]
        outcome = solve(solver_options, k, s, **options | {"gripe": False})
        if not s._mpisppy_data.solution_available:
            unlimited = [issue for issue in s._mpisppy_data.nonant_indices.values() if issue.ub is None]
            for issue in unlimited:
                issue.setub(self.largest_issue)
            outcome = solve(solver_options, k, s, **options)
            for issue in unlimited:
                issue.setub(None)
            s._mpisppy_data.outer_bound = math.inf
        return outcome

    def W_from_flat_list(self, flat_list: Any) -> None:
        """A bound needs multipliers with mean zero at each node, which APH's ranks need not send."""
        prices, members, start = np.array(flat_list), dict[str, list[tuple[float, slice]]](), 0
        for model in self.local_scenarios.values():
            for node in model._mpisppy_node_list:
                place = slice(start, start := start + len(node.nonant_vardata_list))
                members.setdefault(node.name, []).append(
                    (model._mpisppy_probability / node.uncond_prob, place)
                )
        for name, parts in members.items():
            mean = self.comms[name].allreduce(sum(share * prices[place] for share, place in parts))
            for _, place in parts:
                prices[place] -= mean
        super().W_from_flat_list(prices.tolist())  # type: ignore[misc]


class RepairedAPH:
    """A mixin for APH, which takes every objective for a cost, and waits for ever if its thread raises."""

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
            self._error, self.synchronizer.quitting = error, 1


REPAIRS = {"APH": (RepairedAPH,)}


def made_safe(algorithm: type, largest_issue: float) -> type:
    """One of mpi-sppy's own algorithms, able to meet large trees and scenarios that are unbounded alone.

    Such a scenario is solved again with issues up to `largest_issue`, to give the algorithm an iterate.
    """
    bases = (*REPAIRS.get(algorithm.__name__, ()), TrueBounds, FewCommunicators, algorithm)
    return type(algorithm.__name__, bases, {"largest_issue": largest_issue})

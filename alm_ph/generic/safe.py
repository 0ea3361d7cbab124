"""mpi-sppy's algorithms, made fit for this model. This file overrides their private methods."""

import math
from typing import Any

from alm_ph.formulation.mpisppy_tree import FewCommunicators


def made_safe(algorithm: type, largest_issue: float) -> type:
    """One of mpi-sppy's own algorithms, able to meet large trees and scenarios that are unbounded alone.

    As shipped, such a scenario ends PH's iteration 0, and leaves its last bound in the Lagrangian sum.
    """

    def solve_one(self: Any, solver_options: Any, k: str, s: Any, **options: Any) -> Any:
        solve = super(safe, self).solve_one
        outcome = solve(solver_options, k, s, **options | {"gripe": False})
        if not s._mpisppy_data.solution_available:
            unlimited = [issue for issue in s._mpisppy_data.nonant_indices.values() if issue.ub is None]
            for issue in unlimited:
                issue.setub(largest_issue)
            outcome = solve(solver_options, k, s, **options)
            for issue in unlimited:
                issue.setub(None)
            s._mpisppy_data.outer_bound = math.inf
        return outcome

    safe: Any = type(algorithm.__name__, (FewCommunicators, algorithm), {"solve_one": solve_one})
    return safe

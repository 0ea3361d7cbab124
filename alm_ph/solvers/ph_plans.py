"""From PH's iterates, which disagree at shared nodes, to non-anticipative plans and their values."""

from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.solvers.engines import Solution, Unsolved
from alm_ph.solvers.ph_core import CompiledPH
from alm_ph.solvers.ph_nodes import SharedNodes
from alm_ph.solvers.subproblem import Subproblem, hedged_part
from alm_ph.solvers.unbounded import LEAST_GAIN, blame

# PH circles the optimum, so a point between the best plan and a new one is often better than both.
STEPS = (1.0, 0.5, 0.25, 0.1, 0.03)
# As a share of a typical amount: what an interior-point solver leaves where it means 0.
DUST = 1e-6


def offer_replayed(ph: CompiledPH, hedged: Floats) -> None:
    """The plan with `hedged` in the shared years and each bundle's own later issues, priced by the replay."""
    tracker, share = ph.tracker, ph.tracker.share
    plan = _issues(ph, ph.solutions)
    plan[:, : hedged.shape[1]] = np.repeat(hedged, [len(bundle.issues) for bundle in ph.bundles], axis=0)
    plan, best = np.where(plan < DUST, 0, plan) * share.unit, tracker.issues
    for step in STEPS:
        mixed = np.clip((1 - step) * best + step * plan, share.data.least_issue, share.data.most_issue)
        tracker.offer_plan(share.price(mixed), mixed)


def offer_solved(ph: CompiledPH, nodes: SharedNodes, hedged: Floats) -> list[Solution] | None:
    """For a customized model: a plan near `hedged`, priced by solving with its shared issues fixed."""
    share = ph.tracker.share
    if solutions := _dive(ph.subproblems, nodes, hedged, ph.get("W"), ph.get("rho")):
        value = nodes.expectation(np.array([found.value for found in solutions])) * share.unit
        short = np.vstack(
            [found.x[bundle.short_issues] for bundle, found in zip(ph.bundles, solutions, strict=True)]
        )
        ph.tracker.offer_plan(value, _issues(ph, solutions) * share.unit, np.maximum(short.T, 0) * share.unit)
    return solutions


def best_hedged(ph: CompiledPH, nodes: SharedNodes) -> Floats:
    """The shared issues of the best plan so far."""
    tracker, share = ph.tracker, ph.tracker.share
    bundles = len(share.subtrees)
    issues = share.shared_issues(tracker.issues).reshape(bundles, nodes.years, share.data.long_bonds)
    if tracker.short_issues is not None:
        first = share.layout.local_starts(share.ranks.index)[:-1]
        issues = np.dstack([issues, tracker.short_issues[: nodes.years, first].T])
    return issues.reshape(bundles, -1) / share.unit


def _issues(ph: CompiledPH, solutions: Sequence[Solution]) -> Floats:
    return np.vstack([bundle.plan(found.x) for bundle, found in zip(ph.bundles, solutions, strict=True)])


def refuse_ray(ph: CompiledPH, nodes: SharedNodes, direction: Floats) -> None:
    """For a customized model: raise `Unbounded` if it gains without limit along or near `direction`."""
    share, solver = ph.tracker.share, ph.tracker.options.solver
    far = [
        Subproblem(
            f"{sub.name}-far",
            bundle.far_field(),
            sub.hedged,
            len(bundle.issues),
            solver,
            share.failure_folder,
        )
        for bundle, sub in zip(ph.bundles, ph.subproblems, strict=True)
    ]
    largest = max(share.ranks.gather_all(float(direction.max())))
    scaled = np.clip(direction / max(largest, 1.0), 0, np.array([sub.upper for sub in far]))
    solutions = _dive(far, nodes, scaled, ph.get("W"), ph.get("rho"))
    # An interior-point solution is only this accurate.
    if solutions and nodes.expectation(np.array([found.value for found in solutions])) > 1e3 * LEAST_GAIN:
        raise blame(share, _issues(ph, solutions), customized=True)


def _dive(
    subproblems: Sequence[Subproblem], nodes: SharedNodes, centre: Floats, price: Floats, rho: Floats
) -> list[Solution] | None:
    """Fix the shared years one after another at the bundles' average. None if a bundle turns infeasible.

    Averages over different years' nodes need not fit together. Those of one year do, once the earlier years
    are fixed, because the feasible set is convex.
    """
    lower, upper = (np.array([getattr(sub, side) for sub in subproblems]) for side in ("lower", "upper"))
    solutions: list[Solution] = []
    for year in range(nodes.years):
        fixed = slice(year * nodes.per_node, (year + 1) * nodes.per_node)
        lower[:, fixed] = upper[:, fixed] = np.clip(centre, lower, upper)[:, fixed]
        free, solutions = lower < upper, []
        try:
            for i, sub in enumerate(subproblems):
                pull = {"price": price[i] * free[i], "rho": rho[i] * free[i], "centre": centre[i]}
                terms = sub.terms(lower=lower[i].copy(), upper=upper[i].copy(), **pull)
                solutions.append(sub.solve(terms, expected=lambda failure: True))
        except Unsolved:
            solutions = []
        if nodes.expectation(np.full(len(subproblems), float(not solutions))) > 0:
            return None
        centre = nodes.mean(hedged_part(subproblems, solutions))
    return solutions

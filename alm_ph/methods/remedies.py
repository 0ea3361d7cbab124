"""What a user can do about an unbounded case."""

import numpy as np

from alm_ph.case import Case
from alm_ph.tree import Shape


def remedies(case: Case, shape: Shape, year: int, node: int, bond: str) -> str:
    """A sentence with the remedies that apply when `bond` gains without limit at that node."""
    key = case.menu.key_of(bond)
    objective = case.objective
    # Debt that is held as cash adds as much to assets, so it never breaks a target of 1.
    penalized = any(
        target < 1 and penalty
        for target, penalty in zip(objective.leverage_targets, objective.leverage_penalties, strict=True)
    )
    found = [
        f"Cap the {key.partition('.')[0]} ({key}.max_issue)",
        "raise the leverage penalty (objective.leverage_penalties)"
        if penalized
        else "add a leverage penalty on a target below 1 (objective.leverage_targets and leverage_penalties)",
    ]
    if shape.is_sampled:
        has_table = case.scenarios.file is not None
        found.append("add paths to the table" if has_table else "sample more paths (scenarios.paths)")
        if shape.node_count(year) > 1:
            found.append("lower scenarios.max_nodes")
    elif np.ptp(shape.node_of(year + 1)[shape.node_of(year) == node]) == 0:
        found.append(f"add branching in year {year + 1}, which this node knows in advance")
    return f"{', '.join(found[:-1])}, or {found[-1]}."

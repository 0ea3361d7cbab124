"""Today's issues, fixed by the user."""

import math
from collections.abc import Mapping
from dataclasses import replace

from alm_ph.case import Case
from alm_ph.debt.coefficients import Coefficients
from alm_ph.debt.sizes import with_choices
from alm_ph.errors import InputError, did_you_mean

# A proposal that was copied from a result may miss the minimum cash by its rounding.
ROUNDING = 1e-9


def check_proposal(case: Case, issues: Mapping[str, float]) -> dict[str, float]:
    """The proposal with every long bond in it."""
    bonds, faults = {bond.name: bond for bond in case.bond}, []
    for name, amount in issues.items():
        if name not in bonds:
            faults.append(f"issue of '{name}': no such bond; {did_you_mean(name, bonds)}")
        elif not (math.isfinite(amount) and amount >= 0):
            faults.append(f"issue of '{name}': expected an amount of 0 or more, got {amount}")
        elif (most := bonds[name].max_issue) is not None and amount > most:
            faults.append(f"issue of '{name}': {amount:g} is above its max_issue of {most:g}")
        elif 0 < amount < (least := bonds[name].min_issue):
            faults.append(
                f"issue of '{name}': {amount:.10g} is below its min_issue; expected 0, or {least:g} or more"
            )
    if faults:
        raise InputError(*faults)
    return {bond.name: 0.0 for bond in case.long_bonds} | {name: float(x) for name, x in issues.items()}


def with_first_stage(coefficients: Coefficients, case: Case, issues: Mapping[str, float]) -> Coefficients:
    """A fixed short issue becomes the minimum cash of year 0 that makes the short bond's rule issue it."""
    if not issues:
        return coefficients
    least, most, floor = (
        coefficients.least_issue.copy(),
        coefficients.most_issue.copy(),
        coefficients.minimum_cash.copy(),
    )
    least[: coefficients.long_bonds] = most[: coefficients.long_bonds] = [
        issues[bond.name] for bond in case.long_bonds
    ]
    short = case.short_bond.name
    if short in issues:
        raised = sum((1 - bond.fee) * issues[bond.name] for bond in case.bond)
        cash = float(coefficients.inflow[0, 0]) + raised
        if cash < floor[0] - ROUNDING * (raised + floor[0]):
            raise InputError(
                f"the proposal leaves cash of {cash:.10g} in year 0, {floor[0] - cash:.6g} below the "
                f"minimum. Issue more, or leave '{short}' out so that it covers the rest."
            )
        floor[0] = max(floor[0], cash)
    return replace(with_choices(coefficients), least_issue=least, most_issue=most, minimum_cash=floor)

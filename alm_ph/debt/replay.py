"""Pricing a plan of long issues without a solver.

The short bond always lifts cash exactly to its minimum. That is optimal while the one-year yield is at least
the cash return, the minimum is not negative and the leverage targets lie in [0, 1], which the input checks
require. So any non-negative plan is feasible, and each scenario's value is concave in its issues.
"""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.debt.coefficients import CASH, VALUE, Coefficients


@dataclass(frozen=True)
class Replay:
    """A plan's outcome. Series are indexed [year 0..T−1, scenario]."""

    coefficients: Coefficients
    cash: Floats
    short_debt: Floats
    debt: Floats
    assets: Floats
    terminal_cash: Floats

    def values(self) -> Floats:
        """C⁺ − p C⁻, less the leverage penalties, for each scenario (paper 4.1.4)."""
        return self.terminal_cash * self._terminal_slope() - self.leverage_penalties()

    def leverage_penalties(self) -> Floats:
        """Σ θ[k] Σ [D[t] − γ[k] A[t]]⁺, each year's compounded to T."""
        total = np.zeros_like(self.terminal_cash)
        for target, penalty in self.coefficients.leverage_terms:
            excess = np.maximum(self.debt - target * self.assets, 0)
            total += penalty * np.einsum("ts,ts->s", excess, self.coefficients.compounding)
        return total

    def supergradients(self) -> Floats:
        """A supergradient of each scenario's value, indexed [scenario, decision], by one backward pass."""
        data = self.coefficients
        debt_cost, asset_gain = np.zeros_like(self.debt), np.zeros_like(self.debt)
        for target, penalty in data.leverage_terms:
            over = self.debt > target * self.assets
            debt_cost += penalty * over
            asset_gain += target * penalty * over
        # One more unit of cash repays short debt if there is any, and is saved otherwise.
        borrowing = self.short_debt > 0
        growth = np.where(borrowing, data.short_growth, data.cash_growth)
        cash_worth = np.empty((data.years + 1, len(data.span)))
        cash_worth[:-1] = np.where(borrowing, debt_cost, asset_gain) * data.compounding
        cash_worth[-1] = self._terminal_slope()
        for year in reversed(range(data.years)):
            cash_worth[year] += growth[year] * cash_worth[year + 1]

        scenarios, _, active, decisions = data.per_unit.shape
        worth = np.zeros((scenarios, 2, active))
        worth[:, CASH] = cash_worth[:active].T
        worth[:, VALUE, :-1] = -(debt_cost[: active - 1] * data.compounding[: active - 1]).T
        rows = data.per_unit.reshape(scenarios, 2 * active, decisions)
        return (worth.reshape(scenarios, 1, 2 * active) @ rows)[:, 0]

    def _terminal_slope(self) -> Floats:
        return np.where(self.terminal_cash < 0, self.coefficients.objective.insolvency_penalty, 1.0)


def replay(data: Coefficients, issues: Floats, short_issues: Floats | None = None) -> Replay:
    """Run the long `issues`, indexed [scenario, decision], forward through the cash balance (paper 4.1.3).

    `short_issues`, indexed [year, scenario], replaces the short bond's rule, for customized models.
    """
    scenarios, _, active, decisions = data.per_unit.shape
    rows = data.per_unit.reshape(scenarios, 2 * active, decisions)
    effects = (rows @ issues[:, :, None]).reshape(scenarios, 2, active)

    before_short = data.inflow.copy()
    before_short[:active] += effects[:, CASH].T
    cash, short = np.empty_like(data.cash_growth), np.empty_like(data.cash_growth)
    for year, floor in enumerate(data.minimum_cash):
        if short_issues is None:
            np.maximum(before_short[year], floor, out=cash[year])
        else:
            np.add(before_short[year], short_issues[year], out=cash[year])
        np.subtract(cash[year], before_short[year], out=short[year])
        before_short[year + 1] += data.cash_growth[year] * cash[year] - data.short_growth[year] * short[year]

    debt = data.existing_debt + short
    debt[: active - 1] += effects[:, VALUE, :-1].T
    return Replay(data, cash, short, debt, cash + data.project_value, before_short[-1].copy())

"""A strategy's books in year 0 of its case, where nothing is uncertain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from alm_ph.case import Case
from alm_ph.debt import Replay
from alm_ph.debt.existing import OldDebt
from alm_ph.debt.limits import limits_of
from alm_ph.market.generator import PathGenerator
from alm_ph.market.source import market_file
from alm_ph.report.recommendation import NOTABLE_EXCESS
from alm_ph.report.words import limit_name
from alm_ph.rolling.next_year import Year
from alm_ph.sampled_paths.samples import coefficients_of, paths_from_shocks


class Books:
    """Year 0 is the same on all paths, so one path with no shocks will do."""

    def __init__(self, case: Case) -> None:
        generator = PathGenerator(case, market_file(case), valued=True)
        numbers = coefficients_of(case, paths_from_shocks(generator, np.zeros((generator.dimensions, 1))))
        self._case = case
        self._numbers = numbers
        self.year = Year(numbers.quotes, float(numbers.inflow[0, 0]), float(numbers.cash_growth[0, 0] - 1))

    def issues_of_mix(self, shares: Mapping[str, float]) -> dict[str, float]:
        """The year's need in these shares, up to each bond's cap.

        A mix stands for a habit over the years, so it is not held to minimum sizes.
        """
        case = self._case
        need = self.year.with_short_debt(case, {})[case.short_bond.name]
        issues = {}
        for bond in case.long_bonds:
            raised = need * shares.get(bond.name, 0.0) / sum(shares.values())
            amount = raised / bond.proceeds_after(case.firm.tax_rate)
            issues[bond.name] = amount if bond.max_issue is None else min(amount, bond.max_issue)
        return issues

    def figures(self, issues: Mapping[str, float]) -> dict[str, Any]:
        """After these long issues, and the short debt that is then needed."""
        case = self._case
        numbers = self._numbers
        amounts = np.zeros((numbers.decisions, 1))
        amounts[: case.menu.per_year, 0] = [issues.get(bond.name, 0.0) for bond in case.menu.instruments]
        replay = Replay(numbers, amounts)
        limits = limits_of(case)
        cash = float(replay.cash[0, 0])
        debt, face = replay.measures(["debt", "face"])[:, 0, 0].tolist()
        interest = replay.interest()
        excesses = replay.excess(limits)[:, 0, 0]
        broken = [
            limit for limit, excess in zip(limits, excesses, strict=True) if excess > NOTABLE_EXCESS * debt
        ]
        figures = {
            "cash": cash,
            "debt": debt,
            "net_worth": cash + case.firm.terminal_value - debt,
            "interest": float(interest.total(0)[0]) if interest.is_whole(0) else None,
            "face_value": face if interest.is_whole(1) else None,
            "one_year_yield": self.year.quotes["coupons"][case.short_bond.name],
            "broken_limits": "; ".join(limit_name(limit.kind, limit.level) for limit in broken),
        }
        if case.firm.tax_rate:
            figures["deferred_tax"] = case.firm.tax_rate * (debt - face + self._exchange_loss())
        return figures

    def _exchange_loss(self) -> float:
        """On the old foreign debt that is still owed, since it was raised."""
        loss = 0.0
        for code, raised_at in self._case.existing_debt.raised_at.items():
            owed = OldDebt.of(self._case, code).principal[1:].sum()
            loss += float(owed / self.year.quotes["foreign"][code]["exchange_rate"] - owed / raised_at)
        return loss

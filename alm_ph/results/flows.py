"""Where a plan's cash comes from and goes, and when its debt falls due, as means over the scenarios."""

from collections.abc import Iterator

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.debt import Replay
from alm_ph.debt.existing import OldDebt
from alm_ph.parallel.ranks import Ranks
from alm_ph.results.distribution import Columns, columns_of

# The items that pay debt back. They are the whole of the table `ladder`, and uses of cash in `flows`.
REPAYMENTS = ("existing_repaid", "lumped_payments", "repaid")
USES = ("interest_paid", "fees", *REPAYMENTS)
# An item with its bond, or with "" if it has none, and its mean by year.
Entry = tuple[tuple[str, str], Floats]


class Flows:
    """The tables `flows` and `ladder`, added up over blocks of scenarios.

    Foreign debt is converted at the rate of the year in which it is paid, and after year T at that year's.
    """

    def __init__(self, case: Case) -> None:
        self._case, self._totals = case, dict[tuple[str, str], Floats]()
        codes = dict.fromkeys([None, *(line.currency for line in case.existing_debt.line)])
        self._old = {code: OldDebt.of(case, code) for code in codes}
        last_issue, longest = case.horizon.detailed_years - 1, max(bond.maturity for bond in case.bond)
        self._years = max(last_issue + longest + 1, *(len(debt.lumped) for debt in self._old.values()))

    def add(self, replay: Replay, long_interest: Floats) -> None:
        entries = *self._cash(replay), *self._short(replay), *self._long(replay), *self._existing(replay)
        for key, by_year in (
            *entries,
            (("interest_paid", ""), long_interest @ replay.coefficients.probability),
        ):
            self._totals.setdefault(key, np.zeros(self._years))[: len(by_year)] += by_year

    def tables(self, ranks: Ranks) -> dict[str, Columns]:
        """Collective."""
        totals = dict(zip(self._totals, ranks.sum(np.array(list(self._totals.values()))), strict=True))
        # The coefficients hold the cash flow net of what the existing debt pays.
        totals["operations", ""] += totals.pop(("existing_payments", ""))
        rows = [
            (year, item, bond, amount)
            for year in range(self._years)
            for (item, bond), by_year in totals.items()
            if (amount := float(by_year[year]))
        ]
        flows = [
            (year, item, bond, -amount if item in USES else amount)
            for year, item, bond, amount in rows
            if year < self._case.horizon.years
        ]
        ladder = [row for row in rows if row[1] in REPAYMENTS]
        return {"flows": columns_of("flows", flows), "ladder": columns_of("ladder", ladder)}

    def _cash(self, replay: Replay) -> Iterator[Entry]:
        numbers, weights = replay.coefficients, replay.coefficients.probability
        initial = self._case.firm.initial_cash * weights.sum()
        yield ("operations", ""), numbers.inflow[:-1] @ weights
        yield ("operations", ""), np.array([-initial])
        yield ("interest_earned", ""), np.append(0, (replay.cash * (numbers.cash_growth - 1)) @ weights)
        yield ("cash_drawn", ""), -np.diff(replay.cash @ weights, prepend=initial)

    def _short(self, replay: Replay) -> Iterator[Entry]:
        """Short debt is rolled over as far as last year's reaches. Only the rest is new money."""
        short, weights, name = replay.short_debt, replay.coefficients.probability, self._case.short_bond.name
        issued, rolled = short @ weights, np.append(0, np.minimum(short[1:], short[:-1]) @ weights)
        yield ("issued", name), np.maximum(issued - rolled, 0)
        yield ("rolled", name), rolled
        yield ("repaid", name), np.append(0, issued)
        yield ("interest_paid", ""), np.append(0, (short * (replay.coefficients.short_growth - 1)) @ weights)

    def _long(self, replay: Replay) -> Iterator[Entry]:
        bonds, weights = self._case.long_bonds, replay.coefficients.probability
        for number, bond in enumerate(bonds):
            issues = replay.issues[number :: len(bonds)]
            issued = issues @ weights
            yield ("issued", bond.name), issued
            yield ("fees", ""), bond.fee * issued
            repaid = np.convolve(issued, [0, *bond.schedule])
            if bond.currency:
                rate = self._exchange_rate(replay, bond.currency)
                worth = (issues * rate[: len(issues)] * weights) @ (1 / rate).T
                by_issue = [np.convolve(year, [0, *bond.schedule]) for year in np.eye(len(issues))]
                repaid = (by_issue * worth[:, : len(repaid)]).sum(axis=0)
            yield ("repaid", bond.name), repaid

    def _existing(self, replay: Replay) -> Iterator[Entry]:
        weights = replay.coefficients.probability
        parts = [("interest_paid", replay.coefficients.reported["index_interest"] @ weights)]
        for code, debt in self._old.items():
            worth = (
                (1 / self._exchange_rate(replay, code) @ weights)[: len(debt.lumped)]
                if code
                else weights.sum()
            )
            parts += [
                ("interest_paid", worth * (debt.fixed_interest + debt.margin)),
                ("existing_repaid", worth * (debt.fixed_principal + debt.floating_principal)),
                ("lumped_payments", worth * debt.lumped),
            ]
        for item, by_year in parts:
            yield (item, ""), by_year
            yield ("existing_payments", ""), by_year

    def _exchange_rate(self, replay: Replay, code: str) -> Floats:
        """As [year, scenario], up to the last payment of any debt."""
        rate = replay.coefficients.reported[f"fx_{code}"]
        return rate[np.minimum(np.arange(self._years), len(rate) - 1)]

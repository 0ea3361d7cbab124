"""Debt issued before year 0: the lines of the register, and the lumped payments beside them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.case.schema import ExistingDebt
from alm_ph.debt.curves import discount_factors
from alm_ph.debt.principal import face_measures, sums_from
from alm_ph.scenarios import Paths
from alm_ph.scenarios.currencies import exchange_rate, in_currency


@dataclass(frozen=True)
class OldDebt:
    """All old debt in one currency added up, by year from 0 to T or to its last payment, whichever is later.

    `margin` is the floating debt's interest above the index. `lumped` is interest and principal in one sum.
    Without a `last_floating_index`, today's index stands in for it.
    """

    years: int
    last_floating_index: float | None
    fixed_principal: Floats
    fixed_interest: Floats
    floating_principal: Floats
    margin: Floats
    lumped: Floats

    @classmethod
    def of(cls, case: Case, code: str | None = None) -> "OldDebt":
        """The debt in the currency `code`, in that currency. None is the case's own."""
        debt, years = case.existing_debt, case.horizon.years
        if code is not None:
            debt = ExistingDebt(line=debt.line, last_foreign_index=debt.last_foreign_index)
        lines = [line for line in debt.line if line.currency == code]
        start = case.horizon.start_year
        loans = [
            ("floating", debt.floating_spread, debt.floating_amortization),
            *((line.rate, line.coupon, list(line.repaid_by_year(start).values())) for line in lines),
        ]
        length = max(years + 1, len(debt.fixed_payments), *(len(repaid) for *_, repaid in loans))
        totals = {"fixed": np.zeros((2, length)), "floating": np.zeros((2, length))}
        for rate, coupon, repaid in loans:
            totals[rate][:, : len(repaid)] += np.array([repaid, coupon * sums_from(np.array(repaid))])
        lumped = np.append(debt.fixed_payments, np.zeros(length - len(debt.fixed_payments)))
        (fixed, interest), (floating, margin) = totals["fixed"], totals["floating"]
        return cls(
            years,
            debt.last_foreign_index.get(code) if code else debt.last_floating_index,
            fixed,
            interest,
            floating,
            margin,
            lumped,
        )

    @property
    def fixed_payments(self) -> Floats:
        return self.lumped + self.fixed_principal + self.fixed_interest

    @property
    def floating_years(self) -> int:
        """In how many of the years 0..T some interest depends on the index."""
        return int(np.count_nonzero(sums_from(self.floating_principal)[: self.years + 1]))

    def series(self, paths: Paths) -> dict[str, Floats]:
        """Its `payments` in the years 0..T, and its part of each measure after them.

        A year's interest is due on the face value `earning`. It is `interest` plus `index_interest`, which
        stops with the floating debt. Principal that lumped payments hide is NaN.
        """
        scenarios, kept, floating_years = len(paths.span), slice(self.years + 1), self.floating_years
        hidden = np.where(sums_from(self.lumped) > 0, np.nan, 0.0)
        repaid = self.fixed_principal + self.floating_principal + hidden
        by_year = face_measures(repaid) | {
            "repaid": repaid,
            "earning": sums_from(repaid),
            "interest": self.fixed_interest + self.margin,
            "floating_debt": face_measures(self.floating_principal)["face"],
            "payments": self.fixed_payments + self.floating_principal + self.margin,
        }
        series = {
            name: np.broadcast_to(values[kept, None], (self.years + 1, scenarios))
            for name, values in by_year.items()
        }
        last = (
            paths.floating_index[0]
            if self.last_floating_index is None
            else np.full(scenarios, self.last_floating_index)
        )
        index = np.vstack([last, paths.floating_index[:floating_years]])
        on_index = sums_from(self.floating_principal)[:floating_years, None] * index[:-1]
        payments, debt = series["payments"].copy(), series["floating_debt"]
        payments[:floating_years] += on_index
        if self.fixed_payments[1:].any():
            debt = debt + _present_values(self.fixed_payments, paths, self.years)
        return series | {"payments": payments, "index_interest": on_index, "debt": debt}


def old_debt_builder(case: Case) -> Callable[[Paths], dict[str, Floats]]:
    """A function from a block of paths to `OldDebt.series` for all old debt, in the case's currency."""
    own, codes = OldDebt.of(case), {line.currency for line in case.existing_debt.line if line.currency}
    foreign = {code: OldDebt.of(case, code) for code in sorted(codes)}

    def build(paths: Paths) -> dict[str, Floats]:
        total = own.series(paths)
        for code, debt in foreign.items():
            fx = exchange_rate(paths, code)
            for name, values in debt.series(in_currency(paths, code)).items():
                shorter, longer = sorted([total[name], values / fx[: len(values)]], key=len)
                total[name] = longer.copy()
                total[name][: len(shorter)] += shorter
        return total

    return build


def _present_values(payments: Floats, paths: Paths, years: int) -> Floats:
    """In each of the years 0..T, the later `payments` discounted on that year's curve."""
    last = int(np.flatnonzero(payments).max(initial=0))
    values = np.zeros((years + 1, len(paths.span)))
    for year in range(min(last, years + 1)):
        factors = discount_factors(paths.yield_maturities, paths.yields[:, year], last - year)
        values[year] = payments[year + 1 : last + 1] @ factors
    return values

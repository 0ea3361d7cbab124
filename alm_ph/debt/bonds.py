"""The long bonds on offer: what any issues of them pay, and what they add to the balance sheet.

A *decision* is a year of issue and a long bond, numbered year × bonds + bond. Repayment schedules are the
same in every scenario, so a scenario holds only its coupons, its floating index and its discount factors.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from alm_ph.arrays import Bools, Floats, Ints
from alm_ph.case import Bond, Case
from alm_ph.debt.curves import discount_factors, interpolate
from alm_ph.debt.principal import face_measures
from alm_ph.tree import Paths

# The series of what issues bring in after fees, less interest and repayments. In year T it also settles
# whatever is left, at its debt value.
CASH_FLOW = "cash_flow"


@dataclass(frozen=True)
class Schedules:
    """What one unit of each decision amounts to, whatever the scenario. Matrices are [year, decision].

    Their years stop at the last long payment, or at T if debt `outlives_horizon`. `fixed_terms[age − 1]`
    holds each bond's repayment at that age, then the face value that earns its coupon, with zeros for
    floating bonds.
    """

    bonds: int
    principal_flow: Floats
    earning: Floats
    measures: Mapping[str, Floats]
    fixed_terms: Floats
    discount_rows: Mapping[int, slice]
    outlives_horizon: bool

    @classmethod
    def of(cls, case: Case, held: Bools | None = None) -> "Schedules":
        """Bonds that are not `held`, being in another currency, keep their columns but amount to nothing."""
        bonds, detailed = case.long_bonds, case.horizon.detailed_years
        longest = max((bond.maturity for bond in bonds), default=1)
        fixed = np.array([bond.rate == "fixed" for bond in bonds], dtype=bool)
        repaid, at_issue = np.zeros((2, longest + 1, len(bonds)))
        at_issue[0] = 1
        for number, bond in enumerate(bonds):
            repaid[1 : bond.maturity + 1, number] = bond.schedule
        if held is not None:
            repaid, at_issue, fixed = repaid * held, at_issue * held, fixed & held
        measures = face_measures(repaid)
        face = measures["face"]
        earning, years = np.roll(face, 1, axis=0), min(detailed + longest, case.horizon.years + 1)

        def by_year(by_age: Floats) -> Floats:
            matrix = np.zeros((detailed + longest, detailed, len(bonds)))
            for year in range(detailed):
                matrix[year : year + longest + 1, year] = by_age
            return matrix[:years].reshape(years, -1)

        # A fixed bond counts at face value in its year of issue, and at its discounted payments afterwards.
        measures |= {"debt": np.where(fixed, at_issue, face), "floating_debt": face * ~fixed}
        measures |= {"repaid": repaid, "earning": earning}
        longest_fixed = max((bond.maturity for bond in compress(bonds, fixed)), default=0)
        rows, used = {}, 0
        for year in range(1, min(detailed + longest_fixed - 1, years)):
            if (ahead := min(year - 1, detailed - 1) + longest_fixed - year) > 0:
                rows[year], used = slice(used, used + ahead), used + ahead
        return cls(
            len(bonds),
            by_year(at_issue * [1 - bond.fee for bond in bonds] - repaid),
            by_year(earning),
            {name: by_year(by_age) for name, by_age in measures.items()},
            np.hstack([repaid * fixed, earning * fixed])[1 : longest_fixed + 1],
            rows,
            years < detailed + longest,
        )

    @property
    def years(self) -> int:
        return len(self.earning)


@dataclass(frozen=True)
class LongBonds:
    """The long bonds in a run of scenarios. Arrays have the scenario as their last axis.

    `coupons[decision]` is the par coupon of a fixed bond, and the spread of a floating one. The discount
    factors of year t, for 1, 2, ... years ahead, are `discounts[schedules.discount_rows[t]]`.
    """

    schedules: Schedules
    coupons: Floats
    floating_index: Floats
    discounts: Floats

    @classmethod
    def of(cls, case: Case, schedules: Schedules, paths: Paths) -> "LongBonds":
        detailed, longest, rows = (
            case.horizon.detailed_years,
            len(schedules.fixed_terms),
            schedules.discount_rows,
        )
        coupons = np.empty((detailed, schedules.bonds, len(paths.span)))
        discounts = np.empty((max((row.stop for row in rows.values()), default=0), len(paths.span)))
        for year in sorted({*range(detailed), *rows}):
            row = rows.get(year, slice(0, 0))
            ahead = longest if year < detailed else row.stop - row.start
            factors = discount_factors(paths.yield_maturities, paths.yields[:, year], ahead)
            discounts[row] = factors[: row.stop - row.start]
            if year < detailed:
                coupons[year] = _coupons(case.long_bonds, schedules.fixed_terms.T @ factors, paths, year)
        index = paths.floating_index[: schedules.years - 1]
        return cls(schedules, coupons.reshape(-1, len(paths.span)), index, discounts)

    def map_scenarios(self, change: Callable[[Floats], Floats]) -> "LongBonds":
        """A copy with `change` applied to every array that has a scenario axis."""
        names = ("coupons", "floating_index", "discounts")
        changed: dict[str, Any] = {name: change(getattr(self, name)) for name in names}
        return replace(self, **changed)

    def series(self, issues: Floats, measures: Iterable[str]) -> dict[str, Floats]:
        """The cash flow and the `measures` that `issues[decision, scenario]` give, as [year, scenario]."""
        schedules, interest = self.schedules, issues * self.coupons
        settled = ["debt"] * schedules.outlives_horizon
        names = {"floating_debt", *settled, *measures} & schedules.measures.keys()
        series = {name: schedules.measures[name] @ issues for name in names}
        flow = series[CASH_FLOW] = schedules.principal_flow @ issues
        flow -= schedules.earning @ interest
        flow[1:] -= self.floating_index * series["floating_debt"][:-1]
        if "debt" in names:
            self._add_fixed_value(series["debt"], issues, interest)
        if schedules.outlives_horizon:
            flow[-1] -= series["debt"][-1]
        return series

    def interest(self, issues: Floats) -> Floats:
        """The interest that `issues` pay, as [year, scenario]."""
        paid = self.schedules.earning @ (issues * self.coupons)
        paid[1:] += self.floating_index * (self.schedules.measures["floating_debt"][:-1] @ issues)
        return paid

    def principal(self, measure: str, year: int, plan: Floats, sizes: Ints) -> Floats:
        """One year of a measure of face value, by scenario, for `plan[leaf, decision]` and leaf `sizes`."""
        return np.repeat(plan @ self.schedules.measures[measure][year], sizes)

    def slopes(self, worth: Mapping[str, Floats]) -> Floats:
        """The transpose of `series`: each decision's worth, from the worth of one unit of each series."""
        schedules, cash = self.schedules, worth[CASH_FLOW]
        if schedules.outlives_horizon:
            before = worth["debt"] if "debt" in worth else np.zeros_like(cash[1:])
            worth = {**worth, "debt": np.vstack([before, -cash[-1]])}
        by_face, by_interest = schedules.principal_flow.T @ cash, -schedules.earning.T @ cash
        by_face -= schedules.measures["floating_debt"][:-1].T @ (self.floating_index * cash[1:])
        for name in worth.keys() & schedules.measures.keys():
            years = min(schedules.years, len(worth[name]))
            by_face += schedules.measures[name][:years].T @ worth[name][:years]
        if "debt" in worth:
            self._add_fixed_worth(worth["debt"], by_face, by_interest)
        by_interest *= self.coupons
        by_face += by_interest
        return by_face

    def _add_fixed_value(self, debt: Floats, issues: Floats, interest: Floats) -> None:
        """Carry the fixed bonds' payments forward, and discount those still to come in each year."""
        terms, bonds = self.schedules.fixed_terms, self.schedules.bonds
        payments = np.zeros((self.schedules.years + len(terms), issues.shape[1]))
        for year, rows in self.schedules.discount_rows.items():
            if len(issues[last := slice((year - 1) * bonds, year * bonds)]):
                payments[year : year + len(terms)] += terms @ np.vstack([issues[last], interest[last]])
            factors = self.discounts[rows]
            debt[year] += np.einsum("ks,ks->s", factors, payments[year + 1 : year + 1 + len(factors)])

    def _add_fixed_worth(self, debt_worth: Floats, by_face: Floats, by_interest: Floats) -> None:
        """The transpose of `_add_fixed_value`."""
        terms, bonds = self.schedules.fixed_terms, self.schedules.bonds
        payment_worth = np.zeros((self.schedules.years + len(terms), debt_worth.shape[1]))
        for year, rows in reversed(list(self.schedules.discount_rows.items())):
            factors = self.discounts[rows]
            payment_worth[year + 1 : year + 1 + len(factors)] += factors * debt_worth[year]
            if len(by_face[last := slice((year - 1) * bonds, year * bonds)]):
                both = terms.T @ payment_worth[year : year + len(terms)]
                by_face[last] += both[:bonds]
                by_interest[last] += both[bonds:]


def _coupons(bonds: Sequence[Bond], discounted_terms: Floats, paths: Paths, year: int) -> Floats:
    """α = (1 − Σ ΔX[j] d[j]) / Σ X[j−1] d[j] prices a fixed bond at par (paper 4.3.1)."""
    repayments, annuities = np.split(discounted_terms, 2)
    coupons = np.zeros_like(annuities)
    for number, bond in enumerate(bonds):
        if bond.rate == "floating":
            coupons[number] = interpolate(paths.spread_maturities, paths.spreads[:, year], bond.maturity)
        elif annuities[number].any():
            coupons[number] = (1 - repayments[number]) / annuities[number]
    return coupons

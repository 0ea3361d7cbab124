"""Every number of the model for a run of scenarios. The Pyomo model and the replay both read these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.case.schema import Objective
from alm_ph.debt import bonds
from alm_ph.debt.curves import discount_factors, interpolate
from alm_ph.tree import Paths, Shape

CASH, VALUE = 0, 1
FIXED_AMOUNTS = ("minimum_cash", "inflow", "existing_debt", "project_value", "least_issue")


@dataclass(frozen=True)
class Coefficients:
    """Series are indexed [year, scenario of `span`]; only `inflow` has a year T.

    A *decision* is a year of issue and a long bond, numbered year × bonds + bond.
    `per_unit[scenario, CASH or VALUE, year, decision]` is the cash that one unit of it brings in, or the debt
    value that it adds. Its years stop at the last long payment.
    """

    span: range
    detailed_years: int
    probability: Floats
    objective: Objective
    minimum_cash: Floats
    inflow: Floats
    cash_growth: Floats
    short_growth: Floats
    compounding: Floats
    existing_debt: Floats
    project_value: Floats
    per_unit: Floats
    least_issue: Floats
    most_issue: Floats

    @property
    def years(self) -> int:
        return len(self.minimum_cash)

    @property
    def decisions(self) -> int:
        return len(self.least_issue)

    @property
    def long_bonds(self) -> int:
        return self.decisions // self.detailed_years

    @property
    def leverage_terms(self) -> list[tuple[float, float]]:
        """Each (target γ, penalty θ) that costs something."""
        pairs = zip(self.objective.leverage_targets, self.objective.leverage_penalties, strict=True)
        return [(target, penalty) for target, penalty in pairs if penalty > 0]

    def least_plan(self) -> Floats:
        """No long issue beyond those that are fixed, indexed [scenario, decision]."""
        return np.tile(self.least_issue, (len(self.span), 1))

    def far_field(self) -> "Coefficients":
        """The problem seen from infinitely large issues, where every fixed amount vanishes.

        Its value for a plan is the rate at which the true objective grows along that plan's direction, so
        the case is unbounded exactly when this problem, with issues up to 1, has a positive optimum.
        """
        zeros: dict = {name: np.zeros_like(getattr(self, name)) for name in FIXED_AMOUNTS}
        return replace(self, **zeros, most_issue=np.isinf(self.most_issue).astype(float))

    def in_units_of(self, unit: float) -> "Coefficients":
        return replace(self, **{name: getattr(self, name) / unit for name in (*FIXED_AMOUNTS, "most_issue")})


def build_coefficients(
    case: Case, shape: Shape, paths: Paths, sum_over_ranks: Callable[[Floats], Floats] = lambda part: part
) -> Coefficients:
    """`sum_over_ranks` adds an array over the processes whose `paths` make up the tree."""
    years, detailed = case.horizon.years, case.horizon.detailed_years
    cash_growth = 1 + paths.cash_return[:years]
    paid, owed = _existing_debt(case, paths)
    inflow = paths.cash_flow - paid
    inflow[0] += case.firm.initial_cash
    caps = [np.inf if bond.max_issue is None else bond.max_issue for bond in case.long_bonds]
    return Coefficients(
        span=paths.span,
        detailed_years=detailed,
        probability=shape.probability[paths.span.start : paths.span.stop],
        objective=case.objective,
        minimum_cash=np.array(case.minimum_cash, dtype=float),
        inflow=inflow,
        cash_growth=cash_growth,
        short_growth=1 + interpolate(paths.yield_maturities, paths.yields, 1)[:years],
        compounding=np.cumprod(cash_growth[::-1], axis=0)[::-1].astype(float),
        existing_debt=owed,
        project_value=_project_value(case, shape, paths, sum_over_ranks),
        per_unit=_per_unit(case, paths),
        least_issue=np.zeros(detailed * len(caps)),
        most_issue=np.tile(np.array(caps, dtype=float), detailed),
    )


def _yearly(amounts: Sequence[float], years: int) -> Floats:
    return np.array([*amounts, *[0.0] * (years + 1)][: years + 1])


def _existing_debt(case: Case, paths: Paths) -> tuple[Floats, Floats]:
    """Its payments in the years 0..T, and its value after the payment in the years 0..T−1."""
    debt, years = case.existing_debt, case.horizon.years
    fixed, amortization = _yearly(debt.fixed_payments, years), _yearly(debt.floating_amortization, years)
    face_before = np.cumsum(amortization[::-1])[::-1]
    index = np.vstack([np.full(len(paths.span), debt.last_floating_index), paths.floating_index[:years]])
    paid = (fixed + amortization)[:, None] + face_before[:, None] * (index + debt.floating_spread)
    owed = np.repeat(face_before[1:, None], len(paths.span), axis=1)
    last = int(np.flatnonzero(fixed).max(initial=0))
    for year in range(last):
        owed[year] += fixed[year + 1 : last + 1] @ discount_factors(paths, year, last - year)
    return paid, owed


def _project_value(
    case: Case, shape: Shape, paths: Paths, sum_over_ranks: Callable[[Floats], Floats]
) -> Floats:
    """E[Σ f[t+k] / (1 + ω)^k | node at t] (paper 4.1.3, asset valuation)."""
    years, mine = case.horizon.years, slice(paths.span.start, paths.span.stop)
    value = np.zeros_like(paths.cash_flow)
    for year in reversed(range(years)):
        value[year] = (value[year + 1] + paths.cash_flow[year + 1]) / (1 + case.firm.wacc)
    for year in range(years):
        count = shape.node_count(year)
        if count < shape.scenarios:
            node = shape.node_of(year)
            weighted = np.bincount(node[mine], shape.probability[mine] * value[year], count).astype(float)
            value[year] = (sum_over_ranks(weighted) / np.bincount(node, shape.probability))[node[mine]]
    return value[:years]


def _per_unit(case: Case, paths: Paths) -> Floats:
    detailed, long_bonds = case.horizon.detailed_years, case.long_bonds
    longest = max((bond.maturity for bond in long_bonds), default=1)
    discounts = [discount_factors(paths, year, longest) for year in range(detailed + longest - 1)]
    per_unit = np.zeros((len(paths.span), 2, detailed + longest, detailed * len(long_bonds)))
    for year in range(detailed):
        # Filled scenario-last and moved in one copy, because strided writes are slow.
        issued = np.zeros((2, longest + 1, len(long_bonds), len(paths.span)))
        for number, bond in enumerate(long_bonds):
            paid = bonds.payments(bond, year, paths, discounts[year])
            issued[CASH, 0, number] = 1
            issued[CASH, 1 : bond.maturity + 1, number] = -paid
            issued[VALUE, : bond.maturity, number] = bonds.debt_values(bond, paid, discounts[year:])
        decisions = slice(year * len(long_bonds), (year + 1) * len(long_bonds))
        per_unit[:, :, year : year + longest + 1, decisions] = np.moveaxis(issued, -1, 0)
    return per_unit

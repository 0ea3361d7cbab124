"""One scenario as a Pyomo model (paper 4.1), in the case's own unit of money.

Face values are multiples of the amount issued, so they are folded into the coefficients and need no
variables. Rows are built as `LinearExpression`s, which skips Pyomo's operator overloading.
"""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from alm_ph.case import Case
from alm_ph.debt.coefficients import CASH, VALUE, Coefficients


def build_scenario(name: str, case: Case, data: Coefficients, s: int) -> pyo.ConcreteModel:
    """The model of the scenario in position `s` of `data`."""
    model = pyo.ConcreteModel(name)
    add_variables(model, case, data)
    add_minimum_cash(model, data)
    add_cash_balance(model, data, s)
    add_debt_valuation(model, data, s)
    add_leverage(model, data, s)
    add_objective(model, data, s)
    return model


def add_variables(model: pyo.ConcreteModel, case: Case, data: Coefficients) -> None:
    model.years = pyo.RangeSet(0, data.years - 1)
    decisions = [(year, bond.name) for year in range(data.detailed_years) for bond in case.long_bonds]
    model.issue = pyo.Var(decisions)
    limits = zip(model.issue.values(), data.least_issue.tolist(), data.most_issue.tolist(), strict=True)
    for issue, least, most in limits:
        issue.bounds = least, most
    model.short_issue = pyo.Var(model.years, within=pyo.NonNegativeReals)
    model.cash = pyo.Var(model.years)
    model.terminal_savings = pyo.Var(within=pyo.NonNegativeReals)
    model.terminal_shortfall = pyo.Var(within=pyo.NonNegativeReals)


def add_minimum_cash(model: pyo.ConcreteModel, data: Coefficients) -> None:
    """C[t] ≥ ĉ[t]"""
    floors = data.minimum_cash.tolist()
    model.minimum_cash = pyo.Constraint(model.years, rule=lambda m, t: (floors[t], m.cash[t], None))


def add_cash_balance(model: pyo.ConcreteModel, data: Coefficients, s: int) -> None:
    """C[t] = (1 + ρ[t−1]) C[t−1] + f[t] − debt service + new issues; in year T the left side is C⁺ − C⁻."""
    cash, short, issues = (list(var.values()) for var in (model.cash, model.short_issue, model.issue))
    cash_growth, short_growth = data.cash_growth[:, s].tolist(), data.short_growth[:, s].tolist()
    inflow, per_unit = data.inflow[:, s].tolist(), (-data.per_unit[s, CASH]).tolist()

    def balance(m: pyo.ConcreteModel, t: int) -> tuple:
        if t < data.years:
            terms = [(1, cash[t]), (-1, short[t])]
        else:
            terms = [(1, m.terminal_savings), (-1, m.terminal_shortfall)]
        if t > 0:
            terms += [(-cash_growth[t - 1], cash[t - 1]), (short_growth[t - 1], short[t - 1])]
        if t < len(per_unit):
            terms += zip(per_unit[t], issues, strict=True)
        return linear(terms), inflow[t]

    model.cash_balance = pyo.Constraint(range(data.years + 1), rule=balance)


def add_debt_valuation(model: pyo.ConcreteModel, data: Coefficients, s: int) -> None:
    """The value of the new long bonds, in the years when any can be outstanding."""
    issues, per_unit = list(model.issue.values()), data.per_unit[s, VALUE, :-1].tolist()
    model.long_debt = pyo.Var(range(len(per_unit)))
    model.debt_valuation = pyo.Constraint(
        model.long_debt.index_set(),
        rule=lambda m, t: (linear([(-1, m.long_debt[t]), *zip(per_unit[t], issues, strict=True)]), 0),
    )


def add_leverage(model: pyo.ConcreteModel, data: Coefficients, s: int) -> None:
    """I[t,k] ≥ D[t] − γ[k] A[t], where D = existing + short + long debt and A = cash + project value."""
    targets = [target for target, _ in data.leverage_terms]
    cash, short, long = (list(var.values()) for var in (model.cash, model.short_issue, model.long_debt))
    existing, projects = data.existing_debt[:, s].tolist(), data.project_value[:, s].tolist()
    model.excess_leverage = pyo.Var(model.years, range(len(targets)), within=pyo.NonNegativeReals)

    def leverage(m: pyo.ConcreteModel, t: int, k: int) -> tuple:
        terms = [(1, m.excess_leverage[t, k]), (-1, short[t]), (targets[k], cash[t])]
        if t < len(long):
            terms.append((-1, long[t]))
        return existing[t] - targets[k] * projects[t], linear(terms), None

    model.leverage = pyo.Constraint(model.excess_leverage.index_set(), rule=leverage)


def add_objective(model: pyo.ConcreteModel, data: Coefficients, s: int) -> None:
    """max C⁺ − p C⁻ − Σ θ[k] I[t,k], with each penalty compounded to year T as cash is."""
    penalties, compounding = [penalty for _, penalty in data.leverage_terms], data.compounding[:, s].tolist()
    terms = [(1, model.terminal_savings), (-data.objective.insolvency_penalty, model.terminal_shortfall)]
    terms += [(-penalties[k] * compounding[t], excess) for (t, k), excess in model.excess_leverage.items()]
    model.objective = pyo.Objective(expr=linear(terms), sense=pyo.maximize)


def add_balance_sheet(model: pyo.ConcreteModel, case: Case, data: Coefficients, s: int) -> None:
    """Expressions for a customization to build on: `debt`, `assets` and `floating_debt`, by year."""
    floating = {bond.name for bond in case.long_bonds if bond.rate == "floating"}
    existing, projects = data.existing_debt[:, s].tolist(), data.project_value[:, s].tolist()
    per_unit = data.per_unit[s, VALUE].tolist()

    def debt(m: pyo.ConcreteModel, t: int) -> Any:
        return existing[t] + m.short_issue[t] + (m.long_debt[t] if t < len(m.long_debt) else 0)

    def floating_debt(m: pyo.ConcreteModel, t: int) -> Any:
        values = zip(per_unit[t], m.issue.items(), strict=True) if t in m.long_debt else ()
        new = linear((value, issue) for value, ((_, bond), issue) in values if bond in floating)
        return sum(case.existing_debt.floating_amortization[t + 1 :]) + new

    model.debt = pyo.Expression(model.years, rule=debt)
    model.assets = pyo.Expression(model.years, rule=lambda m, t: m.cash[t] + projects[t])
    model.floating_debt = pyo.Expression(model.years, rule=floating_debt)


def linear(terms: Iterable[tuple[float, Any]]) -> LinearExpression:
    return LinearExpression([MonomialTermExpression(term) for term in terms if term[0]])

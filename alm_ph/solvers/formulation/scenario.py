"""One scenario as a Pyomo model (paper 4.1), in the case's own unit of money.

Face values are multiples of the amount issued, so they are folded into the coefficients and need no
variables. Each function states one family of constraints.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from alm_ph.arrays import Floats
from alm_ph.case.instruments.interface import CASH_FLOW
from alm_ph.case.limits import DUE_LATER, MEASURES
from alm_ph.debt import Coefficients
from alm_ph.debt.limits import Limit, measures_in, on_cash, on_short_debt, weights_on
from alm_ph.solvers.formulation.rows import LinearRows, Terms, members, one_each, product

# The measures that a customization can build on, as expressions by year.
BALANCE_SHEET = ("debt", "assets", "floating_debt")
NEEDS = ("low", "high")
Term = tuple[float, Any]


def build_scenario(name: str, numbers: Coefficients) -> pyo.ConcreteModel:
    """The model of the one scenario that `numbers` holds."""
    model = pyo.ConcreteModel(name)
    with_rules = numbers
    numbers = numbers.by_path()
    measures = list(dict.fromkeys(["debt", *measures_in(numbers.limits)]))
    per_unit = _per_unit(numbers, measures)
    add_variables(model, numbers)
    if with_rules.high_share is not None:
        add_rules(model, with_rules)
    add_minimum_cash(model, numbers)
    add_cash_balance(model, numbers, per_unit[CASH_FLOW])
    long = {
        measure: add_valuation(model, measure, per_unit[measure][: numbers.years])
        for measure in measures
        if measure in per_unit
    }
    penalties = []
    for kind, limits in groupby(numbers.limits, lambda limit: limit.kind):
        penalties += add_limits(model, kind, list(limits), numbers, long)
    if numbers.ladder_limits:
        penalties += add_ladder(model, numbers, long)
    add_objective(model, numbers, penalties)
    return model


def add_variables(model: pyo.ConcreteModel, numbers: Coefficients) -> None:
    model.years = pyo.RangeSet(0, numbers.years - 1)
    menu = numbers.menu
    model.issue = pyo.Var(pyo.SetOf([(year, name) for year in range(menu.years) for name in menu.names]))
    _set_bounds(model.issue, numbers)
    model.short_issue = pyo.Var(model.years, within=pyo.NonNegativeReals)
    model.cash = pyo.Var(model.years)
    model.terminal_savings = pyo.Var(within=pyo.NonNegativeReals)
    model.terminal_shortfall = pyo.Var(within=pyo.NonNegativeReals)


def add_rules(model: pyo.ConcreteModel, numbers: Coefficients) -> None:
    """X[t] = (1 − s[t]) × the amount for a low need + s[t] × that for a high need, for the scenario's s."""
    assert numbers.high_share is not None
    names = numbers.by_path().menu.names
    years = range(numbers.detailed_years)
    model.amount = pyo.Var(pyo.SetOf([(t, need, name) for t in years for need in NEEDS for name in names]))
    _set_bounds(model.amount, numbers)
    high = numbers.high_share[:, 0]
    weights = np.repeat(np.column_stack([1 - high, high]), len(names))
    rows = np.tile(np.arange(len(model.issue)).reshape(len(years), -1), len(NEEDS)).ravel()
    mixture = Terms(members(model.amount), np.arange(len(rows)), rows, -weights)
    terms = [one_each(members(model.issue), 1), mixture]
    model.follow_need = LinearRows(model.issue.index_set(), terms, np.zeros(len(model.issue)), True)


def decisions_of(model: pyo.ConcreteModel) -> list[Any]:
    """The long decisions that all scenarios of a node share, in the order of the coefficients' menu."""
    return members(model.issue if model.component("follow_need") is None else model.amount)


def _set_bounds(variables: pyo.Var, numbers: Coefficients) -> None:
    limits = zip(members(variables), numbers.least_issue.tolist(), numbers.most_issue.tolist(), strict=True)
    for variable, least, most in limits:
        variable.bounds = least, most


def add_minimum_cash(model: pyo.ConcreteModel, numbers: Coefficients) -> None:
    """C[t] ≥ ĉ[t]"""
    model.minimum_cash = LinearRows(
        model.years, [one_each(members(model.cash), 1)], numbers.minimum_cash, False
    )


def add_cash_balance(model: pyo.ConcreteModel, numbers: Coefficients, per_unit: Floats) -> None:
    """C[t] = (1 + ρ[t−1]) C[t−1] + f[t] − debt service + new issues; in year T the left side is C⁺ − C⁻."""
    cash, short = members(model.cash), members(model.short_issue)
    terms = [
        one_each([*cash, model.terminal_savings], 1),
        one_each([*short, model.terminal_shortfall], -1),
        one_each(cash, -numbers.cash_growth[:, 0], first=1),
        one_each(short, numbers.short_growth[:, 0], first=1),
        product(-per_unit, members(model.issue)),
    ]
    model.cash_balance = LinearRows(pyo.SetOf(range(numbers.years + 1)), terms, numbers.inflow[:, 0], True)


def add_valuation(model: pyo.ConcreteModel, measure: str, per_unit: Floats) -> list[Any]:
    """The long issues' part of a measure, such as `long_debt`, in the years when they have one."""
    part = pyo.Var(pyo.SetOf(range(len(per_unit))))
    model.add_component(f"long_{measure}", part)
    terms = [one_each(members(part), -1), product(per_unit, members(model.issue))]
    model.add_component(
        f"{measure}_valuation", LinearRows(part.index_set(), terms, np.zeros(len(part)), True)
    )
    return members(part)


def add_limits(
    model: pyo.ConcreteModel,
    kind: str,
    limits: Sequence[Limit],
    numbers: Coefficients,
    long: Mapping[str, list[Any]],
) -> list[Term]:
    """I[t,k] ≥ the excess over limit k of this kind. Returns their penalties, compounded to year T."""
    cash, short = members(model.cash), members(model.short_issue)
    count = len(limits)
    index = pyo.SetOf([(t, k) for t in range(numbers.years) for k in range(count)])
    excess = pyo.Var(index, within=pyo.NonNegativeReals)
    model.add_component(f"excess_{kind}", excess)
    terms = [one_each(members(excess), 1)]
    given = np.zeros((numbers.years, count))
    for k, limit in enumerate(limits):
        weights = weights_on(limit.weights, numbers)
        parts = [(short, on_short_debt(weights)), (cash, on_cash(weights))]
        parts += [(long[measure], weight) for measure, weight in weights.items() if measure in long]
        terms += [
            one_each(variables, -_by_year(weight, len(variables)), k, count) for variables, weight in parts
        ]
        for measure, weight in weights.items():
            if measure in numbers.given:
                given[:, k] += (weight * numbers.given[measure])[:, 0]
    model.add_component(kind, LinearRows(index, terms, given.ravel(), False))
    costs = numbers.compounding * [-limit.penalty for limit in limits]
    return list(zip(costs.ravel().tolist(), members(excess), strict=True))


def add_ladder(model: pyo.ConcreteModel, numbers: Coefficients, long: Mapping[str, list[Any]]) -> list[Term]:
    """J[u,k] ≥ the principal due in year u after T, less the room under limit k. Returns their penalties."""
    limits = numbers.ladder_limits
    old = numbers.given[DUE_LATER][:, 0]
    last = numbers.years - 1
    per_unit = numbers.books.series(np.eye(numbers.decisions), [DUE_LATER])[DUE_LATER]
    later_years = range(numbers.years + 1, numbers.years + 1 + len(old))
    index = pyo.SetOf([(year, k) for year in later_years for k in range(len(limits))])
    model.excess_after_horizon = pyo.Var(index, within=pyo.NonNegativeReals)
    excess = members(model.excess_after_horizon)
    terms = [one_each(excess, 1), product(-np.repeat(per_unit, len(limits), axis=0), members(model.issue))]
    given = np.repeat(old[:, None], len(limits), axis=1)
    for k, limit in enumerate(limits):
        for measure, weight in limit.room_after_horizon.items():
            given[:, k] -= weight * numbers.given[measure][last, 0]
            if len(long.get(measure, ())) > last:
                terms.append(one_each([long[measure][last]] * len(old), weight, k, len(limits)))
    model.after_horizon = LinearRows(index, terms, given.ravel(), False)
    costs = np.tile([-limit.penalty * numbers.compounding[last, 0] for limit in limits], len(old))
    return list(zip(costs.tolist(), excess, strict=True))


def add_objective(model: pyo.ConcreteModel, numbers: Coefficients, penalties: list[Term]) -> None:
    """max C⁺ − p C⁻ − Σ θ[k] I[t,k]"""
    terms = [(1, model.terminal_savings), (-numbers.insolvency_penalty, model.terminal_shortfall)]
    model.objective = pyo.Objective(expr=linear(terms + penalties), sense=pyo.maximize)


def add_balance_sheet(model: pyo.ConcreteModel, numbers: Coefficients) -> None:
    """Expressions by year for a customization to build on."""
    per_unit = _per_unit(numbers, BALANCE_SHEET)
    for name in BALANCE_SHEET:
        measure = MEASURES[name]
        long = per_unit[name].tolist() if name in per_unit else []
        by_year = {}
        for t, given in enumerate(numbers.given[name][:, 0].tolist()):
            terms = [(measure.short, model.short_issue[t]), (measure.cash, model.cash[t])]
            if t < len(long):
                part = model.component(f"long_{name}")
                terms += zip(long[t], model.issue.values(), strict=True) if part is None else [(1, part[t])]
            by_year[t] = given + linear(terms)
        model.add_component(name, pyo.Expression(model.years, initialize=by_year))


def _per_unit(numbers: Coefficients, measures: Sequence[str]) -> dict[str, Floats]:
    """What one unit of each decision adds to the cash flow and to each measure, as [year, decision]."""
    series = numbers.books.series(np.eye(numbers.decisions), measures)
    # The last year is T, or that of the last payment, after which nothing is left.
    return {name: values if name == CASH_FLOW else values[:-1] for name, values in series.items()}


def _by_year(weight: float | Floats, years: int) -> float | Floats:
    """A weight in the first `years` of the one scenario."""
    return weight[:years, 0] if isinstance(weight, np.ndarray) else weight


def linear(terms: Iterable[Term]) -> LinearExpression:
    return LinearExpression(list(map(MonomialTermExpression, filter(itemgetter(0), terms))))

"""Whatever `customize` does to a model is honoured, or refused by name."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import alm_ph
from tests.support import ROOT, assert_brackets, run_script

TODAY, NEXT_YEAR = (0, "fixed-10-final"), (1, "fixed-10-final")
SMALL = {"scenarios.branching": [2, 2]}
both_methods = pytest.mark.parametrize("method", ["ph", "ef"])


def solve(customize, method="ef"):
    return alm_ph.solve(alm_ph.load_case("illustrative", SMALL), method, customize=customize)


def add(component):
    return lambda model: model.add_component("added", component(model))


def row(expression):
    return add(lambda m: pyo.Constraint(expr=expression(m)))


def with_parameter(use, **declaration):
    def change(m):
        m.level = pyo.Param(mutable=True, within=pyo.Any, **declaration)
        use(m)

    return change


def issue_at_least_30(m):
    m.issue[TODAY].setlb(30)


def in_a_block(m):
    m.part = pyo.Block()
    m.part.size = pyo.Var(bounds=(30, None))
    m.part.link = pyo.Constraint(expr=m.issue[TODAY] == m.part.size)
    m.unused = pyo.Block()
    m.unused.never = pyo.Constraint(expr=m.issue[TODAY] <= 1)
    m.unused.deactivate()


def by_a_parameter_set_later(m):
    m.level = pyo.Param(mutable=True, initialize=1, within=pyo.Reals)
    m.floor = pyo.Constraint(expr=m.issue[TODAY] >= m.level)
    m.level = 30


def by_a_fixed_factor(m):
    m.factor = pyo.Var()
    m.factor.fix(2)
    m.floor = pyo.Constraint(expr=m.factor * m.issue[TODAY] >= 60)
    m.holds = pyo.Constraint(expr=m.factor <= 5)


def keep_50(m):
    m.cash[1].setlb(50)


def row_set(m):
    m.minimum_cash[1].set_value(m.cash[1] >= 50)


def row_replaced(m):
    del m.minimum_cash[1]
    m.minimum_cash[1] = m.cash[1] >= 50


def row_of_a_clone(m):
    twin = m.clone()
    (cash,) = twin.minimum_cash[1].body.linear_vars
    m.find_component(cash.name).setlb(50 if cash is twin.cash[1] else 0)


def no_minimum(remove):
    def change(m):
        remove(m)
        m.cash.setlb(0)

    return change


def two_years_of_30(factor):
    return row(lambda m: factor * m.issue[TODAY] + factor * m.issue[NEXT_YEAR] >= factor * 30)


ZERO_MINIMUM = no_minimum(lambda m: [m.minimum_cash[t].set_value(m.cash[t] >= 0) for t in m.years])
SAME_MEANING = {
    "block": (in_a_block, issue_at_least_30),
    "parameter": (by_a_parameter_set_later, issue_at_least_30),
    "fixed factor": (by_a_fixed_factor, issue_at_least_30),
    "row set": (row_set, keep_50),
    "row replaced": (row_replaced, keep_50),
    "clone": (row_of_a_clone, keep_50),
    "rows off": (no_minimum(lambda m: [r.deactivate() for r in m.minimum_cash.values()]), ZERO_MINIMUM),
    "family off": (no_minimum(lambda m: m.minimum_cash.deactivate()), ZERO_MINIMUM),
    "family deleted": (no_minimum(lambda m: m.del_component("minimum_cash")), ZERO_MINIMUM),
    "tiny entries": (two_years_of_30(1e-12), two_years_of_30(1)),
}


@pytest.fixture(scope="module")
def unchanged():
    return solve(None).objective


@pytest.mark.parametrize("name", SAME_MEANING)
def test_a_change_means_the_same_however_it_is_written(name, unchanged):
    change, plain = SAME_MEANING[name]
    optimum = solve(plain).objective
    assert abs(optimum - unchanged) > 1
    for method in ("ef", "ph"):
        result = solve(change, method)
        assert_brackets(result.objective * (1 - 1e-7), result.bound * (1 + 1e-7), optimum, 1.01e-4)


def logical(m):
    m.flag = pyo.BooleanVar()
    m.added = pyo.LogicalConstraint(expr=m.flag.implies(~m.flag))


def set_in_a_block(m):
    m.part = pyo.Block()
    m.part.added = pyo.SOSConstraint(var=m.short_issue, sos=2)


def squared_cost(m):
    m.objective.expr -= m.cash[1] ** 2


REFUSED = {
    r"added \(SOSConstraint\)": add(lambda m: pyo.SOSConstraint(var=m.short_issue, sos=1)),
    r"part\.added \(SOSConstraint\)": set_in_a_block,
    r"added \(Disjunction\)": add(lambda m: Disjunction(expr=[[m.cash[0] == 9], [m.cash[0] >= 50]])),
    r"added \(LogicalConstraint\)": logical,
    r"added \(Complementarity\)": add(
        lambda m: Complementarity(expr=complements(m.issue[TODAY] >= 0, m.short_issue[0] >= 0))
    ),
    ": objective is not linear": squared_cost,
    r"cash\[1\] is fixed at nan": lambda m: m.cash[1].fix(math.nan, skip_validation=True),
    ": added cannot be evaluated": with_parameter(row(lambda m: m.cash[1] <= m.level)),
    r"bounds of cash\[1\]": with_parameter(lambda m: m.cash[1].setub(m.level), initialize=math.nan),
    r"minimum_cash\[0\] uses .* no variable": lambda m: m.del_component("cash"),
    "short_issue` is gone": lambda m: m.del_component("short_issue"),
}


def no_free_variable(m):
    m.issue[TODAY].fix(20)
    m.cap = pyo.Constraint(expr=m.issue[TODAY] <= 5)


def against_a_standard_row(m):
    m.cap = pyo.Constraint(m.years, rule=lambda m, t: m.cash[t] <= (-1 if t == 3 else 1e6))


def across_bundles(m):
    total = m.issue[TODAY] + m.short_issue[0]
    m.size = pyo.Constraint(expr=total >= 400 if m.label == "s0" else total <= 300)


INFEASIBLE = {
    "constraint cap in year 0": no_free_variable,
    "constraint added in year 2": row(lambda m: m.cash[2] - m.cash[2] >= 1),
    r"fixed value of issue\[1,fixed-10-final\] in year 1": lambda m: m.issue[NEXT_YEAR].fix(-1, True),
    r"cap\[3\] in year 3 .* together with constraint minimum_cash\[3\]": against_a_standard_row,
    "size in year 0 of scenario 's0' cannot hold together with constraint size in year 0": across_bundles,
}


@both_methods
@pytest.mark.parametrize("message", REFUSED)
def test_what_is_no_linear_program_is_refused_by_name(message, method):
    with pytest.raises(alm_ph.InputError, match=message):
        solve(REFUSED[message], method)


@both_methods
@pytest.mark.parametrize("message", INFEASIBLE)
def test_an_infeasible_change_names_a_constraint_and_a_year(message, method):
    with pytest.raises(alm_ph.InputError, match=f"infeasible: .*{message}"):
        solve(INFEASIBLE[message], method)


@pytest.mark.slow
def test_a_conflict_between_ranks(tmp_path):
    done = run_script(
        tmp_path,
        f"""
        import alm_ph, pyomo.environ as pyo
        def change(m):
            total = m.issue[{TODAY}] + m.short_issue[0]
            m.size = pyo.Constraint(expr=total >= 400 if m.label in ("s0", "s1") else total <= 300)
        try:
            alm_ph.solve(alm_ph.load_case("illustrative", {SMALL}), customize=change)
        except alm_ph.InputError as error:
            print(error)
        """,
        ranks=2,
    )
    assert done.stdout.count("infeasible: constraint size in year 0") == 2, done.stderr


def test_a_trial_plan_that_cannot_be_priced_is_skipped():
    def change(m):
        m.issue[TODAY].fix(20)
        m.issue[1, "fixed-5-final"].fix(3)

    result = alm_ph.solve(ROOT / "tests" / "faults" / "two-fixed", customize=change, bundle_size=1)
    assert result.status == "optimal"
    assert result.objective - 1e-3 <= -2118.605 <= result.bound + 1e-3

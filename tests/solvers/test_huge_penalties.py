"""Penalties up to the documented limit of 1e9, where they can be avoided and where they cannot."""

import pytest

import alm_ph
from tests.random_cases import random_case, write_case
from tests.support import ROOT, assert_brackets

RUNS = [("ef", None), ("lshaped", None), ("lshaped", 1), ("ph", None), ("ph", 1)]


def small(name, branching, seed, insolvency=None, leverage=None):
    changes = {"scenarios.branching": branching, "scenarios.seed": seed}
    if insolvency:
        changes["objective.insolvency_penalty"] = insolvency
    if leverage:
        changes["objective.leverage_targets"] = list(leverage)
        changes["objective.leverage_penalties"] = list(leverage.values())
    return alm_ph.load_case(name, changes)


@pytest.mark.parametrize(("method", "size"), RUNS)
def test_insolvency_that_cannot_be_avoided(method, size):
    result = alm_ph.solve(ROOT / "tests" / "faults" / "huge-penalty", method, bundle_size=size)
    assert result.status == "optimal"
    assert_brackets(result.objective, result.bound, -1_617_486_575.41, 1e-4)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(("illustrative", [2, 2], 27, 1e9), id="solvent by a hair"),
        pytest.param(("illustrative", [3, 2], 171, 1e9), id="steep and flat cuts"),
        pytest.param(("illustrative", [2, 2, 2], 35, 1e3, {1.0: 1e3}), id="both penalties"),
        pytest.param(("illustrative", [2, 2, 2], 67, None, {0.5: 0.1, 1.0: 1e9}), id="always in breach"),
    ],
)
def test_all_methods_prove_the_same_optimum(case):
    results = [
        alm_ph.solve(small(*case), method, bundle_size=size, max_iterations=100) for method, size in RUNS
    ]
    assert [result.status for result in results] == ["optimal"] * len(RUNS)
    for result in results:
        assert_brackets(result.objective, result.bound, results[0].objective, 1e-4)


def test_costs_that_highs_gives_up_on(tmp_path):
    case, table = random_case(5)
    case["bond"] = [{k: v for k, v in bond.items() if k != "max_issue"} for bond in case["bond"]]
    case["firm"]["initial_cash"] = 0
    case["objective"] = {"insolvency_penalty": 2, "leverage_targets": [1.0], "leverage_penalties": [1e9]}
    table["cash_return"] = table["yield_1"] - 0.0005
    table.loc[(table["year"] == table["year"].max()) & (table["scenario"] == "s0"), "cash_flow"] = -3000
    case = write_case(tmp_path, case, table)
    result = alm_ph.solve(case)
    assert_brackets(result.objective, result.bound, alm_ph.solve(case, "ef").objective, 1e-4)


@pytest.mark.parametrize(("method", "size"), RUNS)
def test_a_huge_penalty_does_not_hide_an_unbounded_case(method, size):
    case = small("oil", [3, 2], 79, None, {0.5: 0.1, 1.0: 1e9})
    assert alm_ph.solve(case, method, bundle_size=size, max_iterations=100).status == "unbounded"

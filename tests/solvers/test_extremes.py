"""Valid cases at the edge of what the solvers' tolerances can take."""

import numpy as np
import pytest

import alm_ph
from tests.random_cases import random_case, scaled, write_case
from tests.support import slow


def nothing_at_all(case, table):
    case, table = scaled(case, table, 0.0)
    return case | {
        "bond": [{k: v for k, v in bond.items() if k != "max_issue"} for bond in case["bond"]]
    }, table


def free_money(case, table):
    """Every bond costs exactly what cash earns, so the objective is flat without limit."""
    rates = dict.fromkeys(["cash_return", "floating_index", "yield_1", "yield_6"], 0.05)
    return case | {"objective": {"insolvency_penalty": 5}}, table.assign(**rates, spread_1=0, spread_6=0)


def rare_scenarios(case, table):
    weight = table["scenario"].map(lambda name: 10.0 ** -(3 * (int(name[1:]) % 5)))
    return case, table.assign(probability=weight / weight[table["year"] == 0].sum())


def huge_penalties(case, table):
    objective = {"insolvency_penalty": 1e5, "leverage_targets": [0.0, 1.0], "leverage_penalties": [1e-3, 1e3]}
    return case | {"objective": objective}, table


def negative_rates(case, table):
    columns = ["cash_return", "floating_index", "yield_1", "yield_6"]
    return case, table.assign(**{name: table[name] - 0.05 for name in columns})


def every_year_detailed(case, table):
    years = case["horizon"]["detailed_years"]
    bonds = [case["bond"][0], {"name": "frn", "rate": "floating", "maturity": 1, "max_issue": 30}]
    changes = {"horizon": {"years": years, "detailed_years": years}, "existing_debt": {}, "bond": bonds}
    return case | changes | {"firm": case["firm"] | {"minimum_cash": 0}}, table[table["year"] <= years]


def one_giant_year(case, table):
    return case, table.assign(cash_flow=np.where(table["year"] == 1, 1e4, 1) * table["cash_flow"])


EXTREMES = [
    nothing_at_all,
    free_money,
    rare_scenarios,
    huge_penalties,
    negative_rates,
    every_year_detailed,
    one_giant_year,
]


@pytest.mark.parametrize("seed", [0, slow(2), slow(5)])
@pytest.mark.parametrize("extreme", EXTREMES)
def test_the_methods_still_agree(extreme, seed, tmp_path):
    case = write_case(tmp_path, *extreme(*random_case(seed)))
    exact = alm_ph.solve(case, "ef")
    for method, size in [("ph", None), ("ph", 1), ("lshaped", None), ("lshaped", 2)]:
        result = alm_ph.solve(case, method, bundle_size=size, max_iterations=200)
        assert result.status == exact.status, (method, size)
        if exact.status == "optimal":
            slack = 1e-8 * max(abs(exact.objective), 1)
            assert result.objective - slack <= exact.objective <= result.bound + slack, (method, size)

"""The debt managers' figures, against the ledger."""

import numpy as np
import pandas as pd
import pytest

import alm_ph
from alm_ph.debt.basis_points import in_basis_points
from alm_ph.results.distribution import LEVELS
from tests import ledger
from tests.random_cases import random_firm, write_case
from tests.support import case_file, reference, run_command, solve_on_ranks

SCALE = 20


def by_the_ledger(case, books):
    def over(top, bottom):
        return top / bottom.where(bottom > 1e-4 * SCALE)

    last_lump = len(case["existing_debt"].get("fixed_payments", [])) - 1
    flows, stocks = books[books["year"] > last_lump], books[books["year"] >= last_lump]
    limited = {limit["measure"] for limit in case.get("limit", [])}
    maturing = {"maturing_share": over(stocks["maturing"], stocks["face"])}
    return {
        **(maturing if "maturing_share" in limited else {}),
        "leverage": over(books["debt"], books["assets"])[books["year"] < case["horizon"]["years"]],
        "interest_paid": flows["interest"],
        "average_cost": over(flows["interest"], flows["face_before"]),
        "average_life": over(stocks["principal_years"], stocks["face"]),
        "floating_share": over(stocks["floating"], stocks["face"]),
        "principal_due_old": flows["old"],
        "principal_due_new": books["new"],
        "principal_due_short": books["short"],
        "net_debt_to_ebitda": over(stocks["face"] - stocks["cash"], stocks["ebitda"]),
        "interest_cover": over(flows["ebitda"], flows["interest"]),
    }


@pytest.mark.parametrize(("seed", "ranks"), [*((seed, 1) for seed in (1, 3, 4, 5, 9, 13, 25)), (10, 2)])
def test_the_figures_are_the_ledgers(seed, ranks, tmp_path):
    case, table = random_firm(seed)
    result = solve_on_ranks(ranks, write_case(tmp_path, case, table), "lshaped", scale=SCALE)
    books, expected = ledger.accounts(case, table, result.plan), {}
    for name, figure in by_the_ledger(case, books).items():
        for year, values in figure.dropna().groupby(books["year"]):
            weights = books["probability"][values.index]
            levels = np.quantile(
                values, np.array(LEVELS) * (1 - 1e-9), weights=weights, method="inverted_cdf"
            )
            expected[name, year] = row = [np.average(values, weights=weights), *levels, weights.sum()]
            if name == "interest_paid":
                expected["cost_at_risk", year] = [max(levels[-2] - row[0], 0)] * 8 + [1]
    found = (
        result.yearly.query("figure not in ('cash', 'debt', 'interest_on_new_debt')")
        .set_index(["figure", "year"])
        .sort_index()
    )
    assert list(found.index) == sorted(expected)
    np.testing.assert_allclose(found, [expected[key] for key in found.index], rtol=1e-7, atol=1e-8)

    before = books[books["year"] < case["horizon"]["years"]]
    debt = before["debt"] * before["probability"]
    assert result.average_debt == pytest.approx(debt.sum() / case["horizon"]["years"])
    assert result.basis_point_value == pytest.approx(debt @ before["growth"] / 1e4)


def test_a_penalty_of_two_per_cent_on_all_debt_is_200_basis_points():
    case = reference(
        "going-concern", {"objective.leverage_targets": [0], "objective.leverage_penalties": [0.02]}
    )
    result = alm_ph.solve(case, "lshaped", max_iterations=2)
    assert in_basis_points(result.expected_leverage_penalty, result.basis_point_value) == pytest.approx(200)
    assert in_basis_points(1.0, 0.0) is None


def test_a_table_without_ebitda_gets_no_ratio_to_it_and_the_folder_keeps_the_figures(tmp_path):
    result = alm_ph.solve(reference("uneven"), "lshaped", out=tmp_path)
    assert {"interest_paid", "net_debt_to_ebitda", "interest_cover"} & {*result.yearly["figure"]} == {
        "interest_paid"
    }
    pd.testing.assert_frame_equal(alm_ph.load_result(tmp_path).yearly, result.yearly)


def test_evaluate_gives_the_loss_in_basis_points():
    done = run_command("evaluate", case_file("benchmark-size"), "--issue", "fixed-30=750")
    problem = alm_ph.Problem(reference("benchmark-size"))
    best = problem.solve("lshaped", gap=1e-6)
    problem.fix_first_stage({"fixed-30": 750})
    loss = (best.objective - problem.solve("lshaped", gap=1e-6).objective) / best.basis_point_value
    assert loss > 1 and f"That is {loss:.1f} basis points a year" in done.stdout

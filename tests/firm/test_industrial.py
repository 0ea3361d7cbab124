"""The bundled industrial group gets a plan that a treasurer could sign."""

from functools import cache

import pandas as pd
import pytest

import alm_ph
from tests.support import assert_brackets, run_command

MOST_MATURING = 800
MINIMUM_CASH = 400


@cache
def solved(years=10, seed=1):
    changes = {"horizon.years": years, "horizon.detailed_years": years, "scenarios.seed": seed}
    result = alm_ph.solve(alm_ph.load_case("industrial", changes), "lshaped", paths=False)
    assert result.status == "optimal"
    return result


@pytest.mark.slow
@pytest.mark.parametrize("years", [5, 10, 15])
def test_there_is_no_wall_after_the_horizon_and_no_spare_cash(years):
    result = solved(years, 1)
    for paths in ("", "unseen_"):
        due = result.table(f"{paths}ladder").groupby("year")["amount"].sum()
        assert 0 < due[due.index > years].max() <= MOST_MATURING
        cash = result.table(f"{paths}yearly").query(f"figure == 'cash' and year < {years}")
        assert len(cash) == years and cash["p50"].max() <= 2 * MINIMUM_CASH


@pytest.mark.slow
def test_todays_advice_is_the_same_on_five_seeds():
    advice = pd.DataFrame(solved(10, seed).first_stage for seed in range(1, 6))
    # The advice leaves out what is below half a percent of the issues.
    is_advised = advice.gt(0.005 * advice.sum(axis=1), axis=0)
    assert is_advised.any().equals(is_advised.all()) and is_advised.all().sum() >= 2
    amounts = advice.loc[:, is_advised.all()]
    assert (amounts.max() <= 1.15 * amounts.min()).all()


@pytest.mark.slow
def test_the_methods_agree_on_sampled_paths_and_a_table_can_be_simulated(tmp_path):
    small = {"horizon.years": 4, "horizon.detailed_years": 3, "scenarios.paths": 64, "scenarios.max_nodes": 1}
    case = alm_ph.load_case("industrial", small | {"scenarios.follow_need": False})
    exact = alm_ph.solve(case, "ef", gap=1e-8, out=tmp_path / "result")
    for method in ("lshaped", "ph"):
        result = alm_ph.solve(case, method)
        assert_brackets(result.objective, result.bound, exact.objective, 1e-4)
    changes = [word for key, value in small.items() for word in ("--set", f"{key}={value}")]
    assert run_command("scenarios", "industrial", *changes, "--out", tmp_path / "own.csv").returncode == 0
    found = alm_ph.simulate(exact, table=tmp_path / "own.csv")
    assert found.objective == pytest.approx(exact.objective, rel=1e-7)
    assert found.basis_point == pytest.approx(exact.basis_point, rel=1e-7)

import numpy as np
import pandas as pd
import pytest

from alm_ph import Problem, load_case
from alm_ph.studies.balances import Balances, expected_issues, leverage_bands, maturity_ladder
from tests.support import case_file


@pytest.mark.parametrize(
    ("debt", "assets", "band"),
    [
        (0, -5, "up to 35 %"),
        (0, 0, "up to 35 %"),
        (35 + 1e-9, 100, "up to 35 %"),
        (36, 100, "35 to 50 %"),
        (100, 100, "50 to 100 %"),
        (101, 100, "insolvent"),
        (1, 0, "insolvent"),
        (1, -100, "insolvent"),
    ],
)
def test_leverage_bands(debt, assets, band):
    balances = Balances(*(np.full((2, 1), float(value)) for value in (1, 0, debt, assets)))
    bands = leverage_bands(balances, load_case("oil"))
    assert bands.loc[bands["probability"] == 1, "band"].tolist() == [band]


def test_means_and_quantiles_are_weighted_by_probability():
    case = load_case(case_file("uneven"))
    result = Problem(case).solve("lshaped")
    balances = Balances.of(result.paths.sample(frac=1, random_state=0), case)
    net = result.expected_terminal_cash - result.expected_shortfall
    assert balances.mean(balances.cash)[-1] == pytest.approx(net)
    median = balances.quantiles(balances.cash, [0.5])[0, -1]
    assert (
        balances.mean(balances.cash < median)[-1] <= 0.5 <= balances.mean(balances.cash <= median)[-1] + 1e-12
    )

    short = expected_issues(result.plan, case).query("bond == @case.short_bond.name")["amount"]
    by_paths = (result.paths["short_debt"] * result.paths["probability"]).groupby(result.paths["year"]).sum()
    np.testing.assert_allclose(short, by_paths[: case.horizon.detailed_years], atol=1e-9)


def test_the_ladder_follows_each_bonds_schedule():
    issues = pd.DataFrame(
        [(0, "fixed-5-constant", 10.0), (1, "fixed-5-constant", 5.0), (2, "fixed-5-final", 7.0)],
        columns=["year", "bond", "amount"],
    )
    due = maturity_ladder(issues, load_case("oil")).groupby("year")["amount"].sum()
    assert due.to_dict() == pytest.approx({1: 2, 2: 3, 3: 3, 4: 3, 5: 3, 6: 1, 7: 7})

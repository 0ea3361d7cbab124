"""The bundled cases and market models, and the second release's keys, keep their paths and optima."""

import pytest

import alm_ph
from tests.release.promises import assert_proves, assert_tree, command
from tests.release.second import EURO, EXPORTER, FIXED_PLAN, KNOWN


@pytest.mark.parametrize("name", ["utility", "oil", "illustrative"])
def test_a_bundled_case_on_sampled_paths(name, tmp_path):
    command("scenarios", name, "--set", "scenarios.paths=16", "--out", tmp_path / "paths.csv")
    assert_tree(tmp_path / "paths.csv", KNOWN["scenarios"][name])
    assert_proves(alm_ph.solve(alm_ph.load_case(name, FIXED_PLAN), "lshaped"), KNOWN["fixed_plans"][name])


def test_utility_on_a_tree():
    case = alm_ph.load_case("utility", {"scenarios.branching": [3, 2, 2], "scenarios.max_nodes": None})
    assert_proves(alm_ph.solve(case, "lshaped"), KNOWN["utility_tree"])


@pytest.mark.parametrize("file", [EXPORTER, EURO], ids=["exporter", "euro"])
def test_quotes_and_currencies_give_the_same_scenarios(file, tmp_path):
    command("scenarios", file, "--out", tmp_path / "table.csv")
    assert_tree(tmp_path / "table.csv", KNOWN["scenarios"][file.stem])


@pytest.mark.parametrize("method", ["ph", "ef", "lshaped"])
def test_every_method_proves_limits_fees_and_minimum_sizes(method):
    assert_proves(alm_ph.solve(EURO, method), KNOWN["cases"]["euro"])


def test_grown_nodes_still_gain_over_a_fixed_plan():
    fixed = alm_ph.solve(alm_ph.load_case(EXPORTER, {"scenarios.max_nodes": 1}), "lshaped", gap=1e-6)
    assert_proves(fixed, KNOWN["cases"]["exporter"], 1e-6)
    # Rounding can move a split, so the gain is not pinned to its last digit.
    gain = alm_ph.solve(EXPORTER, "lshaped").objective - fixed.objective
    assert gain >= 0.9 * (KNOWN["grown"] - fixed.objective) > 0

"""The bundled cases keep their trees and their optima."""

import pytest

import alm_ph
from tests.release.promises import EXPECTED, SMALL, assert_proves, assert_tree, command, small_case


@pytest.mark.parametrize("seed", ["own", "0", "2", "7"])
@pytest.mark.parametrize("name", ["oil", "illustrative"])
def test_optimum(name, seed):
    case = alm_ph.load_case(name, None if seed == "own" else {"scenarios.seed": int(seed)})
    assert_proves(alm_ph.solve(case, "lshaped", gap=1e-6), EXPECTED["optima"][name][seed], 1e-6)


@pytest.mark.parametrize("method", ["ph", "ef", "lshaped"])
@pytest.mark.parametrize("name", ["oil", "illustrative"])
def test_every_method_proves_it(name, method):
    assert_proves(alm_ph.solve(small_case(name), method), EXPECTED["small"][name])


@pytest.mark.parametrize(("name", "file"), [("oil", "tree.csv"), ("illustrative", "tree.csv.gz")])
def test_tree(name, file, tmp_path):
    command("scenarios", name, *SMALL, "--set", "scenarios.seed=7", "--out", tmp_path / file)
    assert_tree(tmp_path / file, EXPECTED["trees"][name])

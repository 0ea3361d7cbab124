import json

import pytest

import alm_ph
from alm_ph.formulation.size import lp_size
from alm_ph.market.source import whole_tree
from tests.support import CASES, assert_brackets, reference

EXPECTED = json.loads((CASES / "expected-firm.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_extensive_form_finds_the_known_optimum(name):
    case = reference(name)
    result = alm_ph.solve(case, "ef")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(EXPECTED[name]["objective"], rel=1e-7)
    assert result.short_only_objective == pytest.approx(EXPECTED[name]["short_only_objective"], rel=1e-9)
    assert lp_size(case, whole_tree(case)[0]) == tuple(
        result.facts[k] for k in ("rows", "columns", "nonzeros")
    )


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("method", ["ph", "lshaped"])
@pytest.mark.parametrize("name", EXPECTED)
def test_decomposition_brackets_the_known_optimum(name, method, ranks):
    result, optimum = alm_ph.solve(reference(name), method, ranks=ranks), EXPECTED[name]["objective"]
    assert (result.status, result.ranks) == ("optimal", ranks)
    assert_brackets(result.objective, result.bound, optimum, 1e-4)
    assert (result.convergence["bound"].dropna() >= optimum * (1 - 2e-9)).all()
    assert (result.convergence["objective"] <= optimum * (1 + 2e-9)).all()

"""Swaps, tax, the credit line, the covenants and the ladder after the horizon."""

import json

import pytest

import alm_ph
from tests.support import CASES, assert_brackets, reference

EXPECTED = json.loads((CASES / "expected-treasury.json").read_text())


@pytest.mark.parametrize("method", ["ef", "lshaped", "ph"])
@pytest.mark.parametrize("name", EXPECTED)
def test_known_optima(name, method):
    result = alm_ph.solve(reference(name), method)
    assert result.status == "optimal"
    assert result.short_only_objective == pytest.approx(EXPECTED[name]["short_only_objective"], rel=1e-9)
    assert_brackets(result.objective, result.bound, EXPECTED[name]["objective"], 1e-4)
    assert result.table("flows").groupby("year")["amount"].sum().abs().max() < 1e-6
    penalties = result.expected_limit_penalty + result.expected_leverage_penalty
    assert result.limits["expected_penalty"].sum() == pytest.approx(penalties)
    net_worth = result.expected_terminal_cash - 3 * result.expected_shortfall
    assert net_worth - penalties == pytest.approx(result.objective)

"""The names, arguments, commands and flags that the second release added."""

import json
import pickle

import highspy
import pandas as pd
import pytest
from matplotlib.figure import Figure
from mpisppy.extensions.extension import Extension
from mpisppy.extensions.xhatxbar import XhatXbar

import alm_ph
from tests.release.promises import SMALL, SMALL_OPTIMUM, assert_columns, assert_proves, command, small_case
from tests.release.second import EXPORTER, KNOWN, SUMMARIES, assert_delivers, assert_has_report, unpack

STRATEGY_KEYS = """objective standard_error gain gain_standard_error insolvency_probability
    expected_terminal_cash expected_shortfall cash_gain cash_gain_standard_error interest_deviation
    breach_share"""


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    return alm_ph.solve(str(EXPORTER), "lshaped", out=out, paths=False, memory_check=False), out


def test_a_sampled_result_and_its_files(solved):
    result, out = solved
    written = json.loads((out / "result.json").read_text())
    for key in ("expected_limit_penalty", "average_debt", "basis_point_value", "unseen", "today", "rules"):
        assert getattr(result, key) == written[key] is not None
    assert (out / "rules.txt").read_text(encoding="utf-8").splitlines() == result.rules
    assert {"splits", "best_fixed_plan"} <= set(result.policy) & set(written["policy"])
    assert {"year", "group", "series", "threshold"} <= set(result.policy["splits"][0])
    assert {"yields", "spreads", "floating_index", "market_date", "foreign", "coupons"} <= set(result.today)
    assert not (out / "paths.csv").exists()

    for stem, columns in SUMMARIES.items():
        for name in (stem, f"unseen_{stem}"):
            assert (out / f"{name}.csv").read_text().startswith(columns.replace(" ", ","))
            assert_columns(result.table(name=name), columns)
            assert name in written["tables"] and len(result.table(name)) > 0
    figures = """cash debt interest_paid average_cost cost_at_risk average_life floating_share
        principal_due_old principal_due_new principal_due_short net_debt_to_ebitda interest_cover leverage"""
    assert set(figures.split()) <= set(result.yearly["figure"])
    assert result.limits["expected_penalty"].sum() == pytest.approx(result.expected_limit_penalty)
    assert result.table("flows").groupby("year")["amount"].sum().abs().max() < 1e-5
    parts = result.expected_terminal_cash - 10 * result.expected_shortfall - result.expected_limit_penalty
    assert parts == pytest.approx(result.objective)
    assert pickle.loads(pickle.dumps(result)).plan.equals(result.plan)


def test_a_result_in_a_notebook(solved, tmp_path):
    result, _ = solved
    figures = result.figures()
    assert isinstance(figures["ladder"], Figure) and isinstance(figures["issues"], Figure)
    assert "<table" in result._repr_html_()
    assert result.write_report(path=tmp_path) == tmp_path / "report.html"
    assert_has_report(tmp_path)


def test_simulate(solved, tmp_path):
    result, _ = solved
    assert {"simulate", "Simulation"} <= set(alm_ph.__all__)
    found = alm_ph.simulate(result=result, paths=2048, seed=1, market=None, table=None, out=tmp_path, ranks=1)
    written = json.loads((tmp_path / "simulation.json").read_text())
    assert isinstance(found, alm_ph.Simulation) and written["format"] == 1
    keys = "paths source notes objective standard_error promised short_only_objective basis_point_value"
    for key in [*keys.split(), "strategies"]:
        assert getattr(found, key) == written[key]
    for name in ("the plan", "short debt only", "the best fixed plan", "mix house"):
        assert set(STRATEGY_KEYS.split()) <= set(found.strategies[name])
    low, high = found.interval
    assert low < found.objective < high and isinstance(found.verdict(), str)
    assert (found.paths, found.promised) == (2048, result.objective)


def test_simulate_on_new_ranks(tmp_path):
    flags = ["--paths", 2048, "--seed", 3, "--market", "usd-2026", "--ranks", 2, "--out", tmp_path / "out"]
    command("simulate", unpack("sampled-ph", tmp_path), *flags)
    found = json.loads((tmp_path / "out" / "simulation.json").read_text())
    assert_delivers(found, KNOWN["solves"]["sampled-ph"]["simulated"])


def test_bad_input_to_simulate(solved, tmp_path):
    result, out = solved
    for call in (
        lambda: alm_ph.simulate(tmp_path),
        lambda: alm_ph.simulate(result, paths=0),
        lambda: alm_ph.simulate(result, market="no such market"),
        lambda: result.table("no such table"),
    ):
        with pytest.raises(alm_ph.InputError):
            call()
    assert command("simulate", out, "--paths", 0, "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["tutorial", "utility"])
def test_init(name, tmp_path):
    command("init", tmp_path, "--from", name)
    assert "fixed-10" in [bond.name for bond in alm_ph.load_case(tmp_path).bond]


@pytest.mark.parametrize("rule", ["coeff", "sep", "sensi", "grad", "norm", "primal-dual", "mult"])
def test_rules_for_rho(rule):
    result = alm_ph.solve(small_case(), rho_rule=rule)
    assert_proves(result, SMALL_OPTIMUM)
    assert result.options["rho_rule"] == rule


def test_extension_options_and_a_stock_extension():
    class Count(Extension):
        def post_solve(self, subproblem, results):
            self.opt.options["solved"].append(subproblem.name)
            return results

    names = []
    result = alm_ph.solve(small_case(), extensions=[Count, XhatXbar], extension_options={"solved": names})
    assert_proves(result, SMALL_OPTIMUM)
    assert "bundle0" in names and result.facts["XhatXbar_objective"] <= result.bound + 1e-6


def test_new_flags_of_solve(tmp_path):
    flags = ["--rho-rule", "sep", "--no-paths", "--no-memory-check"]
    command("solve", "illustrative", *SMALL, *flags, "--out", tmp_path)
    result = alm_ph.load_result(tmp_path)
    assert_proves(result, SMALL_OPTIMUM)
    assert result.options["rho_rule"] == "sep" and not (tmp_path / "paths.csv").exists()


def test_export_to_minimize(tmp_path):
    command("export", "illustrative", tmp_path / "model.mps", *SMALL, "--minimize")
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(tmp_path / "model.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(-SMALL_OPTIMUM["between"][0], rel=1e-6)


def test_compare_with_a_rule_and_one_of_mpisppys_algorithms(tmp_path):
    flags = ["--method", "ph", "--rho-rule", "sep", "--polish", "--method", "mpisppy-subgradient"]
    command("compare", "illustrative", *SMALL, *flags, "--max-iterations", 2, "--out", tmp_path)
    runs = pd.read_csv(tmp_path / "compare.csv")
    assert_columns(runs, "best_bound common_gap error_against_ef first_stage_distance wall_seconds")
    assert runs["method"].to_list() == ["ph", "mpisppy-subgradient"] and runs["rho_rule"][0] == "sep"
    assert (runs["objective"] <= SMALL_OPTIMUM["between"][1] + 1e-5).all()

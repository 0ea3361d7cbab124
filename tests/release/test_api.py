"""Every public name and argument."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from mpisppy.extensions.extension import EFExtension, Extension

import alm_ph
from tests.release.promises import (
    COLUMNS,
    EXPECTED,
    RESULT_KEYS,
    SMALL_OPTIMUM,
    UNBOUNDED,
    assert_columns,
    assert_proves,
    small_case,
)


def test_names():
    names = "AlmError Case InputError Iteration Problem Result SolverError load_case load_result solve"
    for name in names.split():
        assert name in alm_ph.__all__ and callable(getattr(alm_ph, name))
    assert issubclass(alm_ph.InputError, alm_ph.AlmError) and issubclass(alm_ph.SolverError, alm_ph.AlmError)
    assert isinstance(alm_ph.__version__, str)


def test_a_case_reads_like_its_file():
    case = alm_ph.load_case(source="illustrative", changes={"firm.wacc": 0.1})
    assert isinstance(case, alm_ph.Case)
    assert (case.name, case.firm.wacc, case.objective.insolvency_penalty) == ("illustrative", 0.1, 50)
    assert (case.horizon.years, case.horizon.detailed_years, case.horizon.start_year) == (15, 6, 2010)
    assert (case.scenarios.branching, case.scenarios.seed) == ([4, 4, 2, 2, 2, 2], 1)
    assert (case.project[0].investment, case.existing_debt.fixed_payments) == ([100] * 5, [])
    assert (case.short_bond.name, case.long_bonds, case.minimum_cash) == ("short", case.bond[1:], [5] * 15)


def test_bad_input_is_an_input_error(tmp_path):
    for call in (
        lambda: alm_ph.load_case("no such case"),
        lambda: alm_ph.load_case("oil", {"firm.wacc": 8.8}),
        lambda: alm_ph.load_result(tmp_path),
        lambda: alm_ph.solve(small_case(), "no such method"),
        lambda: alm_ph.solve(small_case(), no_such_option=1),
        lambda: alm_ph.solve(small_case(), gap=-1),
        lambda: alm_ph.Problem(small_case()).fix_first_stage({"no such bond": 1}),
    ):
        with pytest.raises(alm_ph.InputError):
            call()


@pytest.mark.parametrize(
    ("method", "columns"),
    [
        ("ph", "primal_residual dual_residual rho retries subproblem_seconds master_seconds message_bytes"),
        ("lshaped", "working_cap subproblem_seconds master_seconds message_bytes"),
        ("ef", ""),
    ],
)
def test_a_result_and_its_files(method, columns, tmp_path):
    case = small_case()
    result = alm_ph.solve(case=case, method=method, ranks=None, out=tmp_path, validate=True)
    written, loaded = json.loads((tmp_path / "result.json").read_text()), alm_ph.load_result(folder=tmp_path)
    assert written["format"] == 1 and isinstance(result, alm_ph.Result) and isinstance(loaded, alm_ph.Result)
    for key in RESULT_KEYS.split():
        assert getattr(result, key) == getattr(loaded, key) == written[key]
    for table, names in COLUMNS.items():
        assert (tmp_path / f"{table}.csv").read_text().startswith(names.replace(" ", ","))
        assert_columns(getattr(result, table), names)
        assert len(getattr(loaded, table)) == len(getattr(result, table)) > 0
    assert_columns(result.convergence, columns)

    assert_proves(result, SMALL_OPTIMUM)
    assert (result.method, result.ranks, result.cause, result.fixed_first_stage) == (method, 1, None, None)
    assert result.validation["message"] and isinstance(result.notes, list)
    assert {"build_seconds", "peak_memory_bytes"} <= set(result.facts)
    assert method == "ef" or {"subtrees", "bundle_size"} <= set(result.facts)
    assert (result.case["name"], result.options["gap"], len(result.input_sha256)) == (case.name, 1e-4, 64)
    assert result.versions["alm-ph"] == alm_ph.__version__
    parts = result.expected_terminal_cash - 50 * result.expected_shortfall - result.expected_leverage_penalty
    assert parts == pytest.approx(result.objective) and 0 <= result.insolvency_probability <= 1

    assert list(result.first_stage) == [bond.name for bond in case.bond]
    today = result.plan[result.plan["year"] == 0]
    assert set(today["node"]) == {"n0_0"}
    assert today["amount"].sum() == pytest.approx(sum(result.first_stage.values()))
    last = result.paths[result.paths["year"] == 15]
    assert last["scenario"].to_list() == [f"s{number}" for number in range(12)]
    assert last["cash"].clip(lower=0) @ last["probability"] == pytest.approx(result.expected_terminal_cash)


def test_every_option(tmp_path):
    options = {"gap": 1e-5, "abs_gap": 1e-9, "time_limit": 600, "max_iterations": 500, "bundle_size": 4}
    options |= {"rho": 1.0, "adaptive_rho": True, "polish": True, "scale": 100.0, "solver": "highs"}
    options |= {"validate": False, "resume": True, "checkpoint_every": 0}
    result = alm_ph.solve(small_case(), out=str(tmp_path), **options)
    assert_proves(result, SMALL_OPTIMUM, 1e-5)
    assert result.method == "ph" and options.items() <= result.options.items()
    assert (tmp_path / "checkpoint.npz").exists()


def test_new_ranks():
    result = alm_ph.solve(small_case(), "lshaped", ranks=2)
    assert_proves(result, SMALL_OPTIMUM)
    assert (result.ranks, len(result.paths)) == (2, 12 * 16)


def test_limits_and_an_unbounded_case_are_results():
    slow = {"gap": 0, "bundle_size": 1, "polish": False}
    stopped = alm_ph.solve(small_case(), max_iterations=1, **slow)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 1)
    assert alm_ph.solve(small_case(), time_limit=0, **slow).status == "time_limit"
    unbounded = alm_ph.solve(alm_ph.load_case(UNBOUNDED), "lshaped")
    assert (unbounded.status, unbounded.objective) == ("unbounded", None)
    assert {"node", "year", "bond", "message"} <= set(unbounded.cause)


def test_a_problem_is_solved_again():
    known = EXPECTED["optima"]["illustrative"]["own"]
    problem = alm_ph.Problem(case=alm_ph.load_case("illustrative"), alone=True)
    problem.set_penalties(insolvency_penalty=1)
    assert problem.case.objective.insolvency_penalty == 1
    assert problem.solve(method="lshaped", abs_gap=0.01).objective > known["between"][1] + 1
    problem.set_penalties(50)
    problem.fix_first_stage(issues={"fixed-10-final": 100})
    fixed = problem.solve("lshaped")
    assert fixed.first_stage["fixed-10-final"] == pytest.approx(100)
    assert fixed.fixed_first_stage["fixed-10-final"] == 100 and fixed.first_stage["fixed-5-final"] == 0
    problem.fix_first_stage(None)
    assert_proves(problem.solve("lshaped"), known)

    oil = alm_ph.Problem(small_case("oil"))
    doubled = [2 * penalty for penalty in oil.case.objective.leverage_penalties]
    oil.set_penalties(leverage_penalties=doubled)
    assert oil.case.objective.leverage_penalties == doubled
    assert oil.solve().bound < EXPECTED["small"]["oil"]["between"][0]


def test_a_callback_sees_iterations_and_stops_the_run():
    rows = []
    slow = {"gap": 0, "bundle_size": 1, "polish": False}
    result = alm_ph.solve(small_case(), callback=lambda row: rows.append(row) or row.iteration == 2, **slow)
    assert (result.status, [row.iteration for row in rows]) == ("interrupted", [0, 1, 2])
    last = rows[-1]
    assert isinstance(last, alm_ph.Iteration) and last.seconds > 0 and "rho" in last.details
    assert (last.objective, last.bound, last.gap) == (result.objective, result.bound, result.gap)


def test_extensions():
    seen = set()

    class InPH(Extension):
        def post_solve(self, subproblem, results):
            seen.add("solve")
            return results

        def miditer(self):
            for bundle in self.opt.local_scenarios.values():
                if all(len(getattr(bundle._mpisppy_model, name)) for name in ("W", "xbars", "rho")):
                    seen.add("multipliers")

    class InEF(EFExtension):
        def post_solve(self, results):
            seen.add("ef")
            return results

    assert_proves(alm_ph.solve(small_case(), bundle_size=2, extensions=[InPH]), SMALL_OPTIMUM)
    assert_proves(alm_ph.solve(small_case(), "ef", extensions=[InEF]), SMALL_OPTIMUM)
    assert seen == {"solve", "multipliers", "ef"}


@pytest.mark.parametrize("method", ["ph", "ef"])
def test_customize_has_every_component_in_the_cases_unit(method):
    labels = set()

    def change(model):
        labels.add(model.label)
        assert list(model.years) == list(range(15))
        model.floating_cap = pyo.Constraint(
            model.years, rule=lambda m, t: m.floating_debt[t] <= 0.2 * m.debt[t]
        )
        model.ten_years = pyo.Constraint(expr=model.issue[0, "fixed-10-final"] == 30)
        model.short_cap = pyo.Constraint(expr=model.short_issue[0] <= 20)
        model.own = pyo.Var(bounds=(0, 2))
        model.objective.expr += model.own
        model.objective.expr -= 0.01 * (model.cash[1] + model.assets[2] + model.debt[3])
        model.objective.expr -= 0.1 * model.terminal_savings + model.terminal_shortfall

    result = alm_ph.solve(small_case(), method, customize=change)
    assert labels == {f"s{number}" for number in range(12)}
    assert_proves(result, {"between": [149.49551618808397] * 2, "scenarios": 12})
    assert result.first_stage["fixed-10-final"] == pytest.approx(30, rel=1e-5)
    assert result.first_stage["short"] <= 20 + 1e-4


def test_mpisppys_own_driver(tmp_path):
    launch = [Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "-m", "mpi4py"]
    driver = ["-m", "mpisppy.generic_cylinders", "--module-name", "alm_ph.cylinders"]
    case = ["--case", "illustrative", "--case-changes", "scenarios.branching=[3,2,2];scenarios.seed=1"]
    done = subprocess.run(
        [*launch, *driver, *case, "--lagrangian", "--max-iterations", "2"],
        env=os.environ | {"MPICH_ASYNC_PROGRESS": "1"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=600,
        check=True,
    )
    last_row = done.stdout.split("Statistics at termination")[1].splitlines()[2]
    bound = float(last_row.split()[-4])
    assert SMALL_OPTIMUM["between"][0] <= bound + 1e-3 < float("inf")

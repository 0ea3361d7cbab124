"""mpi-sppy's own algorithms as rows of a comparison, on real ranks."""

import os
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from mpi4py import MPI

from alm_ph import SolverError, load_case
from alm_ph.driver.opening import whole_problem
from alm_ph.generic.algorithms import ALGORITHMS
from alm_ph.generic.safe import TrueBounds
from alm_ph.generic.solver import SOLVER_NAME
from alm_ph.parallel.ranks import Ranks
from alm_ph.run.clock import Clock
from alm_ph.run.layout import Layout
from alm_ph.run.local import LocalProblem
from alm_ph.studies import generic_job
from alm_ph.studies.processes import resident_bytes
from tests.studies.support import findings_of, small_study


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    return findings_of(small_study("algorithms"), tmp_path_factory.mktemp("algorithms"))


@pytest.mark.parametrize("name", ALGORITHMS)
def test_an_algorithm_improves_its_plan_and_brackets_the_optimum(findings, name):
    runs = findings.tables["compare"].set_index("method")
    row, optimum = runs.loc[name], runs.loc["ef", "objective"]
    steps = findings.tables["convergence"].query("run == @row.run")
    assert row.status in ("optimal", "iteration_limit"), row.message
    assert row.ranks % ALGORITHMS[name].cylinders == 0
    assert steps["objective"].iloc[0] < row.objective <= optimum + 1e-6 <= row.bound + 2e-6
    assert row.common_gap == pytest.approx((optimum - row.objective) / abs(row.objective), abs=1e-8)
    assert row.common_gap <= row.gap + 1e-9
    assert row.common_gap < 0.1 * steps["common_gap"].iloc[0]
    # What a spoke has proven by then depends on timing.
    assert row.bound < steps["bound"].max() or ALGORITHMS[name].spokes
    assert not findings.faults()


@pytest.fixture(scope="module")
def problem():
    case = load_case("illustrative", {"scenarios.branching": [2]})
    shape, numbers = whole_problem(case)
    return LocalProblem(case, shape, Layout.whole(2), Ranks(), numbers, 100.0)


def test_a_driver_that_fails_gives_its_reason(problem):
    with (
        generic_job.running_driver(problem, ["--default-rho=-1"], 1) as job,
        pytest.raises(SolverError, match="must be strictly positive"),
    ):
        job.next_steps(1, Clock())
    assert job._shared_files and not any(map(os.path.exists, job._shared_files))


def test_a_silent_driver_is_ended_at_the_time_limit_or_as_hanging(problem, monkeypatch):
    monkeypatch.setattr(generic_job, "SILENT_SECONDS", 0.2 - 2 * generic_job.SILENT_SECONDS_PER_SCENARIO)
    with generic_job.running_driver(problem, ["--default-rho=1"], 1) as job:
        # One of the two ranks that it waits for does not exist.
        assert job.next_steps(2, Clock(0.05)) == []
        with pytest.raises(SolverError, match="hangs"):
            job.next_steps(2, Clock())
    assert job.peak_bytes > 0 and not resident_bytes(job._process.pid)


def small_model(objective, sense):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.row = pyo.Constraint(expr=model.x - model.y <= 1)
    model.objective = pyo.Objective(expr=objective(model.x, model.y), sense=sense)
    return model


@pytest.mark.parametrize("sign", [1, -1])
def test_the_solver_takes_a_proximal_term_in_either_sense(sign):
    model = small_model(
        lambda x, y: sign * ((x - 3) ** 2 + 2 * y), pyo.minimize if sign > 0 else pyo.maximize
    )
    results = pyo.SolverFactory(SOLVER_NAME).solve(model)
    assert [model.x.value, model.y.value] == pytest.approx([2, 1], abs=1e-6)
    assert [results.problem.lower_bound, results.problem.upper_bound] == pytest.approx([3 * sign] * 2)


class Plain:
    """As much of mpi-sppy's algorithms as `TrueBounds` builds on."""

    def solve_one(self, solver_options, k, s, **options):
        results = pyo.SolverFactory(SOLVER_NAME).solve(s)
        s._mpisppy_data.solution_available = len(results.solution) > 0
        s._mpisppy_data.outer_bound = results.problem.upper_bound

    def W_from_flat_list(self, flat_list):
        self.prices = flat_list


class Safe(TrueBounds, Plain):
    largest_issue, mpicomm = 5.0, MPI.COMM_SELF


def test_a_scenario_that_is_unbounded_alone_gives_an_iterate_and_no_bound():
    model = small_model(lambda x, y: x - 0.5 * y, pyo.maximize)
    model._mpisppy_data = SimpleNamespace(nonant_indices={0: model.x})
    Safe().solve_one(None, "scen0", model)
    assert (model.x.value, model.x.ub, model._mpisppy_data.outer_bound) == (5, None, np.inf)


def test_a_bound_uses_multipliers_with_mean_zero():
    root, spoke = SimpleNamespace(name="ROOT", uncond_prob=1.0, nonant_vardata_list=[0, 0]), Safe()
    spoke.comms = {"ROOT": MPI.COMM_SELF}
    spoke.local_scenarios = {
        share: SimpleNamespace(_mpisppy_probability=share, _mpisppy_node_list=[root])
        for share in (0.25, 0.75)
    }
    spoke.W_from_flat_list([4.0, 3.0, 0.0, -1.0])
    assert spoke.prices == [3, 3, -1, -1]

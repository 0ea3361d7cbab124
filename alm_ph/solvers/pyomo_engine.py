"""`--solver NAME`: any Pyomo solver that solves LPs and returns duals."""

import logging
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from alm_ph.arrays import Ints
from alm_ph.errors import InputError
from alm_ph.formulation.matrix import LinearProgram
from alm_ph.formulation.scenario import linear
from alm_ph.solvers.engines import Solution, Terms, Unsolved

# Many solvers take no QP, so the proximal term is piecewise linear. Its breakpoints, as distances from the
# centre, shrink geometrically: the relative error is then the same however close the run has come.
BREAKPOINTS = np.concatenate([[0.0], np.geomspace(1e-6, 1e3, 48)])
COMMON_SOLVERS = ("highs", "appsi_highs", "gurobi", "cplex", "xpress", "mosek", "cbc", "glpk", "ipopt")
Condition = pyo.TerminationCondition
VERDICTS = {
    Condition.infeasible: "infeasible",
    Condition.unbounded: "unbounded",
    Condition.infeasibleOrUnbounded: "infeasible or unbounded",
}


def is_installed(name: str) -> bool:
    with LoggingIntercept(level=logging.WARNING, module="pyomo"):
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # each plug-in has its own way to say that it is missing
            return False


def require_installed(name: str) -> None:
    if not is_installed(name):
        found = ", ".join(filter(is_installed, COMMON_SOLVERS))
        raise InputError(f"--solver {name}: Pyomo finds no such solver here; it finds {found}")


class PyomoEngine:
    """The scaled LP as a Pyomo model again. The terms act on copies of the hedged columns, and the duals of
    the rows that tie the copies are the slopes."""

    def __init__(self, program: LinearProgram, hedged: Ints, weight: float, solver: str) -> None:
        self._program, self._weight, self._name = program, weight, solver
        self._solver = pyo.SolverFactory(solver)
        model = self._model = pyo.ConcreteModel()
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[hedged], upper[hedged] = -np.inf, np.inf
        model.x = pyo.Var(range(len(lower)), bounds=lambda _, j: (lower[j], upper[j]))
        x, matrix = list(model.x.values()), program.matrix

        def row(_: pyo.ConcreteModel, i: int) -> tuple:
            entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
            body = linear(
                zip(matrix.data[entries].tolist(), [x[j] for j in matrix.indices[entries]], strict=True)
            )
            least, most = float(program.row_lower[i]), float(program.row_upper[i])
            return (body, least) if least == most else (least, body, most)

        model.rows = pyo.Constraint(np.flatnonzero(np.diff(matrix.indptr)).tolist(), rule=row)
        cost = linear(zip((-weight * program.gain).tolist(), x, strict=True))
        model.cost = pyo.Objective(expr=cost + weight * self._add_terms(hedged))
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def _add_terms(self, hedged: Ints) -> Any:
        model = self._model
        model.H, model.K = pyo.Set(initialize=range(len(hedged))), pyo.Set(initialize=range(len(BREAKPOINTS)))
        model.price, model.rho, model.centre = (
            pyo.Param(model.H, mutable=True, initialize=0) for _ in range(3)
        )
        widths, slopes = (
            [*np.diff(BREAKPOINTS), None],
            [*(BREAKPOINTS[1:] + BREAKPOINTS[:-1]) / 2, BREAKPOINTS[-1]],
        )
        model.twin = pyo.Var(model.H)
        model.up, model.down = (
            pyo.Var(model.H, model.K, bounds=lambda _, h, k: (0, widths[k])) for _ in range(2)
        )
        model.tie = pyo.Constraint(model.H, rule=lambda m, h: m.twin[h] - m.x[int(hedged[h])] == 0)
        model.distance = pyo.Constraint(
            model.H, rule=lambda m, h: m.twin[h] - sum(m.up[h, k] - m.down[h, k] for k in m.K) == m.centre[h]
        )
        return sum(
            model.price[h] * model.twin[h]
            + model.rho[h] * sum(slopes[k] * (model.up[h, k] + model.down[h, k]) for k in model.K)
            for h in model.H
        )

    def solve(self, terms: Terms) -> Solution:
        model = self._model
        for h in model.H:
            model.price[h], model.rho[h], model.centre[h] = terms.price[h], terms.rho[h], terms.centre[h]
            model.twin[h].bounds = float(terms.lower[h]), float(terms.upper[h])
        model.dual.clear()
        try:
            with LoggingIntercept(level=logging.WARNING, module="pyomo"):
                if hasattr(self._solver, "set_instance") and self._name.endswith("_persistent"):
                    self._solver.set_instance(model)
                results = self._solver.solve(model, load_solutions=False)
                condition = results.solver.termination_condition
                if condition == Condition.optimal:
                    model.solutions.load_from(results)
        except Exception as error:  # whatever a third-party solver raises, the next one gets its turn
            raise Unsolved(f"{self._name}: {error}") from error
        if condition != Condition.optimal:
            raise Unsolved(f"{self._name}: {condition}", VERDICTS.get(condition))
        if any(tie not in model.dual for tie in model.tie.values()):
            raise InputError(f"--solver {self._name}: it returns no duals, and the bound needs them")
        x = np.array([variable.value or 0.0 for variable in model.x.values()])
        slope = np.array([model.dual[tie] for tie in model.tie.values()]) / self._weight
        return Solution(x, self._program.value_of(x), slope)

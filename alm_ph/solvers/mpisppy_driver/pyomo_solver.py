"""PIQP and HiGHS as a Pyomo solver, for the subproblems of mpi-sppy's algorithms.

APH and FWPH need a QP solver. Pyomo has no interface to PIQP, and HiGHS's QP solver can loop without end.
"""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults
from pyomo.repn import generate_standard_repn

from alm_ph.arrays import Floats
from alm_ph.errors import SolverError
from alm_ph.solvers.engines.highs import Unsolvable
from alm_ph.solvers.engines.outside import optimal_results
from alm_ph.solvers.engines.subproblem import Solvers, Subproblem
from alm_ph.solvers.engines.tally import Tally
from alm_ph.solvers.formulation.matrix import CompiledModel
from alm_ph.solvers.run.clock import Clock

SOLVER_NAME = "alm_ph"
CONDITIONS = {
    None: pyo.TerminationCondition.error,
    "infeasible": pyo.TerminationCondition.infeasible,
    "unbounded": pyo.TerminationCondition.unbounded,
    "infeasible or unbounded": pyo.TerminationCondition.infeasibleOrUnbounded,
}


@pyo.SolverFactory.register(SOLVER_NAME, doc="alm-ph's solvers, for an LP with or without a proximal term")
class ShippedSolvers:
    """An answer is checked against its duals, as in any solve, and is loaded into the model at once."""

    def __init__(self) -> None:
        self.options: dict[str, Any] = {}

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def solve(self, model: pyo.ConcreteModel, **_: Any) -> SolverResults:
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        sign = -1.0 if objective.is_minimizing() else 1.0
        compiled = CompiledModel(model, SimpleNamespace(expr=0))
        offset, linear, quadratic = _coefficients(objective, compiled)
        squared = np.flatnonzero(quadratic)
        rho = -2 * sign * quadratic[squared]
        # An LP goes to HiGHS alone: FWPH needs vertices, and PIQP cannot prove that an LP is unbounded.
        solvers = Solvers(None, ("piqp", "highs") if len(squared) else ("highs",), Clock(), Tally())
        program = replace(compiled.program, gain=sign * linear, offset=sign * offset).presolved()
        subproblem = Subproblem(model.name, program, squared, 1, solvers)
        try:
            found = subproblem.solve(subproblem.terms(rho=rho))
        except Unsolvable as failure:
            results = SolverResults()
            results.solver.termination_condition = CONDITIONS[failure.verdict]
            return results
        for variable, value in zip(compiled.variables, found.x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        value = sign * found.value + float(quadratic @ found.x**2)
        model.solutions.clear()
        return optimal_results(value, value + sign * found.error)


def _coefficients(objective: Any, compiled: CompiledModel) -> tuple[float, Floats, Floats]:
    """The objective's constant, and the coefficients of each variable and of its square."""
    terms = generate_standard_repn(objective.expr)
    size = len(compiled.variables)
    if terms.nonlinear_expr is not None or any(one is not other for one, other in terms.quadratic_vars):
        raise SolverError(f"the solver {SOLVER_NAME} takes only linear terms and squares in an objective")
    squared = compiled.columns_of(variable for variable, _ in terms.quadratic_vars)
    return (
        float(terms.constant),
        np.bincount(compiled.columns_of(terms.linear_vars), terms.linear_coefs, size).astype(float),
        np.bincount(squared, terms.quadratic_coefs, size).astype(float),
    )

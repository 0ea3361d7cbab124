"""Finding the constraints that make a customized model infeasible, and the year in which they bite.

Every row and bound may be broken at a price, and the user's own are the cheapest. Those that have a dual in
the least costly breach are the ones in conflict.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from scipy import sparse

from alm_ph.errors import Infeasible
from alm_ph.solvers.engines.highs import Status
from alm_ph.solvers.engines.program import LinearProgram
from alm_ph.solvers.engines.simplex import load_into_highs
from alm_ph.solvers.formulation.bundles import CompiledScenario, tied_columns
from alm_ph.solvers.formulation.matrix import CompiledModel
from alm_ph.solvers.formulation.nodes import ScenarioModels

PRICE_OF_STANDARD_ROWS = 1e3
# In the solvers' unit.
LEAST_BREACH = 1e-7
MOST_NAMED = 3


@dataclass(frozen=True)
class Label:
    """A row, or a bound written as a row."""

    name: str
    scenario: str
    year: int | None
    is_custom: bool

    def __str__(self) -> str:
        year = "every year" if self.year is None else f"year {self.year}"
        return f"{self.name} in {year} of scenario '{self.scenario}'"


Labelled = tuple[CompiledScenario, list[Label]]


def labelled(models: ScenarioModels, scenarios: Iterable[int]) -> list[Labelled]:
    """The scenarios built again, with every bound as a row, and a label for each row."""
    return [_labelled(models.create(models.name(s)), models.standard(s)) for s in scenarios]


def refuse_if_infeasible(parts: Sequence[Labelled], unit: float) -> None:
    scenarios = [part for part, _ in parts]
    labels = [label for _, some in parts for label in some]
    program = LinearProgram.side_by_side([part.program for part in scenarios], np.zeros(len(parts)))
    program = program.merged(tied_columns(scenarios)[0]).in_units_of(unit)
    breach = sparse.eye_array(len(labels))
    price = np.tile([1.0 if label.is_custom else PRICE_OF_STANDARD_ROWS for label in labels], 2)
    highs = load_into_highs(
        replace(
            program,
            gain=np.concatenate([program.gain, -price]),
            matrix=sparse.hstack([program.matrix, breach, -breach], format="csr"),
            lower=np.concatenate([program.lower, 0 * price]),
            upper=np.concatenate([program.upper, np.inf * price]),
        )
    )
    highs.run()
    if highs.getModelStatus() != Status.kOptimal or highs.getObjectiveValue() <= LEAST_BREACH:
        return
    solution = highs.getSolution()
    breaches = np.reshape(solution.col_value[len(program.gain) :], (2, -1)).sum(axis=0)
    broken = breaches > LEAST_BREACH / len(labels)
    duals = np.array(solution.row_dual)
    involved = np.flatnonzero(broken | (np.abs(duals) > 1e-9)).tolist()
    involved.sort(key=lambda row: (not labels[row].is_custom, not broken[row]))
    opposed = [labels[row] for row in involved if duals[row] * duals[involved[0]] < 0]
    raise Infeasible(_message([labels[row] for row in involved], opposed))


def _message(involved: Sequence[Label], opposed: Sequence[Label]) -> str:
    """The first of `involved` is blamed. `opposed` pull the other way, perhaps under the same name."""
    first_of_each: dict[str, Label] = {}
    for label in involved:
        first_of_each.setdefault(re.sub(r"\[.*", "", label.name), label)
    culprit, *others = list(first_of_each.values())[: MOST_NAMED + 1]
    if not others and culprit not in opposed:
        others = list(opposed[:1])
    company = f" together with {'; '.join(map(str, others))}" if others else ""
    return f"customize: the change makes the model infeasible: {culprit} cannot hold{company}"


def _labelled(model: pyo.ConcreteModel, standard: pyo.ConcreteModel) -> Labelled:
    compiled = CompiledModel(model, model.objective)
    program = compiled.program
    years = len(standard.years)
    usual_rows = {row.name: (row.lb, row.ub) for row in standard.component_data_objects(pyo.Constraint)}
    usual_bounds = {v.name: v.bounds for v in standard.component_data_objects(pyo.Var)}

    def year_of(variable: Any) -> int | None:
        if variable.name not in usual_bounds:
            return _indexed_year(variable, model)
        return years if variable.index() is None else _first_index(variable)

    labels = []
    for row in compiled.constraints:
        is_custom = usual_rows.get(row.name) != (row.lb, row.ub)
        year = _indexed_year(row, model) if row.name not in usual_rows else _first_index(row)
        if year is None:
            met = map(year_of, identify_variables(row.body))
            year = max((year for year in met if year is not None), default=None)
        labels.append(Label(f"constraint {row.name}", model.label, year, is_custom))
    sides = [np.flatnonzero(np.isfinite(program.lower)), np.flatnonzero(np.isfinite(program.upper))]
    for side, columns in enumerate(sides):
        for variable in (compiled.variables[column] for column in columns):
            is_custom = variable.fixed or usual_bounds.get(variable.name) != variable.bounds
            what = "fixed value" if variable.fixed else ("lower bound", "upper bound")[side]
            labels.append(Label(f"the {what} of {variable.name}", model.label, year_of(variable), is_custom))
    picks = sparse.eye_array(len(program.gain), format="csr")
    free = np.full(len(program.gain), np.inf)
    with_bounds_as_rows = replace(
        program,
        matrix=sparse.vstack([program.matrix, picks[sides[0]], picks[sides[1]]], format="csr"),
        row_lower=np.concatenate([program.row_lower, program.lower[sides[0]], -free[sides[1]]]),
        row_upper=np.concatenate([program.row_upper, free[sides[0]], program.upper[sides[1]]]),
        lower=-free,
        upper=free,
    )
    return replace(CompiledScenario.of(model, compiled), program=with_bounds_as_rows), labels


def _first_index(member: Any) -> int:
    return member.index()[0] if isinstance(member.index(), tuple) else member.index()


def _indexed_year(member: Any, model: pyo.ConcreteModel) -> int | None:
    """The year of a member of a family whose first index is `model.years`."""
    family = member.parent_component()
    by_year = family.is_indexed() and next(iter(family.index_set().subsets())) is model.years
    return _first_index(member) if by_year else None

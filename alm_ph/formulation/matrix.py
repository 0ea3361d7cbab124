"""A Pyomo model compiled to arrays, once, for solvers that keep it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from alm_ph.arrays import Floats, Ints
from alm_ph.errors import InputError


@dataclass(frozen=True)
class LinearProgram:
    """Maximize `gain · x + offset` subject to `row_lower ≤ matrix x ≤ row_upper` and `lower ≤ x ≤ upper`."""

    gain: Floats
    offset: float
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    def value_of(self, x: Floats) -> float:
        return float(self.gain @ x) + self.offset

    def in_units_of(self, unit: float) -> "LinearProgram":
        """The same LP with its variables and its value divided by `unit`."""
        amounts = ("offset", "row_lower", "row_upper", "lower", "upper")
        return replace(self, **{name: getattr(self, name) / unit for name in amounts})

    def far_field(self) -> "LinearProgram":
        """The LP of this one's unbounded directions: every finite limit becomes 0."""
        limits = {name: getattr(self, name) for name in ("row_lower", "row_upper", "lower", "upper")}
        return replace(self, offset=0.0, **{k: np.where(np.isinf(v), v, 0.0) for k, v in limits.items()})


class Columns:
    """Numbers variables as they are met. Each variable in `copies` takes the column of its original."""

    def __init__(self, variables: Iterable[Any], copies: Iterable[tuple[Any, Any]]) -> None:
        self.variables = list(variables)
        originals = {id(copy): id(original) for copy, original in copies}
        own = [key for key in map(id, self.variables) if key not in originals]
        self.count = len(own)
        self._number = dict(zip(own, range(len(own)), strict=True))
        self._number |= {copy: self._number[original] for copy, original in originals.items()}

    def of(self, variables: Iterable[Any]) -> Ints:
        return np.fromiter(map(self._number.__getitem__, map(id, variables)), dtype=np.int64)

    def load(self, values: Floats) -> None:
        """Put a solution back into the Pyomo model."""
        for variable, value in zip(self.variables, values[self.of(self.variables)].tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def compile_extensive_form(model: pyo.ConcreteModel) -> tuple[LinearProgram, Columns]:
    """Compile an extensive form that mpi-sppy built, of the whole tree or of a bundle.

    Its non-anticipativity rows say that two variables are equal, so those share a column instead. Pyomo's own
    standard-form compiler cannot merge columns, and is slower.
    """
    ties = [model.component(name) for name in ("_C_EF_", "_C_EF_suppl") if model.component(name) is not None]
    copies = (row.body.linear_vars for family in ties for row in family.values())
    columns = Columns(model.component_data_objects(pyo.Var), copies)
    families = model.component_objects(pyo.Constraint, active=True)
    untied = (family for family in families if not any(family is tie for tie in ties))
    rows = (row for family in untied for row in family.values() if row.active)

    objective, gain = _linear_terms(model.EF_Obj, model.EF_Obj.expr), np.zeros(columns.count)
    np.add.at(gain, columns.of(objective.linear_vars), objective.linear_coefs)
    program = LinearProgram(gain, float(objective.constant), *_rows(rows, columns), *_bounds(columns))
    return _single_entry_rows_as_bounds(program), columns


def _linear_terms(component: Any, expression: Any) -> Any:
    terms = generate_standard_repn(expression, quadratic=False)
    if terms.nonlinear_expr is not None:
        raise InputError(f"customize: {component.name} is not linear, and the proof of the gap needs an LP")
    return terms


def _rows(constraints: Iterable[Any], columns: Columns) -> tuple[sparse.csr_array, Floats, Floats]:
    variables: list[Any] = []
    entries: list[float] = []
    starts, limits = [0], []
    for constraint in constraints:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = _linear_terms(constraint, body)
        variables += terms.linear_vars
        entries += terms.linear_coefs
        starts.append(len(entries))
        limits.append((lower, upper, terms.constant))
    lowest, highest, constant = np.array(limits, dtype=float).T
    matrix = sparse.csr_array(
        (np.array(entries, dtype=float), columns.of(variables), starts), shape=(len(limits), columns.count)
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, _or_infinite(lowest, -1) - constant, _or_infinite(highest, 1) - constant


def _bounds(columns: Columns) -> tuple[Floats, Floats]:
    for variable in columns.variables:
        if not variable.is_continuous():
            raise InputError(f"customize: {variable.name} is discrete, and the proof of the gap needs an LP")
    own = np.array([(v.value, v.value) if v.fixed else v.bounds for v in columns.variables], dtype=float)
    numbers = columns.of(columns.variables)
    lower, upper = np.full(columns.count, -np.inf), np.full(columns.count, np.inf)
    np.maximum.at(lower, numbers, _or_infinite(own[:, 0], -1))
    np.minimum.at(upper, numbers, _or_infinite(own[:, 1], 1))
    return lower, upper


def _or_infinite(limits: Floats, sign: int) -> Floats:
    return np.where(np.isnan(limits), sign * np.inf, limits)


def _single_entry_rows_as_bounds(program: LinearProgram) -> LinearProgram:
    """PIQP has no presolve, and a bound is cheaper for it than a row."""
    matrix, lower, upper = program.matrix, program.lower.copy(), program.upper.copy()
    single = np.diff(matrix.indptr) == 1
    first = matrix.indptr[:-1][single]
    ends = np.array([program.row_lower[single], program.row_upper[single]]) / matrix.data[first]
    np.maximum.at(lower, matrix.indices[first], ends.min(axis=0))
    np.minimum.at(upper, matrix.indices[first], ends.max(axis=0))
    rows = matrix[~single], program.row_lower[~single], program.row_upper[~single]
    return LinearProgram(program.gain, program.offset, *rows, lower, upper)

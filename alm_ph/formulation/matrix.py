"""A Pyomo model compiled to arrays, once, for solvers that keep it."""

from collections.abc import Iterable, Mapping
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

    def in_units_of(self, unit: float) -> "LinearProgram":
        """The same LP with its variables and its value divided by `unit`."""
        amounts = ("offset", "row_lower", "row_upper", "lower", "upper")
        return replace(self, **{name: getattr(self, name) / unit for name in amounts})

    def far_field(self) -> "LinearProgram":
        """The LP of this one's unbounded directions: every finite limit becomes 0."""
        limits = {name: getattr(self, name) for name in ("row_lower", "row_upper", "lower", "upper")}
        return replace(self, offset=0.0, **{k: np.where(np.isinf(v), v, 0.0) for k, v in limits.items()})


class Columns:
    """Numbers variables as they are met. The variables of one of `copies` share a column."""

    def __init__(self, copies: Iterable[list[Any]]) -> None:
        self.number: dict[int, int] = {}
        self.variables: list[Any] = []
        self._count = 0
        for group in copies:
            self.number.update(dict.fromkeys(map(id, group), self._count))
            self.variables += group
            self._count += 1

    def __len__(self) -> int:
        return self._count

    def include(self, variables: Iterable[Any]) -> None:
        for variable in variables:
            if id(variable) not in self.number:
                self.number[id(variable)] = self._count
                self.variables.append(variable)
                self._count += 1

    def of(self, variables: Iterable[Any]) -> Ints:
        return np.fromiter(map(self.number.__getitem__, map(id, variables)), dtype=np.int64)


def compile_scenarios(scenarios: Mapping[str, pyo.ConcreteModel]) -> tuple[LinearProgram, Columns]:
    """The extensive form of `scenarios`, with their conditional probabilities.

    The copies of a node's issue become one column, which is what their equality rows would say. Pyomo's own
    standard-form compiler cannot merge columns, and takes three times as long.
    """
    copies: dict[tuple[str, int], list[Any]] = {}
    for model in scenarios.values():
        for node in model._mpisppy_node_list:
            for position, issue in enumerate(node.nonant_vardata_list + node.nonant_ef_suppl_vardata_list):
                copies.setdefault((node.name, position), []).append(issue)
    columns = Columns(copies.values())
    for model in scenarios.values():
        columns.include(model.component_data_objects(pyo.Var))

    gain, offset = np.zeros(len(columns)), 0.0
    total = sum(model._mpisppy_probability for model in scenarios.values())
    for model in scenarios.values():
        terms, weight = (
            _linear_terms(model.objective, model.objective.expr),
            model._mpisppy_probability / total,
        )
        np.add.at(gain, columns.of(terms.linear_vars), weight * np.array(terms.linear_coefs))
        offset += weight * terms.constant
    program = LinearProgram(gain, offset, *_rows(scenarios.values(), columns), *_bounds(columns))
    return _single_entry_rows_as_bounds(program), columns


def _linear_terms(component: Any, expression: Any) -> Any:
    terms = generate_standard_repn(expression, quadratic=False)
    if terms.nonlinear_expr is not None:
        raise InputError(f"customize: {component.name} is not linear, and the proof of the gap needs an LP")
    return terms


def _rows(models: Iterable[pyo.ConcreteModel], columns: Columns) -> tuple[sparse.csr_array, Floats, Floats]:
    variables: list[Any] = []
    entries: list[float] = []
    starts, limits = [0], []
    for model in models:
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = _linear_terms(constraint, body)
            variables += terms.linear_vars
            entries += terms.linear_coefs
            starts.append(len(entries))
            limits.append((lower, upper, terms.constant))
    lowest, highest, constant = np.array(limits, dtype=float).T
    matrix = sparse.csr_array(
        (np.array(entries, dtype=float), columns.of(variables), starts), shape=(len(limits), len(columns))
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
    lower, upper = np.full(len(columns), -np.inf), np.full(len(columns), np.inf)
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

"""A Pyomo constraint family that is stated by arrays of coefficients.

It behaves as any indexed `Constraint`, but makes a row's expression only when something asks for it. Making
an object for every coefficient, and reading it back, would take most of the time of building a model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import ref

import numpy as np
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from alm_ph.arrays import Floats, Ints


@dataclass(frozen=True)
class Terms:
    """The term `coefficients[i] × variables[places[i]]` of row `rows[i]`, for each i."""

    variables: Sequence[Any]
    places: Ints
    rows: Ints
    coefficients: Floats


def one_each(variables: Sequence[Any], coefficients: Floats | float, first: int = 0, step: int = 1) -> Terms:
    """One variable in each of the rows `first`, `first + step`, and so on."""
    places = np.arange(len(variables))
    return Terms(variables, places, first + step * places, np.full(len(places), coefficients))


def product(matrix: Floats, variables: Sequence[Any]) -> Terms:
    """`matrix @ variables`, from the first row on."""
    rows, places = np.nonzero(matrix)
    return Terms(variables, places, rows, matrix[rows, places])


class _Row(ConstraintData):
    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if name != "_expr":
            raise AttributeError(name)
        self.set_value(self.parent_component().expression(self.index()))
        return self._expr

    def set_value(self, expr: Any) -> None:
        self.parent_component().has_expressions = True
        super().set_value(expr)


class LinearRows(IndexedConstraint):
    """The sum of `terms` is at least `amounts`, or `is_equality`, with a row for each member of `index`."""

    _ComponentDataClass = _Row

    def __init__(self, index: Any, terms: Sequence[Terms], amounts: Floats, is_equality: bool) -> None:
        super().__init__(index)
        self.terms = terms
        self.amounts = amounts
        self.is_equality = is_equality
        self.has_expressions = False

    def construct(self, data: Any = None) -> None:
        if not self._constructed:
            super().construct(data)
            family = ref(self)
            members = list(self.index_set())
            self._places = dict(zip(members, range(len(members)), strict=True))
            for member in members:
                row = self._data[member] = _Row.__new__(_Row)
                row._component = family
                row._index = member
                row._active = True

    @property
    def is_as_stated(self) -> bool:
        """Whether the arrays still say it all: no row can have been changed, dropped or switched off."""
        active = [row for row in self._data.values() if row._active]
        return not self.has_expressions and len(active) == len(self.amounts)

    def expression(self, member: Any) -> tuple[Any, ...]:
        place = self._places[member]
        monomials: list[Any] = []
        for terms in self.terms:
            mine = (terms.rows == place) & (terms.coefficients != 0)
            variables = [terms.variables[number] for number in terms.places[mine].tolist()]
            monomials += map(
                MonomialTermExpression, zip(terms.coefficients[mine].tolist(), variables, strict=True)
            )
        body = LinearExpression(monomials)
        amount = float(self.amounts[place])
        return (body, amount) if self.is_equality else (amount, body, None)


def members(variables: Any) -> list[Any]:
    """A family's variables in the order of its index. `values()` would look each of them up."""
    return list(variables._data.values())

"""Evaluate linear rows on many cases at once: a node's scenarios and periods, or a stage's nodes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from matheur.model.coefficients import Coefficient, Coefficients, evaluate, parameters_in
from matheur.model.fields import Floats, Ints
from matheur.model.problem import Problem
from matheur.model.statements import Activity, Variable

TOLERANCE = 1e-6

Term = tuple[int, Coefficient]  # a column and its coefficient
_SIDES = {"<=": (1.0, 0.0), ">=": (0.0, 1.0), "==": (1.0, 1.0)}


def allowance(*terms: Any) -> Any:
    """How far a row with these terms may be violated. One of them must be its floor."""
    largest = 0.0
    for term in terms:
        largest = np.maximum(largest, np.abs(term))
    return TOLERANCE * largest


@dataclass(frozen=True)
class Row:
    """The sum of `terms`, held against 0 by `sense`. A right-hand side is a term on a column of -1.

    `floor` counts as one more term in its tolerance. It is 1 unless the row is in very large or small units.
    """

    label: str
    terms: Sequence[Term]
    sense: str = "=="
    floor: float = 1.0


class Rows:
    """Rows whose coefficients depend on parameters."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.labels = [row.label for row in rows]
        self._sides = np.array([_SIDES[row.sense] for row in rows]).reshape(-1, 2)
        self._floors = np.array([row.floor for row in rows])
        distinct: dict[Coefficient, int] = {}
        entries = [
            (position, column, distinct.setdefault(coefficient, len(distinct)))
            for position, row in enumerate(rows)
            for column, coefficient in row.terms
        ]
        self._row, self._column, self._coefficient = np.array(entries, dtype=np.int64).reshape(-1, 3).T
        self._numbers = np.array([c if isinstance(c, float) else 0.0 for c in distinct])
        self._symbolic = {k: c for c, k in distinct.items() if not isinstance(c, float)}
        self.parameters = {name for c in self._symbolic.values() for name in parameters_in(c)}

    def sums(self, parameters: Mapping[str, Any], columns: Floats) -> tuple[Floats, Floats]:
        """Each row's sum and its largest term, as row x case. `columns` is column x case."""
        at = self._evaluate(parameters, columns.shape[1])
        return self._totals(at, columns), self._largest(at, columns, np.arange(len(self.labels)))

    def violated(self, parameters: Mapping[str, Any], columns: Floats) -> tuple[Ints, Ints, Floats]:
        """The rows and cases that are violated beyond the tolerance, and by how much."""
        at = self._evaluate(parameters, columns.shape[1])
        totals = self._totals(at, columns)
        worst = np.maximum(self._sides[:, 0] * totals.max(axis=1), -self._sides[:, 1] * totals.min(axis=1))
        suspects = np.flatnonzero(~(worst <= TOLERANCE * self._floors))  # only these need their largest terms
        totals, sides = totals[suspects], self._sides[suspects]
        excess = np.maximum(sides[:, :1] * totals, -sides[:, 1:] * totals)
        excess[~np.isfinite(totals)] = np.inf  # an overflow proves nothing
        allowed = allowance(self._largest(at, columns, suspects), self._floors[suspects, None])
        row, case = np.nonzero(np.isinf(excess) | (excess > allowed))
        return suspects[row], case, excess[row, case]

    def _evaluate(self, parameters: Mapping[str, Any], cases: int) -> "_Values":
        constant, slot = self._numbers.copy(), np.full(len(self._numbers), -1)
        varying: list[Floats] = []
        for position, coefficient in self._symbolic.items():
            value = evaluate(coefficient, parameters)
            if isinstance(value, np.ndarray):
                slot[position] = len(varying)
                varying.append(value)
            else:
                constant[position] = value
        return _Values(
            constant[self._coefficient], slot[self._coefficient], np.reshape(varying, (len(varying), cases))
        )

    def _totals(self, at: "_Values", columns: Floats) -> Floats:
        count, terms = len(self.labels), np.flatnonzero(at.slot >= 0)
        starts = np.searchsorted(self._row, np.arange(count + 1))
        totals = csr_array((at.constant, self._column, starts), (count, len(columns))) @ columns
        rows, firsts = np.unique(self._row[terms], return_index=True)
        adding = csr_array(
            (np.ones(len(terms)), np.arange(len(terms)), [*firsts, len(terms)]), (len(rows), len(terms))
        )
        totals[rows] += adding @ (at.varying[at.slot[terms]] * columns[self._column[terms]])
        return totals

    def _largest(self, at: "_Values", columns: Floats, rows: Iterable[int]) -> Floats:
        largest = []
        for row in rows:
            terms = slice(*np.searchsorted(self._row, [row, row + 1]))
            values, slot = columns[self._column[terms]], at.slot[terms]
            products = values * at.constant[terms, None]
            products[slot >= 0] = values[slot >= 0] * at.varying[slot[slot >= 0]]
            largest.append(np.abs(products).max(axis=0, initial=0.0))
        return np.reshape(largest, (len(largest), columns.shape[1]))


@dataclass(frozen=True)
class _Values:
    """The terms' coefficients: `constant`, or else the line `slot` of `varying` (slot x case)."""

    constant: Floats
    slot: Ints
    varying: Floats


def bound_rows(item: Activity | Variable, kind: str, column: int, constant: int, floor: float) -> list[Row]:
    """The bounds of an activity or a variable. `constant` is the column of -1."""
    return [
        Row(f"the {side} bound of {kind} {item.name!r}", [(column, 1.0), (constant, bound)], sense, floor)
        for side, bound, sense in (("lower", item.lower, ">="), ("upper", item.upper, "<="))
        if bound is not None
    ]


def function_rows(problem: Problem, prices: Mapping[int, Coefficients]) -> Rows:
    """A row for each function, from the values that each column has in the functions."""
    return Rows(
        [
            Row(name, [(column, values[name]) for column, values in prices.items() if name in values])
            for name in problem.functions
        ]
    )


def fractional(values: Floats) -> tuple[Ints, Ints, Floats]:
    """The rows and cases that are not whole numbers, and by how much."""
    distance = np.abs(values - values.round())
    row, case = np.nonzero(distance > TOLERANCE)
    return row, case, distance[row, case]


def without_traces(values: Floats) -> Floats:
    """Integers with 0 for what passes as 0. Times a capacity of 1e9, such a trace would be a free plant."""
    return np.where(np.abs(values) <= TOLERANCE, 0.0, values)

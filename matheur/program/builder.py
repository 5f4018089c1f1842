"""Tools to write the strategic model a stage at a time: each step acts on a vector of nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from matheur.model.coefficient_graph import VOID
from matheur.model.fields import ROUND_OFF, Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Role


@dataclass(frozen=True)
class Linear:
    """One linear expression for each of some nodes. Factors are numbers, or arrays over these nodes."""

    terms: tuple[tuple[Ints, Any], ...] = ()
    constant: Any = 0.0

    __array_ufunc__ = None  # so that `array * linear` comes to __rmul__

    @staticmethod
    def of(columns: Ints) -> "Linear":
        return Linear(((columns, 1.0),))

    @staticmethod
    def total(parts: list["Linear"]) -> "Linear":
        return Linear(tuple(term for part in parts for term in part.terms), sum(p.constant for p in parts))

    def __add__(self, other: Any) -> "Linear":
        return Linear.total([self, other if isinstance(other, Linear) else Linear((), other)])

    def __sub__(self, other: Any) -> "Linear":
        return self + -1.0 * other

    def __rmul__(self, factor: Any) -> "Linear":
        return Linear(tuple((columns, factor * c) for columns, c in self.terms), factor * self.constant)

    def among(self, nodes: Ints) -> "Linear":
        """The expressions of some of the nodes. All factors must be arrays."""
        return Linear(tuple((columns[nodes], c[nodes]) for columns, c in self.terms), self.constant[nodes])

    def entries(self, count: int) -> tuple[Ints, Ints, Floats]:
        """Which of the `count` nodes, which column and which value each term has."""
        values = np.empty((len(self.terms), count))
        columns = np.empty(values.shape, dtype=np.int64)
        for position, term in enumerate(self.terms):
            columns[position], values[position] = term
        return np.tile(np.arange(count), len(values)), columns.ravel(), values.ravel()


class Expressions:
    """Linear expressions in numbered slots, gathered into a matrix and a vector of constants."""

    def __init__(self) -> None:
        self._entries = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        self._constants = [(np.empty(0, np.int64), np.empty(0))]

    def add(self, slots: Ints, expression: Linear) -> None:
        which, columns, values = expression.entries(len(slots))
        self._entries.append((slots[which], columns, values))
        self._constants.append((slots, np.zeros(len(slots)) + expression.constant))

    def arrays(self, height: int, width: int) -> tuple[sparse.csr_array, Floats]:
        slots, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (slots, columns)), shape=(height, width))
        matrix.eliminate_zeros()
        slots, constants = map(np.concatenate, zip(*self._constants, strict=True))
        return matrix, np.bincount(slots, constants, minlength=height).astype(float)


class ModelBuilder:
    """Collects columns, rows and the objective, with the node and the name of each."""

    def __init__(self) -> None:
        self.column_names: list[str] = []
        self.row_names: list[str] = []
        self._columns = [np.empty((6, 0))]
        self._rows = [np.empty((5, 0))]
        self._matrix = Expressions()
        self._objective = Expressions()

    def columns(
        self,
        nodes: Ints,
        name: str,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        *,
        integer: bool = False,
        role: Role = Role.DECISION,
        unit: float = 1.0,
    ) -> Ints:
        """A column for each node. Its bounds are given in the user's units, and it counts in `unit`s."""
        lower, upper = lower / unit, upper / unit
        self._columns.append(
            np.array(np.broadcast_arrays(nodes, role, lower, upper, integer, unit), dtype=float)
        )
        self.column_names += [name] * len(nodes)
        return np.arange(len(self.column_names) - len(nodes), len(self.column_names))

    def rows(
        self,
        nodes: Ints,
        name: str,
        expression: Linear,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        *,
        lazy: bool = False,
        unit: float = 1.0,
    ) -> None:
        self._matrix.add(len(self.row_names) + np.arange(len(nodes)), expression)
        self._rows.append(np.array(np.broadcast_arrays(nodes, lazy, lower, upper, unit), dtype=float))
        self.row_names += [name] * len(nodes)

    def spanning_row(self, count: int, name: str, expression: Linear, upper: float) -> None:
        """One lazy row that limits the sum of an expression over its `count` nodes."""
        self._matrix.add(np.full(count, len(self.row_names)), expression)
        self._rows.append(np.array([[-1], [True], [-np.inf], [upper], [1.0]]))
        self.row_names.append(name)

    def minimize(self, count: int, expression: Linear) -> None:
        """Add the sum of an expression over its `count` nodes to the objective."""
        self._objective.add(np.zeros(count, dtype=np.int64), expression)

    def finish(self) -> dict[str, Any]:
        """The fields of a `Program` that describe its strategic model."""
        column_node, role, lower, upper, integer, column_units = np.hstack(self._columns)
        row_node, lazy, row_lower, row_upper, row_units = np.hstack(self._rows)
        matrix, constants = self._matrix.arrays(len(row_node), len(lower))
        cost, offset = self._objective.arrays(1, len(lower))
        factor = row_scales(sparse.csr_array(matrix / row_units[:, None])) / row_units
        rows = Rows(
            sparse.csr_array(matrix * factor[:, None]),
            (row_lower - constants) * factor,
            (row_upper - constants) * factor,
        )
        return {
            "model": LinearModel(cost.toarray()[0], lower, upper, integer > 0, rows, float(offset[0])),
            "column_node": column_node.astype(np.int64),
            "column_role": role.astype(np.int64),
            "column_names": self.column_names,
            "column_units": column_units,
            "row_node": row_node.astype(np.int64),
            "row_names": self.row_names,
            "lazy": lazy > 0,
        }


def row_scales(matrix: sparse.csr_array) -> Floats:
    """Powers of two that bring rows in very large or small units, such as budgets, near the tolerances.

    A row that also holds small coefficients is shrunk only as far as they allow. Round-off has no say.
    """
    factor = np.ones(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        sizes, starts = np.abs(matrix.data), matrix.indptr[:-1][filled]
        largest = np.maximum.reduceat(sizes, starts)
        smallest = np.minimum.reduceat(np.where(sizes > ROUND_OFF, sizes, np.inf), starts)
        shrink = np.minimum(1.0, np.maximum(1e3 / largest, 1 / smallest))
        factor[filled] = 2.0 ** np.round(
            np.log2(np.where((largest > VOID) & (largest < 0.1), 1 / largest, shrink))
        )
    return factor

"""A mixed-integer linear model as arrays."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.model.fields import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear rows: `lower <= matrix @ x <= upper`.

    Parameters
    ----------
    matrix : scipy.sparse.csr_array
        Row x column.
    lower, upper : ndarray
        Each row's sides, which are infinite where it has none.

    Examples
    --------
    >>> import numpy as np
    >>> from matheur.extend import Rows
    >>> Rows.at_least(np.array([[2.0]]), np.array([3.0])).violation(np.ones(1)).tolist()
    [1.0]
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Ints | Flags) -> "Rows":
        return Rows(self.matrix[rows], self.lower[rows], self.upper[rows])

    @staticmethod
    def at_least(matrix: sparse.sparray | Floats, lower: Floats) -> "Rows":
        return Rows(sparse.csr_array(matrix), lower, np.full(len(lower), np.inf))

    @staticmethod
    def stack(parts: "list[Rows]", columns: int) -> "Rows":
        """All the rows of `parts`, widened to `columns`."""
        matrices, whole = [part.matrix for part in parts], np.empty(0, dtype=np.int32)
        ends = np.cumsum(np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)]))
        data = np.concatenate([np.empty(0), *(matrix.data[: matrix.nnz] for matrix in matrices)])
        indices = np.concatenate([whole, *(matrix.indices[: matrix.nnz] for matrix in matrices)])
        return Rows(  # by hand, since the master stacks in every iteration, and SciPy's checks take longer
            sparse.csr_array((data, indices, ends), shape=(len(ends) - 1, columns)),
            np.concatenate([np.empty(0), *(part.lower for part in parts)]),
            np.concatenate([np.empty(0), *(part.upper for part in parts)]),
        )

    def violation(self, values: Floats) -> Floats:
        activity = self.matrix @ values
        return np.maximum(0, np.maximum(self.lower - activity, activity - self.upper))


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Minimise `cost @ x + offset` within the bounds and rows.

    Parameters
    ----------
    cost, lower, upper : ndarray
        Each column's cost and bounds.
    integer : ndarray of bool
        The columns that take whole values.
    rows : Rows
        The constraints.
    offset : float, default 0
        The objective's constant.

    Examples
    --------
    >>> import numpy as np
    >>> from matheur.extend import Deadline, LinearModel, Rows, solve_mip
    >>> rows = Rows.at_least(np.array([[2.0]]), np.array([3.0]))  # 2 x >= 3
    >>> model = LinearModel(np.ones(1), np.zeros(1), np.full(1, 9.0), np.array([True]), rows)
    >>> solve_mip(model.relaxed(), Deadline()).objective
    1.5
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    rows: Rows
    offset: float = 0.0

    @property
    def width(self) -> int:
        return len(self.cost)

    def value(self, values: Floats) -> float:
        return float(self.cost @ values + self.offset)

    def plain(self) -> "LinearModel":
        """The arrays alone, without what a subclass adds: all that a solver's process needs."""
        return LinearModel(self.cost, self.lower, self.upper, self.integer, self.rows, self.offset)

    def relaxed(self) -> "LinearModel":
        return replace(self, integer=np.zeros_like(self.integer))

    def widened(self, count: int) -> "LinearModel":
        """With so many more columns, which are free, cost nothing and are in no row."""
        cost, integer = np.pad(self.cost, (0, count)), np.pad(self.integer, (0, count))
        lower, upper = (
            np.append(self.lower, np.full(count, -np.inf)),
            np.append(self.upper, np.full(count, np.inf)),
        )
        return LinearModel(cost, lower, upper, integer, Rows.stack([self.rows], len(cost)), self.offset)

    def with_rows(self, *more: Rows) -> "LinearModel":
        return replace(self, rows=Rows.stack([self.rows, *more], self.width))

    def fixed(self, columns: Ints | Flags, values: Floats) -> "LinearModel":
        """The same model with `columns` held at `values`, whatever their bounds were."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def with_integers(self, values: Floats) -> "LinearModel":
        """With every integer column fixed at the whole number nearest to its value, within its bounds."""
        return self.fixed(self.integer, self.cleaned(values)[self.integer])

    def cleaned(self, values: Floats) -> Floats:
        """A solver's values without its rounding noise: whole where they must be, and within bounds."""
        return np.clip(np.where(self.integer, np.round(values), values), self.lower, self.upper) + 0.0

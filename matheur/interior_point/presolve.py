"""Take two kinds of column out of an LP by substitution, each with the equation that defines it.

A *copy* is held equal to its neighbour by an equation `a x - a y = 0`. A long run of them carries one number
through time, such as the level at which cyclic storage starts, and becomes one column of the border.
A *go-between* is free and stands in two equations, as the power of a store does. One is added to the other.
Each saves a row in every time step, and the work of a factorisation grows with the cube of these.

What is found depends on the matrix alone, so it serves all right-hand sides.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import splu

from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import indicator

MIN_RUN = 48  # copies; shorter runs would swell the border
MIN_PIVOT = 1e-3  # of the column's other entry


class Presolve:
    """For the rows `matrix @ x >= 0`, which are equations where so flagged.

    Parameters
    ----------
    matrix : sparse array
    is_equation : ndarray
    may_go : ndarray
        Flags the columns that may be taken out.
    is_border : ndarray
        Flags those that are no go-betweens, since they part the rows into sections.

    Attributes
    ----------
    columns : sparse array
        Gives all columns from those that stay.
    kept_rows, kept_columns : ndarray
        Those that stay.
    """

    def __init__(self, matrix: sparse.csr_array, is_equation: Flags, may_go: Flags, is_border: Flags) -> None:
        height, width = matrix.shape
        run_rows, leader = _runs(matrix, is_equation, may_go)
        is_copy = leader != np.arange(width)
        in_run = np.bincount(leader, minlength=width)[leader] > 1
        rows, between, pivots = _go_betweens(matrix, is_equation, may_go & ~is_border & ~in_run)
        merging = indicator(leader, width).T.tocsr()
        others = sparse.csr_array(indicator(between, width, -1 / pivots) @ matrix[rows])
        self._rows, self._gone = np.append(run_rows, rows), np.append(np.flatnonzero(is_copy), between)
        stays = np.ones(width, dtype=bool)
        stays[self._gone] = False
        self.kept_columns, self.kept_rows = np.flatnonzero(stays), np.delete(np.arange(height), self._rows)
        self.columns = sparse.csr_array((merging + others @ merging)[:, stays])
        self.is_border = (is_border | in_run)[stays]
        self._on_gone = matrix[:, self._gone].T.tocsr()
        self._pivots = splu(self._on_gone[:, self._rows].tocsc()) if len(self._gone) else None

    def duals(self, kept: Floats, cost: Floats) -> Floats:
        """Of all rows, from those of the rows that stay: the columns that went have no reduced `cost`."""
        duals = np.zeros(self._on_gone.shape[1])
        duals[self.kept_rows] = kept
        if self._pivots is not None:
            duals[self._rows] = self._pivots.solve(cost[self._gone] - self._on_gone @ duals)
        return duals


def _runs(matrix: sparse.csr_array, is_equation: Flags, may_go: Flags) -> tuple[Ints, Ints]:
    """Rows that span the long runs of copies, and for each column the first of its run."""
    width, rows = matrix.shape[1], np.flatnonzero(is_equation & (np.diff(matrix.indptr) == 2))
    entries = matrix.indptr[rows] + np.arange(2)[:, None]
    ends = np.sort(matrix.indices[entries], axis=0)
    is_tie = (matrix.data[entries].sum(axis=0) == 0) & may_go[ends].all(axis=0)
    rows, ends = rows[is_tie], ends[:, is_tie]
    _, once = np.unique(ends[0].astype(np.int64) * width + ends[1], return_index=True)
    graph = sparse.csr_array((rows[once] + 1.0, tuple(ends[:, once].astype(np.int32))), shape=(width, width))
    _, first, run, sizes = np.unique(connected_components(graph, directed=False)[1], True, True, True)
    is_long, tree = sizes[run] >= MIN_RUN, minimum_spanning_tree(graph).tocoo()
    return tree.data[is_long[tree.row]].astype(np.int64) - 1, np.where(is_long, first[run], np.arange(width))


def _go_betweens(matrix: sparse.csr_array, is_equation: Flags, may_go: Flags) -> tuple[Ints, Ints, Floats]:
    """For each, the equation that defines it and has no other; its column; and its entry there."""
    columns = np.flatnonzero(may_go & (np.bincount(matrix.indices, minlength=len(may_go)) == 2))
    own = matrix[:, columns].tocsc()
    rows, entries = own.indices.reshape(-1, 2), own.data.reshape(-1, 2)
    is_free = is_equation[rows].all(axis=1)
    columns, rows, entries = columns[is_free], rows[is_free], entries[is_free]
    is_fit = np.bincount(rows.ravel(), minlength=len(is_equation))[rows] == 1
    is_fit &= np.abs(entries) >= MIN_PIVOT * np.abs(entries[:, ::-1])
    lengths = np.where(is_fit, np.diff(matrix.indptr)[rows], np.inf)
    chosen = np.flatnonzero(is_fit.any(axis=1))
    shorter = lengths[chosen].argmin(axis=1)
    return rows[chosen, shorter], columns[chosen], entries[chosen, shorter]

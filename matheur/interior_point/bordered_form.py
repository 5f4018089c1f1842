"""Write an LP as chains with a common border, in the form that the interior-point method takes:

    minimise c u   subject to   E u = b,   G u >= h,

with fixed columns taken out, and scaled so that a typical value and a typical cost are 1. The matrix is
bordered block-diagonal. The *border* holds the linking variables and linking constraints, and each *section*
is a diagonal block. Only slacks are added and units changed, so values and duals map back to the model's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from matheur.interior_point.banded import time_order
from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints
from matheur.program.linear import LinearModel

MIN_SECTION = 30_000  # columns; shorter chains are taken together, since each section costs some calls
SCALING_PASSES = 3


@dataclass(frozen=True, eq=False)
class Section:
    """Some chains, with copies of the border's columns and equations that they touch, which come last.

    The border's costs, right-hand sides and own rows are in the last section alone.
    """

    equations: sparse.csr_array
    sides: Floats
    inequalities: sparse.csr_array
    floors: Floats  # their right-hand sides
    cost: Floats
    height: int  # inner equations
    inner: int  # inner columns
    border: Ints  # for each copy, its place among the border's columns and then its equations
    columns: Ints  # in the model; those past its width are slacks
    equation_rows: Ints  # in the model
    inequality_rows: Ints  # in the model; -1 for a bound
    inequality_units: Floats  # the model's dual for a dual of 1


class BorderedForm:
    """The LP relaxation of a model, in sections.

    Parameters
    ----------
    model : LinearModel
    border : ndarray
        Flags the columns that do not belong to one time step: the linking variables.
    spanning : ndarray
        Flags such rows: the linking constraints.
    """

    def __init__(self, model: LinearModel, border: Flags, spanning: Flags) -> None:
        rows, self.width, self.height = model.rows, model.width, len(model.rows)
        lower, upper, limiting = _implied_bounds(model, border)
        is_open = lower < upper
        self.fixed = np.where(is_open, 0.0, lower)
        shift, matrix = rows.matrix @ self.fixed, _without(rows.matrix, ~is_open)
        low, high = rows.lower - shift, rows.upper - shift
        inner = np.diff(_without(matrix, border).indptr)
        live = ~limiting & (np.diff(matrix.indptr) > 0) & (np.isfinite(low) | np.isfinite(high))
        is_inequality = live & (low < high) & (inner <= 1) & ~spanning
        is_equation = live & ~is_inequality

        # An inequality among inner columns becomes an equation with one more of them.
        loose = np.flatnonzero(is_equation & (low < high))
        slacks = sparse.csr_array(
            (-np.ones(len(loose)), (loose, np.arange(len(loose)))), (len(low), len(loose))
        )
        matrix = sparse.hstack([matrix, slacks], format="csr")
        lower, upper = np.append(lower, low[loose]), np.append(upper, high[loose])
        border, is_open = np.append(border, loose < 0), np.append(is_open, loose >= 0)
        cost = np.append(model.cost, np.zeros(len(loose))) * is_open
        low[loose] = high[loose] = 0

        by_row, by_column = _equilibrate(matrix, live)
        value = _typical((low * by_row)[is_equation]) or _typical(upper / by_column) or 1.0
        price = float(np.abs(cost * by_column).sum() / max(1, np.count_nonzero(cost))) or 1.0
        self.objective_unit, self.constant = value * price, model.value(self.fixed) / (value * price)
        self.value_units, self.dual_units = by_column * value, by_row * price
        self._matrix, self._cost = matrix, cost * by_column / price
        self._bounds = lower / self.value_units, upper / self.value_units
        self._sides = low * by_row / value, high * by_row / value

        self.border_columns = np.flatnonzero(border & is_open)
        self._border_rows = np.flatnonzero(is_equation & (spanning | (inner == 0)))
        self.border_size = len(self.border_columns) + len(self._border_rows)
        self._across = matrix[self._border_rows].tocsc()
        is_equation[self._border_rows] = False
        own = np.flatnonzero(is_equation | is_inequality)
        of_row, of_column, count = _sections(_without(matrix[own], border), is_open & ~border)
        self._places = np.zeros(len(border), dtype=np.int32)
        groups = _groups(own, of_row, count), _groups(np.arange(len(border)), of_column, count)
        self.sections = [
            self._section(here[is_equation[here]], here[is_inequality[here]], columns, number == count)
            for number, (here, columns) in enumerate(zip(*groups, strict=True))
        ]
        del self._matrix, self._across, self._bounds, self._sides, self._cost, self._places

    def _section(self, equations: Ints, inequalities: Ints, inner: Ints, is_last: bool) -> Section:
        low, high = self._sides
        own, limiting, across = (
            self._matrix[equations],
            self._matrix[inequalities],
            self._across[:, inner].tocsr(),
        )
        touched = np.isin(self.border_columns, np.append(own.indices, limiting.indices)) | is_last
        crossing = (np.diff(across.indptr) > 0) | is_last
        columns = np.append(inner, self.border_columns[touched])
        across = self._across[:, columns].tocsr() if is_last else across
        across.resize((across.shape[0], len(columns)))
        self._places[columns] = np.arange(len(columns))  # SciPy's indexing would walk all the LP's columns
        own, limiting = (
            sparse.csr_array(
                (part.data, self._places[part.indices], part.indptr), (part.shape[0], len(columns))
            )
            for part in (own, limiting)
        )
        order = time_order(own[:, : len(inner)])
        rows = np.append(equations[order], self._border_rows[crossing])
        counts = (np.arange(len(columns)) < len(inner)) | is_last

        both = sparse.vstack([sparse.eye_array(len(columns)), limiting], format="csr")
        floors = np.append(np.where(counts, self._bounds[0][columns], -np.inf), low[inequalities])
        ceilings = np.append(np.where(counts, self._bounds[1][columns], np.inf), high[inequalities])
        below, above = np.isfinite(floors), np.isfinite(ceilings)
        source = np.append(np.full(len(columns), -1), inequalities)
        source = np.append(source[below], source[above])
        return Section(
            _compact(sparse.vstack([own[order], across[crossing]], format="csr")),
            low[rows] * ((np.arange(len(rows)) < len(order)) | is_last),
            _compact(sparse.vstack([both[below], -both[above]], format="csr")),
            np.append(floors[below], -ceilings[above]),
            self._cost[columns] * counts,
            len(order),
            len(inner),
            np.flatnonzero(np.append(touched, crossing)),
            columns,
            rows,
            source,
            self.dual_units[source] * np.repeat([1.0, -1.0], [below.sum(), above.sum()])
            if self.height
            else 0.0 * source,
        )


def _sections(pattern: sparse.csr_array, is_inner: Flags) -> tuple[Ints, Ints, int]:
    """The section of each row and column (-1 if none), and the number of the last, which is the border's."""
    filled = np.diff(pattern.indptr) > 0
    first = pattern.indices[pattern.indptr[:-1][filled]]
    pairs = np.repeat(first, np.diff(pattern.indptr)[filled]), pattern.indices
    graph = sparse.csr_array((np.ones(pattern.nnz, dtype=bool), pairs), shape=(len(is_inner), len(is_inner)))
    component = connected_components(graph, directed=False)[1]
    sizes = np.bincount(component, is_inner)
    section = np.unique((np.cumsum(sizes) - sizes) // MIN_SECTION, return_inverse=True)[1][component]
    count = int(section.max(initial=-1)) + 1
    of_row = np.full(len(filled), count)
    of_row[filled] = section[first]
    return of_row, np.where(is_inner, section, -1), count


def _groups(items: Ints, labels: Ints, last: int) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(items[order], np.searchsorted(labels[order], np.arange(last + 1)))[1:]


def _without(matrix: sparse.csr_array, columns: Flags) -> sparse.csr_array:
    rest = matrix.copy()
    rest.data[columns[rest.indices]] = 0
    rest.eliminate_zeros()
    return rest


def _compact(matrix: sparse.csr_array) -> sparse.csr_array:
    """With short indices, since the method's time goes into reading memory."""
    entries = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(entries, shape=matrix.shape)


def _equilibrate(matrix: sparse.csr_array, live: Flags) -> tuple[Floats, Floats]:
    """Scale a matrix in place, so that its live rows' real entries are near 1. Returns the factors."""
    counted = (np.repeat(live, np.diff(matrix.indptr)) & (np.abs(matrix.data) > ROUND_OFF)) * 1.0
    pattern = sparse.csr_array((counted, matrix.indices, matrix.indptr), shape=matrix.shape)
    logs = sparse.csr_array(
        (counted * np.log(np.abs(matrix.data)), matrix.indices, matrix.indptr), matrix.shape
    )
    in_row, in_column = (np.maximum(1, pattern.sum(axis=axis)) for axis in (1, 0))
    of_rows, of_columns, columns = logs.sum(axis=1), logs.sum(axis=0), np.zeros(matrix.shape[1])
    for _ in range(SCALING_PASSES):
        rows = -(of_rows + pattern @ columns) / in_row
        columns = -(of_columns + rows @ pattern) / in_column
    by_row, by_column = np.exp(rows), np.exp(columns)
    matrix.data *= np.repeat(by_row, np.diff(matrix.indptr)) * by_column[matrix.indices]
    return by_row, by_column


def _typical(numbers: Floats) -> float:
    sizes = np.abs(numbers[(numbers != 0) & np.isfinite(numbers)])
    return float(np.quantile(sizes, 0.75)) if len(sizes) else 0.0


def _implied_bounds(model: LinearModel, border: Flags) -> tuple[Floats, Floats, Flags]:
    """The bounds, with those from rows on one inner column and fixed border columns; and these rows."""
    rows, lower, upper = model.rows, model.lower.copy(), model.upper.copy()
    settled = border & (lower >= upper)
    shift, rest = rows.matrix @ np.where(settled, lower, 0.0), _without(rows.matrix, settled)
    limiting = np.diff(rest.indptr) == 1
    entry = rest.indptr[:-1][limiting]
    limiting[limiting] = ~border[rest.indices[entry]] & (np.abs(rest.data[entry]) > ROUND_OFF)
    entry = rest.indptr[:-1][limiting]
    ends = np.sort([(side - shift)[limiting] / rest.data[entry] for side in (rows.lower, rows.upper)], axis=0)
    np.maximum.at(lower, rest.indices[entry], ends[0])
    np.minimum.at(upper, rest.indices[entry], ends[1])
    return lower, upper, limiting

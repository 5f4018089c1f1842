"""Write an LP as chains with a common border, in the form that the interior-point method takes:

    minimise c u   subject to   E u = b,   G u >= h,

with fixed columns taken out, and scaled so that a typical value is 1. The matrix is bordered block-diagonal.
The *border* holds the linking variables and linking constraints, and each *section* is a diagonal block.
Only slacks are added and units changed, so values and duals map back to the model's.

A form holds the matrices alone. It serves all LPs whose `Limits` have the same pattern.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from matheur.interior_point.banded import time_order
from matheur.interior_point.limits import Limits
from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints

MIN_SECTION = 30_000  # columns; shorter chains are taken together, since each section costs some calls
SCALING_PASSES = 3

Point = tuple[Floats, Floats, Floats, Floats]  # a section's u, y, s and w


@dataclass(frozen=True, eq=False)
class Section:
    """Some chains, with copies of the border's columns and equations that they touch, which come last.

    The border's costs, right-hand sides and own rows are in the last section alone.
    """

    equations: sparse.csr_array
    inequalities: sparse.csr_array
    height: int  # inner equations
    inner: int  # inner columns
    border: Ints  # for each copy, its place among the border's columns and then its equations
    columns: Ints  # in the model; those past its width are slacks
    equation_rows: Ints  # in the model
    sources: Ints  # for each inequality, its place among all columns and then all rows
    signs: Floats  # 1 where it is a lower limit, and -1 for an upper one
    is_last: bool

    @cached_property
    def opposites(self) -> Ints:
        """For each inequality, one that limits the same inner column on the other side, or -1."""
        own, found = self.inequalities[:, : self.inner].tocoo(), np.full(len(self.sources), -1)
        by_side, side = np.full((2, self.inner), -1), 1 * (own.data > 0)
        by_side[side, own.col] = own.row
        found[own.row] = by_side[1 - side, own.col]
        return found


class BorderedForm:
    """The LP relaxation of a model, in sections.

    Parameters
    ----------
    matrix : sparse array
    limits : Limits
    border : ndarray
        Flags the columns that do not belong to one time step: the linking variables.
    spanning : ndarray
        Flags such rows: the linking constraints.
    shared : ndarray, optional
        Flags the rows that other LPs add terms to. They are equations of the border, whatever they hold.
    typical : Limits, optional
        Those whose sizes set the scale. By default `limits`.
    units : ndarray, optional
        A typical value of each column, or NaN. They set the scale instead.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        limits: Limits,
        border: Flags,
        spanning: Flags,
        shared: Flags | None = None,
        typical: Limits | None = None,
        units: Floats | None = None,
    ) -> None:
        (self.height, self.width), (lower, upper, low, high) = matrix.shape, limits.ranges
        is_open, shared = lower < upper, np.zeros_like(spanning) if shared is None else shared
        matrix = _without(matrix, ~is_open)
        inner = np.diff(_without(matrix, border).indptr)
        live = (np.diff(matrix.indptr) > 0) & (np.isfinite(low) | np.isfinite(high)) | shared
        is_inequality = live & (low < high) & (inner <= 1) & ~spanning & ~shared
        is_equation = live & ~is_inequality

        # An inequality among inner columns becomes an equation with one more of them.
        self._loose = loose = np.flatnonzero(is_equation & (low < high))
        slacks = sparse.csr_array(
            (-np.ones(len(loose)), (loose, np.arange(len(loose)))), (len(low), len(loose))
        )
        matrix = sparse.hstack([matrix, slacks], format="csr")
        border, is_open = np.append(border, shared[loose]), np.append(is_open, loose >= 0)
        by_row, by_column = _equilibrate(matrix, live, units)
        _, most, sides, _ = self._with_slacks(typical or limits)
        value = _typical((sides * by_row)[is_equation]) or _typical(most / by_column) or 1.0
        value = value if units is None or np.isnan(units).all() else 1.0
        self.column_units, self.row_units = by_column * value, value / by_row
        self._matrix = matrix

        self.border_columns = np.flatnonzero(border & is_open)
        self.border_rows = np.flatnonzero(is_equation & (spanning | shared | (inner == 0)))
        self.border_size = len(self.border_columns) + len(self.border_rows)
        self._across = matrix[self.border_rows].tocsc()
        is_equation[self.border_rows] = False
        own = np.flatnonzero(is_equation | is_inequality)
        of_row, of_column, count = _sections(_without(matrix[own], border), is_open & ~border)
        self._places = np.zeros(len(border), dtype=np.int32)
        self._is_limited = np.isfinite(self._ends(limits))
        groups = _groups(own, of_row, count), _groups(np.arange(len(border)), of_column, count)
        self.sections = [
            self._section(here[is_equation[here]], here[is_inequality[here]], columns, number == count)
            for number, (here, columns) in enumerate(zip(*groups, strict=True))
            if len(columns) or number == count
        ]
        del self._matrix, self._across, self._places, self._is_limited

    def _with_slacks(self, limits: Limits) -> tuple[Floats, Floats, Floats, Floats]:
        (lower, upper, low, high), loose = limits.ranges, self._loose
        lower, upper, low = np.append(lower, low[loose]), np.append(upper, high[loose]), low.copy()
        low[loose] = 0
        return lower, upper, low, high

    def _ends(self, limits: Limits) -> Floats:
        """The lower and the upper limits of all columns and then all rows, scaled."""
        lower, upper, low, high = self._with_slacks(limits)
        ends = np.array([np.append(lower, low), np.append(upper, high)])
        return ends / np.append(self.column_units, self.row_units)

    def _section(self, equations: Ints, inequalities: Ints, inner: Ints, is_last: bool) -> Section:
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
        both = sparse.vstack([sparse.eye_array(len(columns)), limiting], format="csr")
        sources = np.append(columns, len(self._places) + inequalities)
        below, above = is_limited = self._is_limited[:, sources]
        is_limited[:, len(inner) : len(columns)] &= is_last
        return Section(
            _compact(sparse.vstack([own[order], across[crossing]], format="csr")),
            _compact(sparse.vstack([both[below], -both[above]], format="csr")),
            len(order),
            len(inner),
            np.flatnonzero(np.append(touched, crossing)),
            columns,
            np.append(equations[order], self.border_rows[crossing]),
            np.append(sources[below], sources[above]),
            np.repeat([1.0, -1.0], [below.sum(), above.sum()]),
            is_last,
        )

    def right_hand_sides(self, limits: Limits) -> list[tuple[Floats, Floats]]:
        """Each section's b and h."""
        ends, found = self._ends(limits), []
        for section in self.sections:
            sides = ends[0, len(self.column_units) + section.equation_rows]
            sides[section.height :] *= section.is_last
            found.append((sides, section.signs * ends[1 * (section.signs < 0), section.sources]))
        return found

    def costs(self, cost: Floats) -> list[Floats]:
        """Each section's c."""
        scaled = np.append(cost, np.zeros(len(self._loose))) * self.column_units
        found = [scaled[section.columns] for section in self.sections]
        for section, own in zip(self.sections, found, strict=True):
            own[section.inner :] *= section.is_last
        return found

    def values(self, points: Sequence[Point]) -> Floats:
        """Of the model's columns. Fixed ones have 0."""
        scaled = np.zeros(len(self.column_units))
        for section, point in zip(self.sections, points, strict=True):
            scaled[section.columns] = point[0]
        return (scaled * self.column_units)[: self.width]

    def duals(self, points: Sequence[Point]) -> Floats:
        """Of the model's rows, per unit of the scaled objective. Those that only bound a column have 0."""
        first = len(self.column_units)
        duals = np.zeros(first + self.height)
        for section, (_, y, _, w) in zip(self.sections, points, strict=True):
            np.add.at(duals, section.sources, w * section.signs)
            duals[first + section.equation_rows] = y
        return duals[first:] / self.row_units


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


def _equilibrate(matrix: sparse.csr_array, live: Flags, units: Floats | None) -> tuple[Floats, Floats]:
    """Scale a matrix in place, so that its live rows' real entries are near 1. Returns the factors.

    Those of the columns that have `units` are these.
    """
    counted = (np.repeat(live, np.diff(matrix.indptr)) & (np.abs(matrix.data) > ROUND_OFF)) * 1.0
    pattern = sparse.csr_array((counted, matrix.indices, matrix.indptr), shape=matrix.shape)
    logs = sparse.csr_array(
        (counted * np.log(np.abs(matrix.data)), matrix.indices, matrix.indptr), matrix.shape
    )
    in_row, in_column = (np.maximum(1, pattern.sum(axis=axis)) for axis in (1, 0))
    given = np.full(matrix.shape[1], np.nan)
    if units is not None:
        given[: len(units)] = np.log(units)
    of_rows, of_columns, columns = logs.sum(axis=1), logs.sum(axis=0), np.nan_to_num(given)
    for _ in range(SCALING_PASSES):
        rows = -(of_rows + pattern @ columns) / in_row
        columns = np.where(np.isnan(given), -(of_columns + rows @ pattern) / in_column, given)
    by_row, by_column = np.exp(rows), np.exp(columns)
    matrix.data *= np.repeat(by_row, np.diff(matrix.indptr)) * by_column[matrix.indices]
    return by_row, by_column


def _typical(numbers: Floats) -> float:
    sizes = np.abs(numbers[(numbers != 0) & np.isfinite(numbers)])
    return float(np.quantile(sizes, 0.75)) if len(sizes) else 0.0

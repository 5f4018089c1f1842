"""Solve the Newton equations of an LP that is a long chain with a border.

The LP's rows are equations `E u = b` and limits `G u >= h`. Its *inner* columns each belong to a moment, and
no limit has two of them. Its *border* columns (capacities) and border equations (yearly caps) reach all
moments. For weights W on the limits, the equations are

    G'WG du - E' dy = f,    E du = g.

The inner part of G'WG is a diagonal D. Eliminating it leaves A D^-1 A' on the inner equations, which is a
narrow band once they are in time order, and LAPACK factors it in time linear in the chain's length.
Eliminating that leaves a small dense system on the border, to which each chain adds its own term.
"""

from concurrent.futures import Executor, Future

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import breadth_first_order

from matheur.model.fields import Floats, Ints
from matheur.program.chains import levels

BLOCKED_FROM = 24  # bandwidth from which matrix products beat LAPACK's column-by-column band solve
CHUNK_ROWS = 2048  # of the border's dense image that are held at once
SHIFT = 1e-10  # on both diagonals, so that free columns and dependent rows do no harm
RESCUES = (1e-14, 1e-11, 1e-8, 1e-5)  # shifts of the band's diagonal, relatively, tried until it factors
TINY = 1e-100  # keeps entries that decay along the chain from becoming subnormal, and so very slow


class Singular(ArithmeticError):
    """The Newton equations could not be factored."""


def time_order(matrix: sparse.csr_array) -> Ints:
    """An order of the rows in which those that share a column are close."""
    component, level = levels(matrix)
    height, ends = len(level), np.flatnonzero(level == 0)
    pattern = sparse.csr_array(matrix != 0, dtype=np.float32)
    root = sparse.csr_array((np.ones(len(ends)), (np.zeros_like(ends), ends)), shape=(1, height))
    graph = sparse.vstack([pattern @ pattern.T, root], format="csr")
    graph.resize((height + 1, height + 1))
    order = breadth_first_order(graph, height, return_predecessors=False)[1:].astype(np.int64)
    return order[np.argsort(component[order], kind="stable")]


class NewtonSystem:
    """One chain's part of the equations above.

    The border's unknowns are its columns' steps, and then its equations' dual steps, negated.

    Parameters
    ----------
    equations, limits : sparse arrays
        E and G, with the inner columns first, and the inner equations first and in time order.
    height, inner : int
        The numbers of inner equations and of inner columns.
    """

    def __init__(
        self, equations: sparse.csr_array, limits: sparse.csr_array, height: int, inner: int
    ) -> None:
        self._height, self._inner, self._outer = height, inner, equations.shape[1] - inner
        size = self._outer + equations.shape[0] - height
        self._own, direct = equations[:height, :inner], equations[:height, inner:]
        direct.resize((height, size))
        self._direct, self._corner = direct, equations[height:, inner:].toarray()
        self._spanning = equations[height:, :inner].T.tocsr()
        self._squares = limits[:, :inner].T.tocsr().power(2)
        self._bordering = np.flatnonzero(np.diff(limits[:, inner:].indptr))
        self._limits_inner = limits[self._bordering][:, :inner].T.tocsr()
        self._limits_border = limits[self._bordering][:, inner:]
        self.helper: Executor | None = None  # an idle thread, if there is one
        self.bandwidth, self._slots, self._products = _band_products(self._own.tocsc())

    @property
    def breadth(self) -> int:
        """A factorisation's time grows with its square, and a solve's only linearly."""
        return self.bandwidth + self._direct.shape[1] if self._height else 0

    def factor(self, weights: Floats) -> Floats:
        """Eliminate the chain. Returns its term of the border's matrix."""
        self._inverse, outer = 1 / (self._squares @ weights + SHIFT), self._outer
        weighted = _scaled_rows(self._limits_border, weights[self._bordering])
        self._coupling = self._limits_inner @ weighted
        if self._spanning.shape[1]:
            self._coupling = sparse.hstack([self._coupling, self._spanning], format="csr")
        reduced = _scaled_rows(self._coupling, self._inverse)
        schur = -(self._coupling.T @ reduced).toarray()
        schur[:outer, :outer] += (self._limits_border.T @ weighted).toarray()
        schur[outer:, :outer] += self._corner
        schur[:outer, outer:] += self._corner.T
        self._image = sparse.csr_array(self._direct - self._own @ reduced)
        if not self._height:
            return schur
        self._factor_band()
        return schur + self._gram() if len(schur) else schur

    def _factor_band(self) -> None:
        entries = self._products @ self._inverse
        for rescue in RESCUES:
            self._band = np.empty(0)  # let go of the last one first
            band = np.full((self._height, self.bandwidth + 1), TINY)
            band.ravel()[self._slots] = entries
            band[:, 0] += rescue * band[:, 0] + SHIFT
            self._band, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
            if not failed:
                return
        raise Singular

    def _gram(self) -> Floats:
        """X'X, where X is the border's image under the inverse of the band's factor."""
        width, (height, count) = self.bandwidth, self._image.shape
        if width < BLOCKED_FROM:
            dense = self._image.toarray(order="F")
            dense += TINY
            dense = lapack.dtbtrs(self._band, dense, uplo="L", overwrite_b=1)[0]
            return dense.T @ dense
        # Read with one step less between columns, band storage is the dense factor, within the band.
        size = self._band.itemsize
        factor = as_strided(self._band, (height, height), (size, width * size), writeable=False)
        gram, before = np.zeros((count, count)), np.empty(0)
        squaring: Future[Floats] | None = None  # the chunk before, while this one is solved for
        step = max(1, CHUNK_ROWS // width) * width
        for first in range(0, height, step):
            dense = self._image[first : first + step].toarray()
            dense += TINY
            for at in range(first, first + len(dense), width):
                rows, here = dense[at - first : at - first + width].T, slice(at, at + width)
                if at and rows.shape[1] == width:
                    rows -= blas.dtrmm(1.0, factor[here, at - width : at], before, side=1, trans_a=1)
                elif at:
                    rows -= before @ np.triu(factor[here, at - width : at]).T
                before = blas.dtrsm(1.0, factor[here, here], rows, side=1, lower=1, trans_a=1, overwrite_b=1)
                rows[:] = before
            if self.helper is None:
                gram += dense.T @ dense
            else:
                gram += squaring.result() if squaring else 0.0
                squaring = self.helper.submit(np.matmul, dense.T, dense)
        return gram + squaring.result() if squaring else gram

    def reduce(self, dual_side: Floats, primal_side: Floats) -> Floats:
        """Take f and g. Returns the chain's term of the border's right-hand side."""
        self._scaled = self._inverse * dual_side[: self._inner]
        self._along = self._own @ self._scaled - primal_side[: self._height]
        border = np.concatenate([dual_side[self._inner :], primal_side[self._height :]])
        return border - self._coupling.T @ self._scaled - self._image.T @ self._band_solve(self._along)

    def expand(self, border: Floats) -> tuple[Floats, Floats]:
        """The steps du and dy for the last f and g, given the border's."""
        duals = self._band_solve(self._along + self._image @ border)
        inner = self._scaled - self._inverse * (self._own.T @ duals + self._coupling @ border)
        return np.concatenate([inner, border[: self._outer]]), -np.concatenate([duals, border[self._outer :]])

    def _band_solve(self, side: Floats) -> Floats:
        return lapack.dpbtrs(self._band, side, lower=1)[0] if len(side) else side


class BorderSystem:
    """The sum of the chains' terms, factored. Its first `columns` unknowns are the columns'."""

    def __init__(self, schur: Floats, columns: int) -> None:
        schur[np.diag_indices(len(schur))] += np.where(np.arange(len(schur)) < columns, SHIFT, -SHIFT)
        if not np.isfinite(schur).all():
            raise Singular
        if len(schur):
            self._units = 1 / np.sqrt(np.abs(schur).max(axis=0))
            *self._factors, failed = lapack.dgetrf(schur * self._units * self._units[:, None])
            if failed:
                raise Singular

    def solve(self, side: Floats) -> Floats:
        return self._units * lapack.dgetrs(*self._factors, self._units * side)[0] if len(side) else side


def _scaled_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _band_products(matrix: sparse.csc_array) -> tuple[int, Ints, sparse.csr_array]:
    """The bandwidth of A D A', its places in band storage, and the matrix that gives them from D."""
    matrix.sort_indices()
    column = np.repeat(np.arange(matrix.shape[1], dtype=np.int32), np.diff(matrix.indptr))
    partners = matrix.indptr[1:][column] - np.arange(matrix.nnz)  # an entry itself, and those below it
    upper = np.repeat(np.arange(matrix.nnz), partners)
    lower = upper + np.arange(len(upper)) - np.repeat(np.cumsum(partners) - partners, partners)
    rows = matrix.indices.astype(np.int64)
    distance = rows[lower] - rows[upper]
    bandwidth = int(distance.max(initial=0))
    slots, slot = np.unique(rows[upper] * (bandwidth + 1) + distance, return_inverse=True)
    entries = matrix.data[upper] * matrix.data[lower], (slot.astype(np.int32), column[upper])
    return bandwidth, slots, sparse.csr_array(entries, (len(slots), matrix.shape[1]))

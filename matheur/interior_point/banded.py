"""Factor the normal equations A D A' of a chain, which are a narrow band once its rows are in time order.

Two rows meet in A D A' only if they share a column, so in a breadth-first order
all entries lie near the diagonal. The Cholesky factor L keeps that band. For a border B, the term of the
Schur complement is B' (A D A')^-1 B = X'X with X = L^-1 B. The order changes only the time taken.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from matheur.interior_point.lapack import BLOCKED_FROM, factor_band, forward_broad, forward_narrow, solve_band
from matheur.model.fields import Floats, Ints
from matheur.program.chains import levels

CHUNK_ROWS = 1024  # of the border's dense image that are held at once
REGULARIZATION = 1e-10  # on both diagonals, so that free columns and dependent rows do no harm
RELATIVE_SHIFTS = (1e-14, 1e-11, 1e-8, 1e-5)  # of the band's diagonal, tried until it factors
TINY = 1e-100  # keeps entries that decay along the chain from becoming subnormal, and so very slow


class Singular(ArithmeticError):
    """The KKT system could not be factored."""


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


def band_slots(later: Ints, earlier: Ints, bandwidth: int) -> Ints:
    """Where entries of the lower triangle lie in a flattened band."""
    return (later + 1) * bandwidth + earlier


class Band:
    """The Cholesky factor of a band matrix.

    Parameters
    ----------
    assembled : callable
        Gives the matrix anew, as a band in the sense of `lapack`.
    diagonal : ndarray, optional
        Its diagonal before anything was subtracted from it, which says how large its rounding errors are.
    """

    def __init__(self, assembled: Callable[[], Floats], diagonal: Floats | None = None) -> None:
        for shift in RELATIVE_SHIFTS:
            self._factor = band = assembled()
            band[:, -1] += shift * (band[:, -1] if diagonal is None else diagonal) + REGULARIZATION
            if factor_band(band):
                return
            del band, self._factor
        raise Singular

    def solve(self, side: Floats) -> Floats:
        return solve_band(self._factor, side)

    def gram(self, image: sparse.csr_array | Floats, helper: Executor | None) -> Floats:
        """X'X, where X is `image` under the inverse of the factor. A `helper` thread takes half the work."""
        width, (height, count) = self._factor.shape[1] - 1, image.shape
        if not count:
            return np.zeros((0, 0))
        if width < BLOCKED_FROM:
            forward_narrow(self._factor, dense := _dense(image, "F").T)
            return dense @ dense.T
        gram, before = np.zeros((count, count)), np.empty((width, count))
        squaring: Future[Floats] | None = None  # the chunk before, while this one is solved for
        step = max(1, CHUNK_ROWS // width) * width
        for first in range(0, height, step):
            forward_broad(self._factor, first, dense := _dense(image[first : first + step], "C"), before)
            if helper is None:
                gram += dense.T @ dense
            else:
                gram += squaring.result() if squaring else 0.0
                squaring = helper.submit(np.matmul, dense.T, dense)
        return gram + squaring.result() if squaring else gram


class BandedNormal:
    """A D A' for a `matrix` A whose rows are in time order, as one band."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        later, earlier, self._products = pair_products(matrix)
        self.bandwidth = int((later - earlier).max(initial=0))
        self._shape = matrix.shape[0], self.bandwidth + 1
        self._slots = band_slots(later, earlier, self.bandwidth)
        self._band: Band | None = None

    def factor(self, weights: Floats, image: sparse.csr_array, helper: Executor | None) -> Floats:
        """Factor it for the diagonal `weights`, and return `image' (A D A')^-1 image`."""
        self._weights, self._image, self._transposed, self._band = weights, image, image.T, None
        return self._factored().gram(image, helper)

    def release(self) -> None:
        """Let go of the factor, which is then made again when it is needed."""
        self._band = None

    def _factored(self) -> Band:
        self._band = self._band or Band(self._assembled)
        return self._band

    def _assembled(self) -> Floats:
        band = np.full(self._shape, TINY)
        band.ravel()[self._slots] = self._products @ self._weights
        return band

    def reduce(self, side: Floats) -> Floats:
        """`image' (A D A')^-1 side`."""
        self._side = side
        return self._transposed @ self._factored().solve(side) if self._image.shape[1] else np.empty(0)

    def expand(self, border: Floats) -> Floats:
        """`(A D A')^-1 (side + image border)`, for the last side."""
        return self._factored().solve(self._side + self._image @ border if len(border) else self._side)


def pair_products(matrix: sparse.csr_array) -> tuple[Ints, Ints, sparse.csr_array]:
    """The rows and columns of the lower triangle of A D A', and the matrix that gives its entries from D."""
    by_column, height = matrix.tocsc(), matrix.shape[0]
    by_column.sort_indices()
    column = np.repeat(np.arange(matrix.shape[1], dtype=np.int32), np.diff(by_column.indptr))
    partners = by_column.indptr[1:][column] - np.arange(matrix.nnz)  # an entry itself, and those below it
    upper = np.repeat(np.arange(matrix.nnz), partners)
    lower = upper + np.arange(len(upper)) - np.repeat(np.cumsum(partners) - partners, partners)
    rows = by_column.indices.astype(np.int64)
    pairs, pair = np.unique(rows[upper] * height + rows[lower], return_inverse=True)
    entries = by_column.data[upper] * by_column.data[lower], (pair.astype(np.int32), column[upper])
    earlier, later = np.divmod(pairs, max(1, height))
    return later, earlier, sparse.csr_array(entries, (len(pairs), matrix.shape[1]))


def bandwidth_of(matrix: sparse.csr_array) -> int:
    """That of A A', with the rows as they stand."""
    by_column = matrix.tocsc()
    if not len(starts := by_column.indptr[:-1][np.diff(by_column.indptr) > 0]):
        return 0
    last, first = (extreme.reduceat(by_column.indices, starts) for extreme in (np.maximum, np.minimum))
    return int((last - first).max())


def _dense(image: sparse.csr_array | Floats, order: Literal["C", "F"]) -> Floats:
    dense = np.array(image, order=order) if isinstance(image, np.ndarray) else image.toarray(order=order)
    dense += TINY
    return dense

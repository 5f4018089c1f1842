"""Solve the Newton equations of an LP that is a long chain with a border.

The LP's rows are equations `E u = b` and limits `G u >= h`. Its *inner* columns each belong to a moment, and
no limit has two of them. Its *border* columns (capacities) and border equations (yearly caps) reach all
moments. For weights W on the limits, the equations are

    G'WG du - E' dy = f,    E du = g.

The inner part of G'WG is a diagonal D. Eliminating it leaves the normal equations A D^-1 A' on the inner
equations, which `banded` or `dissection` factors in time linear in the chain's length. Eliminating these
leaves a small dense system on the border, to which each chain adds its own term.
"""

from concurrent.futures import Executor

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from matheur.interior_point.banded import SHIFT, BandedNormal, Singular
from matheur.interior_point.dissection import DissectedNormal, dissect
from matheur.interior_point.work import FactorSize
from matheur.model.fields import Floats

# The least entry of D. The equations are met to about 1e-16 over this, and a larger one shortens the steps.
PROXIMAL = 1e-8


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
        dissection = dissect(self._own, size)
        self._normal = DissectedNormal(self._own, dissection) if dissection else BandedNormal(self._own)
        band = FactorSize.of_band(height, self._normal.bandwidth, size)
        self.size = dissection.size(size) if dissection else band

    @property
    def breadth(self) -> int:
        """A factorisation's time grows with its square, and a solve's only linearly."""
        return self._normal.bandwidth + self._direct.shape[1] if self._height else 0

    def factor(self, weights: Floats) -> Floats:
        """Eliminate the chain. Returns its term of the border's matrix."""
        self._inverse, outer = 1 / (self._squares @ weights + PROXIMAL), self._outer
        weighted = _scaled_rows(self._limits_border, weights[self._bordering])
        self._coupling = self._limits_inner @ weighted
        if self._spanning.shape[1]:
            self._coupling = sparse.hstack([self._coupling, self._spanning], format="csr")
        reduced = _scaled_rows(self._coupling, self._inverse)
        schur = -(self._coupling.T @ reduced).toarray()
        schur[:outer, :outer] += (self._limits_border.T @ weighted).toarray()
        schur[outer:, :outer] += self._corner
        schur[:outer, outer:] += self._corner.T
        image = sparse.csr_array(self._direct - self._own @ reduced)
        return schur + self._normal.factor(self._inverse, image, self.helper) if self._height else schur

    def reduce(self, dual_side: Floats, primal_side: Floats) -> Floats:
        """Take f and g. Returns the chain's term of the border's right-hand side."""
        self._scaled = self._inverse * dual_side[: self._inner]
        along = self._own @ self._scaled - primal_side[: self._height]
        border = np.concatenate([dual_side[self._inner :], primal_side[self._height :]])
        return (
            border - self._coupling.T @ self._scaled - (self._normal.reduce(along) if self._height else 0.0)
        )

    def expand(self, border: Floats) -> tuple[Floats, Floats]:
        """The steps du and dy for the last f and g, given the border's."""
        duals = self._normal.expand(border) if self._height else np.empty(0)
        inner = self._scaled - self._inverse * (self._own.T @ duals + self._coupling @ border)
        return np.concatenate([inner, border[: self._outer]]), -np.concatenate([duals, border[self._outer :]])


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

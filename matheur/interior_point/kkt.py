"""Solve the KKT system of an interior-point iteration, through the Schur complement on the border.

The LP has equations `E u = b` and inequalities `G u >= h`. Each *inner* column belongs to one time step of
one section, and no inequality has two of them. The *border* holds the linking variables (capacities) and
linking constraints (yearly caps). For positive weights W on the inequalities, the system is

    G'WG du - E' dy = f,    E du = g.

The inner part of G'WG is a diagonal D. Eliminating it leaves the normal equations A D^-1 A' on the inner
equations, which `banded` or `dissection` factors in time linear in the chain's length. Eliminating these
leaves a small dense Schur complement, to which each section adds its own term. This is block Gaussian
elimination, and so exact but for rounding and a slight regularisation of the diagonals.
"""

from concurrent.futures import Executor
from copy import copy
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from matheur.interior_point.banded import REGULARIZATION, BandedNormal, Singular
from matheur.interior_point.bordered_form import Section
from matheur.interior_point.dissection import DissectedNormal, dissect
from matheur.interior_point.work import FactorSize
from matheur.model.fields import Flags, Floats

# The least entry of D. The equations are met to about 1e-16 over this, and a larger one shortens the steps.
PROXIMAL = 1e-8


class KKTSolver(Protocol):
    """One section's part of the system above.

    The border's unknowns are its columns' steps, and then its equations' dual steps, negated.
    """

    size: FactorSize
    breadth: int  # a factorisation's time grows with its square, and a solve's only linearly

    def restricted(self, is_open: Flags) -> "KKTSolver":
        """A solver with factors of its own, in which the border has only these unknowns."""

    def factor(self, weights: Floats, helper: Executor | None) -> Floats:
        """Eliminate the section, perhaps with an idle thread's help. Returns its term of the complement."""

    def reduce(self, dual_side: Floats, primal_side: Floats) -> Floats:
        """Take f and g. Returns the section's term of the border's right-hand side."""

    def expand(self, border: Floats) -> tuple[Floats, Floats]:
        """The steps du and dy for the last f and g, given the border's."""

    def release(self) -> None:
        """Let go of what memory it can, at the price of factoring again."""


class ChainKKT:
    """A `KKTSolver` by the normal equations. They are dissected where that pays, or wherever they can be."""

    def __init__(self, section: Section, always_dissect: bool = False) -> None:
        e, g, height, inner = section.equations, section.inequalities, section.height, section.inner
        self._height, self._inner, self._outer = height, inner, e.shape[1] - inner
        size = self._outer + e.shape[0] - height
        self._own, direct = e[:height, :inner], e[:height, inner:]
        direct.resize((height, size))
        self._direct, self._corner = direct, e[height:, inner:].toarray()
        self._transposed, self._spanning = self._own.T.tocsr(), e[height:, :inner].T.tocsr()
        self._squares = g[:, :inner].T.tocsr().power(2)
        self._bordering = np.flatnonzero(np.diff(g[:, inner:].indptr))
        self._g_inner = g[self._bordering][:, :inner].T.tocsr()
        self._g_border = g[self._bordering][:, inner:]
        self._border, self._open = size, np.arange(size)
        dissection = dissect(self._own, size, always_dissect)
        self.normal = DissectedNormal(self._own, dissection) if dissection else BandedNormal(self._own)
        band = FactorSize.of_band(height, self.normal.bandwidth, size)
        self.size = dissection.size(size) if dissection else band
        self.breadth = self.normal.bandwidth + size if height else 0

    def restricted(self, is_open: Flags) -> "ChainKKT":
        part = copy(self)  # the symbolic work is shared
        part.normal, part._open = copy(self.normal), np.flatnonzero(is_open)
        if not is_open.all():
            columns, rows = is_open[: self._outer], is_open[self._outer :]
            part._direct, part._corner = self._direct[:, is_open], self._corner[np.ix_(rows, columns)]
            part._spanning, border = self._spanning[:, rows], self._g_border[:, columns]
            used = np.diff(border.indptr) > 0
            part._bordering, part._g_border = self._bordering[used], border[used]
            part._g_inner = self._g_inner[:, used]
        return part

    def factor(self, weights: Floats, helper: Executor | None) -> Floats:
        self._inverse, outer = 1 / (self._squares @ weights + PROXIMAL), self._g_border.shape[1]
        weighted = _scaled_rows(self._g_border, weights[self._bordering])
        coupling = self._g_inner @ weighted
        if self._spanning.shape[1]:
            coupling = sparse.hstack([coupling, self._spanning], format="csr")
        reduced, self._coupling = _scaled_rows(coupling, self._inverse), coupling.tocsc()
        self._coupling_rows = self._coupling.T
        schur = -(self._coupling_rows @ reduced).toarray()
        schur[:outer, :outer] += (self._g_border.T @ weighted).toarray()
        schur[outer:, :outer] += self._corner
        schur[:outer, outer:] += self._corner.T
        if not self._height:
            return schur
        return schur + self.normal.factor(self._inverse, self._direct - self._own @ reduced, helper)

    def reduce(self, dual_side: Floats, primal_side: Floats) -> Floats:
        self._scaled = self._inverse * dual_side[: self._inner]
        along = self._own @ self._scaled - primal_side[: self._height]
        border = np.concatenate([dual_side[self._inner :], primal_side[self._height :]])[self._open]
        return (
            border - self._coupling_rows @ self._scaled - (self.normal.reduce(along) if self._height else 0.0)
        )

    def expand(self, border: Floats) -> tuple[Floats, Floats]:
        duals = self.normal.expand(border) if self._height else np.empty(0)
        steps, whole = np.empty(self._inner + self._outer), np.zeros(self._border)
        whole[self._open], pull = border, self._transposed @ duals
        if len(border):
            pull += self._coupling @ border
        pull *= self._inverse
        np.subtract(self._scaled, pull, out=steps[: self._inner])
        steps[self._inner :] = whole[: self._outer]
        return steps, -np.concatenate([duals, whole[self._outer :]])

    def release(self) -> None:
        self.normal.release()


class DenseFactor:
    """A Schur complement, factored. `is_column` flags the unknowns that are columns' steps."""

    def __init__(self, schur: Floats, is_column: Flags) -> None:
        schur[np.diag_indices(len(schur))] += np.where(is_column, REGULARIZATION, -REGULARIZATION)
        if not np.isfinite(schur).all():
            raise Singular
        if len(schur):
            self._units = 1 / np.sqrt(np.abs(schur).max(axis=0))
            schur *= self._units
            schur *= self._units[:, None]
            *self._factors, failed = lapack.dgetrf(schur.T, overwrite_a=1)  # it is symmetric
            if failed:
                raise Singular

    def solve(self, sides: Floats) -> Floats:
        """For a vector, or for each row of a matrix."""
        if not sides.size:
            return sides
        return self._units * lapack.dgetrs(*self._factors, (self._units * sides).T)[0].T


def _scaled_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)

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
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from matheur.interior_point.banded import REGULARIZATION, BandedNormal, Singular
from matheur.interior_point.bordered_form import Section
from matheur.interior_point.dissection import DissectedNormal, dissect
from matheur.interior_point.work import FactorSize
from matheur.model.fields import Floats

# The least entry of D. The equations are met to about 1e-16 over this, and a larger one shortens the steps.
PROXIMAL = 1e-8


class KKTSolver(Protocol):
    """One section's part of the system above.

    The border's unknowns are its columns' steps, and then its equations' dual steps, negated.
    """

    size: FactorSize
    breadth: int  # a factorisation's time grows with its square, and a solve's only linearly

    def factor(self, weights: Floats, helper: Executor | None) -> Floats:
        """Eliminate the section, perhaps with an idle thread's help. Returns its term of the complement."""

    def reduce(self, dual_side: Floats, primal_side: Floats) -> Floats:
        """Take f and g. Returns the section's term of the border's right-hand side."""

    def expand(self, border: Floats) -> tuple[Floats, Floats]:
        """The steps du and dy for the last f and g, given the border's."""


class ChainKKT:
    """A `KKTSolver` by the normal equations. They are dissected where that pays, or wherever they can be."""

    def __init__(self, section: Section, always_dissect: bool = False) -> None:
        e, g, height, inner = section.equations, section.inequalities, section.height, section.inner
        self._height, self._inner, self._outer = height, inner, e.shape[1] - inner
        size = self._outer + e.shape[0] - height
        self._own, direct = e[:height, :inner], e[:height, inner:]
        direct.resize((height, size))
        self._direct, self._corner = direct, e[height:, inner:].toarray()
        self._spanning = e[height:, :inner].T.tocsr()
        self._squares = g[:, :inner].T.tocsr().power(2)
        self._bordering = np.flatnonzero(np.diff(g[:, inner:].indptr))
        self._g_inner = g[self._bordering][:, :inner].T.tocsr()
        self._g_border = g[self._bordering][:, inner:]
        dissection = dissect(self._own, size, always_dissect)
        self.normal = DissectedNormal(self._own, dissection) if dissection else BandedNormal(self._own)
        band = FactorSize.of_band(height, self.normal.bandwidth, size)
        self.size = dissection.size(size) if dissection else band
        self.breadth = self.normal.bandwidth + size if height else 0

    def factor(self, weights: Floats, helper: Executor | None) -> Floats:
        self._inverse, outer = 1 / (self._squares @ weights + PROXIMAL), self._outer
        weighted = _scaled_rows(self._g_border, weights[self._bordering])
        self._coupling = self._g_inner @ weighted
        if self._spanning.shape[1]:
            self._coupling = sparse.hstack([self._coupling, self._spanning], format="csr")
        reduced = _scaled_rows(self._coupling, self._inverse)
        schur = -(self._coupling.T @ reduced).toarray()
        schur[:outer, :outer] += (self._g_border.T @ weighted).toarray()
        schur[outer:, :outer] += self._corner
        schur[:outer, outer:] += self._corner.T
        image = sparse.csr_array(self._direct - self._own @ reduced)
        return schur + self.normal.factor(self._inverse, image, helper) if self._height else schur

    def reduce(self, dual_side: Floats, primal_side: Floats) -> Floats:
        self._scaled = self._inverse * dual_side[: self._inner]
        along = self._own @ self._scaled - primal_side[: self._height]
        border = np.concatenate([dual_side[self._inner :], primal_side[self._height :]])
        return border - self._coupling.T @ self._scaled - (self.normal.reduce(along) if self._height else 0.0)

    def expand(self, border: Floats) -> tuple[Floats, Floats]:
        duals = self.normal.expand(border) if self._height else np.empty(0)
        inner = self._scaled - self._inverse * (self._own.T @ duals + self._coupling @ border)
        return np.concatenate([inner, border[: self._outer]]), -np.concatenate([duals, border[self._outer :]])


class SchurComplement:
    """The sum of the sections' terms, factored. Its first `columns` unknowns are the columns'."""

    def __init__(self, schur: Floats, columns: int) -> None:
        schur[np.diag_indices(len(schur))] += np.where(
            np.arange(len(schur)) < columns, REGULARIZATION, -REGULARIZATION
        )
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

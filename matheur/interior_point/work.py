"""The work of the method's parts, in the units of `runtime.work`. The rates are fitted to whole solves."""

from collections.abc import Sequence
from typing import NamedTuple

FACTOR_CALL, SOLVE_CALL = 1e-3, 2e-4  # for each section, however small
FACTOR_NONZERO, SOLVE_NONZERO = 5e-8, 1.5e-8  # for sparse products and vector operations
OPERATION, FACTOR_ENTRY = 4e-11, 3e-9  # for dense algebra, and for reading the factors in a solve


class FactorSize(NamedTuple):
    """The entries of a Cholesky factor, and the operations for it and for its Schur complement."""

    entries: int
    operations: float

    @staticmethod
    def of_band(height: int, bandwidth: int, border: int) -> "FactorSize":
        operations = float(height) * (bandwidth + border) ** 2 - height * border**2 / 2
        return FactorSize(height * (bandwidth + 1), operations)


class Effort(NamedTuple):
    """The work of factoring a KKT system, and of finding one direction with the factors."""

    factor: float
    solve: float
    breadth: int  # of its broadest section; see `KKTSolver`

    @staticmethod
    def of(size: FactorSize, nonzeros: int, breadth: int = 0) -> "Effort":
        factor = FACTOR_CALL + FACTOR_NONZERO * nonzeros + OPERATION * size.operations
        return Effort(factor, SOLVE_CALL + SOLVE_NONZERO * nonzeros + FACTOR_ENTRY * size.entries, breadth)

    @staticmethod
    def total(parts: Sequence["Effort"]) -> "Effort":
        factors, solves, breadths = zip(*parts, strict=True)
        return Effort(sum(factors), sum(solves), max(breadths))

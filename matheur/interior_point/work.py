"""The work of the method's parts, in the units of `runtime.work`. The rates are fitted to whole solves."""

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

    def factor_work(self, nonzeros: int) -> float:
        """Of factoring the KKT system of an LP with so many nonzeros."""
        return FACTOR_CALL + FACTOR_NONZERO * nonzeros + OPERATION * self.operations

    def solve_work(self, nonzeros: int) -> float:
        """Of finding one direction with the factors."""
        return SOLVE_CALL + SOLVE_NONZERO * nonzeros + FACTOR_ENTRY * self.entries

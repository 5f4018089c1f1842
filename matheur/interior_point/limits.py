"""An LP's bounds and right-hand sides, once rows on one column are bounds and fixed columns are constants."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints
from matheur.program.linear import Rows


@dataclass(frozen=True, eq=False)
class Limits:
    lower: Floats
    upper: Floats
    low: Floats  # of the rows, less what the fixed columns give; rows that became bounds have no limits
    high: Floats

    @staticmethod
    def of(rows: Rows, lower: Floats, upper: Floats, may_bound: Flags, is_row: Flags) -> "Limits":
        """Only a row on one of the columns `may_bound` becomes a bound, and none that `is_row` flags."""
        single, columns, entries = bounding_rows(rows.matrix, may_bound, is_row)
        first, second, lower, upper = (
            rows.lower[single] / entries,
            rows.upper[single] / entries,
            +lower,
            +upper,
        )
        np.maximum.at(lower, columns, np.minimum(first, second))
        np.minimum.at(upper, columns, np.maximum(first, second))
        shift = rows.matrix @ np.where(lower < upper, 0.0, lower)
        low, high = rows.lower - shift, rows.upper - shift
        low[single], high[single] = -np.inf, np.inf
        return Limits(lower, upper, low, high)

    @property
    def ranges(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.lower, self.upper, self.low, self.high

    @property
    def fixed(self) -> Floats:
        """The fixed columns' values, and 0 for the others."""
        return np.where(self.lower < self.upper, 0.0, self.lower)

    @property
    def pattern(self) -> bytes:
        """Which limits are finite, and which coincide."""
        flags = [*map(np.isfinite, self.ranges), self.lower < self.upper, self.low < self.high]
        return np.packbits(np.concatenate(flags)).tobytes()


def bounding_rows(matrix: sparse.csr_array, may_bound: Flags, is_row: Flags) -> tuple[Ints, Ints, Floats]:
    """The rows that have one real entry, in such a column; their columns; and these entries."""
    rows = np.flatnonzero((np.diff(matrix.indptr) == 1) & ~is_row)
    columns, entries = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    is_bound = may_bound[columns] & (np.abs(entries) > ROUND_OFF)
    return rows[is_bound], columns[is_bound], entries[is_bound]


def with_bounding_duals(
    duals: Floats, reduced_costs: Floats, rows: Rows, may_bound: Flags, is_row: Flags
) -> Floats:
    """Give each column's reduced cost to the tightest row that bounds it on that side."""
    single, columns, entries = bounding_rows(rows.matrix, may_bound, is_row)
    prices = reduced_costs[columns] / entries
    tightness = prices * np.where(prices < 0, rows.upper[single], rows.lower[single])
    best, holder = np.full(len(reduced_costs), -np.inf), np.full(len(reduced_costs), -1)
    np.maximum.at(best, columns, tightness)
    holds = np.flatnonzero((tightness == best[columns]) & np.isfinite(tightness))
    holder[columns[holds]] = holds
    duals[single[holder[holder >= 0]]] = prices[holder[holder >= 0]]
    return duals

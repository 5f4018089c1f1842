"""Solve a block's scenarios one after another, each from the basis of the one before."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from matheur.engine.bases import Basis, WarmSolver
from matheur.engine.highs import Options, Verdict
from matheur.model.fields import Floats, Ints
from matheur.program.block import Block
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline

# On small LPs that start near their optimum, set-up costs more than careful pivoting saves.
WARM_OPTIONS: Options = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
CROSSING = 1e-8  # by how much bounds may cross, from rounding in the links


@dataclass(frozen=True, eq=False)
class Limits:
    """The bounds and right-hand sides of some LPs, one in each row of every array."""

    lower: Floats
    upper: Floats
    sides: Floats
    lower_row: Ints  # the row of the block that sets each bound
    upper_row: Ints


class Layout:
    """Which of a block's rows go to the solver as bounds: all with one certain entry, linked or not.

    In capacity models that is most rows, and the LP shrinks by as much.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        matrix, height = block.matrix.constant, len(block.equality)
        bound_rows = np.flatnonzero(block.is_bound)
        columns = matrix.indices[matrix.indptr[bound_rows]]
        self.rows = np.flatnonzero(~block.is_bound)
        self._factors = np.ones(height + 1)  # the last stands for a missing bound
        self._factors[bound_rows] = matrix.data[matrix.indptr[bound_rows]]
        equal, positive = block.equality[bound_rows], self._factors[bound_rows] > 0
        self._lower_rows = _by_column(
            bound_rows[equal | positive], columns[equal | positive], block.width, height
        )
        self._upper_rows = _by_column(
            bound_rows[equal | ~positive], columns[equal | ~positive], block.width, height
        )
        self.equality = block.equality[self.rows]
        self.has_bounds = self._lower_rows[0] < height, self._upper_rows[0] < height

    def limits(self, sides: Floats) -> Limits:
        """From the block's right-hand sides, as LP x row."""
        scaled = np.empty((len(sides), len(self._factors)))
        np.divide(sides, self._factors[:-1], out=scaled[:, :-1])
        scaled[:, -1] = -np.inf
        lower, lower_row = _tightest(scaled, self._lower_rows, np.greater)
        scaled[:, -1] = np.inf
        upper, upper_row = _tightest(scaled, self._upper_rows, np.less)
        upper = np.where(lower <= upper + CROSSING, np.maximum(lower, upper), upper)
        return Limits(lower, upper, np.ascontiguousarray(sides[:, self.rows]), lower_row, upper_row)

    def model(self, scenario: int, limits: Limits, which: int, cost: Floats) -> LinearModel:
        matrix = self.block.matrix
        rows = (matrix.at(scenario) if matrix.varies else matrix.constant)[self.rows]
        sides = limits.sides[which]
        own = Rows(rows, sides, np.where(self.equality, sides, np.inf))
        return LinearModel(cost, limits.lower[which], limits.upper[which], self.block.integer, own)

    def duals(
        self, limits: Limits, row_duals: Floats, reduced_costs: Floats, which: Ints | slice = slice(None)
    ) -> Floats:
        """The duals of all the block's rows, as LP x row. A reduced cost belongs to the bound that holds."""
        duals = np.zeros((len(row_duals), len(self._factors)))
        holding = np.where(reduced_costs > 0, limits.lower_row[which], limits.upper_row[which])
        np.put_along_axis(duals, holding, reduced_costs / self._factors[holding], axis=1)
        duals[:, self.rows] = row_duals
        return duals[:, :-1]


def _by_column(rows: Ints, columns: Ints, width: int, missing: int) -> Ints:
    """A table of each column's rows, as rank x column."""
    order = np.argsort(columns, kind="stable")
    rank = np.arange(len(order)) - np.searchsorted(columns[order], columns[order])
    table = np.full((rank.max(initial=0) + 1, width), missing)
    table[rank, columns[order]] = rows[order]
    return table


def _tightest(scaled: Floats, table: Ints, tighter: np.ufunc) -> tuple[Floats, Ints]:
    best = scaled.take(table[0], axis=1)
    row = np.broadcast_to(table[0], best.shape)
    for rows in table[1:]:
        other = scaled.take(rows, axis=1)
        wins = tighter(other, best)
        best, row = np.where(wins, other, best), np.where(wins, rows, row)
    return best, row


class ScenarioLP:
    """One solver for the relaxed operation of all of a block's scenarios."""

    def __init__(self, block: Block, deadline: Deadline) -> None:
        self.block, self.deadline = block, deadline
        self.layout = Layout(block)
        self.solver: WarmSolver | None = None
        self._scenario = -1
        self._cost = np.empty(0)
        self._columns = np.arange(block.width, dtype=np.int32)
        self._rows = np.arange(len(self.layout.rows), dtype=np.int32)
        self._open = np.where(self.layout.equality, 0.0, np.inf)
        self._entry_rows = np.searchsorted(self.layout.rows, block.matrix.rows)

    def solve(self, scenario: int, limits: Limits, which: int, cost: Floats, basis: Any = None) -> Verdict:
        """Solve LP number `which` of `limits` with this scenario's matrix. Then ask `solver` for the rest."""
        lower, upper, sides = limits.lower[which], limits.upper[which], limits.sides[which]
        if (lower > upper).any():
            return "infeasible"
        if self.solver is None:
            self.solver = WarmSolver(self.layout.model(scenario, limits, which, cost).relaxed(), WARM_OPTIONS)
        else:
            self.solver.set_bounds(self._columns, lower, upper)
            self.solver.set_sides(self._rows, sides, sides + self._open)
            if cost is not self._cost and (cost != self._cost).any():
                self.solver.set_costs(self._columns, cost)
            if self.block.matrix.varies and scenario != self._scenario:
                matrix = self.block.matrix
                self.solver.set_entries(self._entry_rows, matrix.columns, matrix.values[scenario])
        if isinstance(basis, np.ndarray):
            self.solver.start_from(basis)
        elif basis is not None:
            self.solver.set_basis(basis)
        self._scenario, self._cost = scenario, cost
        return self.solver.solve_lp(self.deadline)

    def packed_basis(self) -> Basis | None:
        """Of the last LP, which was optimal."""
        assert self.solver is not None
        return self.solver.packed_basis(
            self.solver.primal(), self.solver.model.lower, self.solver.model.upper
        )

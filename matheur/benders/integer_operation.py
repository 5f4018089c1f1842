"""Integer operation from relaxed operation: only the parts that came out fractional need a MIP."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.benders.scenario_lp import Layout, Limits
from matheur.engine.checked_mip import solve_here
from matheur.engine.diving import dive
from matheur.engine.highs import Answer, Solver
from matheur.engine.mip import polished
from matheur.engine.options import SMALL_MIP_OPTIONS
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel, Rows
from matheur.program.parts import Parts
from matheur.runtime.deadline import Deadline


class IntegerRepair:
    """Remembers the parts it has solved, since scenarios and nodes repeat many of them."""

    def __init__(
        self, layout: Layout, parts: Parts, deadline: Deadline, tolerance: float, branches: int
    ) -> None:
        self._layout, self._parts, self._deadline = layout, parts, deadline
        self._options = {
            **SMALL_MIP_OPTIONS,
            "mip_rel_gap": tolerance,
            "mip_abs_gap": 1e-9,
            "mip_max_nodes": branches,
        }
        self._row_parts = parts.rows[layout.rows]
        self._matrices: dict[tuple[int, bytes], sparse.csr_array] = {}  # slicing takes as long as solving
        self._solved: dict[tuple[int, bytes], Answer] = {}

    def whole(
        self, scenario: int, limits: Limits, which: int, cost: Floats, relaxed: Floats
    ) -> tuple[Floats, float, float]:
        """Integer values, their cost and a bound on the best cost. The cost is infinite if none are found."""
        integer = self._layout.block.integer
        values, bound = relaxed, float(cost @ relaxed)
        if not integer.any():
            return values, bound, bound
        values = np.where(integer, np.round(relaxed), relaxed)
        for part in np.unique(self._parts.columns[np.abs(values - relaxed) > 1e-9]).tolist():
            columns, answer = self._parts.columns == part, self._solve(scenario, part, limits, which, cost)
            if answer.values is None:
                return values, np.inf, max(bound, answer.bound) if answer.verdict == "infeasible" else bound
            values[columns] = answer.values
            bound += max(0.0, answer.bound - float(cost[columns] @ relaxed[columns]))
        return values, float(cost @ values), bound

    def rounded(self, solver: Solver) -> tuple[Floats, float, float] | None:
        """As `whole`, far sooner, by a dive from the solver's optimum. The bound is only the LP's."""
        bound, integer = solver.bound, self._layout.block.integer
        if (values := dive(solver, integer, solver.primal(), self._deadline)) is not None:
            values = polished(replace(solver.model, integer=integer), values, self._deadline)
        return None if values is None else (values, float(solver.model.cost @ values), bound)

    def _solve(self, scenario: int, part: int, limits: Limits, which: int, cost: Floats) -> Answer:
        block, columns, rows = self._layout.block, self._parts.columns == part, self._row_parts == part
        vectors = cost[columns], limits.lower[which, columns], limits.upper[which, columns]
        entries = block.matrix.values[scenario, self._parts.rows[block.matrix.rows] == part].tobytes()
        if (part, entries) not in self._matrices:
            self._matrices[part, entries] = block.matrix.at(scenario)[self._layout.rows[rows]][:, columns]
        sides = limits.sides[which, rows]
        if (key := (part, entries + np.concatenate([*vectors, sides]).tobytes())) not in self._solved:
            own = Rows(
                self._matrices[part, entries], sides, np.where(self._layout.equality[rows], sides, np.inf)
            )
            model = LinearModel(*vectors, block.integer[columns], own)
            answer = solve_here(model, self._deadline, self._options)
            self._deadline.check()
            values = None if answer.values is None else polished(model, answer.values, self._deadline)
            self._solved[key] = replace(answer, values=values)
        return self._solved[key]

"""Integer operation from relaxed operation: only the parts that came out fractional need a MIP."""

from dataclasses import replace

import numpy as np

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

# A scenario's MIP ends here with what it has. Its bound still holds.
MAX_NODES = 2000


class IntegerRepair:
    """Remembers the parts it has solved, since scenarios and nodes repeat many of them."""

    def __init__(self, layout: Layout, parts: Parts, deadline: Deadline, tolerance: float) -> None:
        self._layout, self._parts, self._deadline = layout, parts, deadline
        self._options = {
            **SMALL_MIP_OPTIONS,
            "mip_rel_gap": tolerance,
            "mip_abs_gap": 1e-9,
            "mip_max_nodes": MAX_NODES,
        }
        self._row_parts = parts.rows[layout.rows]
        self._solved: dict[bytes, Answer] = {}

    def whole(
        self, scenario: int, limits: Limits, which: int, cost: Floats, relaxed: Floats
    ) -> tuple[Floats, float, float]:
        """Integer values, their cost and a bound on the best cost. The cost is infinite if none are found."""
        integer = self._layout.block.integer
        values, bound = relaxed, float(cost @ relaxed)
        if not integer.any():
            return values, bound, bound
        values = np.where(integer, np.round(relaxed), relaxed)
        fractional = np.unique(self._parts.columns[np.abs(values - relaxed) > 1e-9])
        model = self._layout.model(scenario, limits, which, cost) if len(fractional) else None
        for part in fractional:
            assert model is not None
            columns = np.flatnonzero(self._parts.columns == part)
            answer = self._solve(model, columns, self._row_parts == part)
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

    def _solve(self, model: LinearModel, columns: np.ndarray, rows: np.ndarray) -> Answer:
        own = model.rows[rows]
        own = Rows(own.matrix[:, columns], own.lower, own.upper)
        part = LinearModel(
            model.cost[columns], model.lower[columns], model.upper[columns], model.integer[columns], own
        )
        entries = own.matrix.data, own.matrix.indices, own.matrix.indptr  # scenarios differ in their zeros
        key = b"".join(a.tobytes() for a in (columns, part.cost, part.lower, part.upper, own.lower, *entries))
        if key not in self._solved:
            answer = solve_here(part, self._deadline, self._options)
            self._deadline.check()
            if answer.values is not None:
                answer = Answer(
                    answer.verdict, polished(part, answer.values, self._deadline), bound=answer.bound
                )
            self._solved[key] = answer
        return self._solved[key]

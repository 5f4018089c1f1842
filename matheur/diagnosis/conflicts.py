"""Small excerpts of a program whose rows keep their names, and the conflicts among these rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from matheur.engine.highs import Solver
from matheur.engine.mip import solve_mip
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline, Stop


class Label(NamedTuple):
    """The name of a row or a column, with its node (-1 for none) and its scenario's position."""

    name: str
    node: int
    scenario: int | None = None


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some of a program's rows, over its strategic columns and then those of the scenarios taken.

    It is a relaxation: if it is infeasible, the program is.
    """

    model: LinearModel
    labels: list[Label]  # of the rows

    @staticmethod
    def of(program: Program, rows: Flags, scenarios: Mapping[int, Sequence[int]]) -> "Excerpt":
        """The strategic `rows`, and some `scenarios` of some nodes. A node taken whole keeps its targets."""
        base = program.model
        labels = [
            Label(program.row_names[r], int(program.row_node[r])) for r in np.flatnonzero(rows).tolist()
        ]
        parts, integer, width = [base.rows[rows]], [base.integer], base.width
        for node, taken in scenarios.items():
            operation, block = program.operations[node], program.block_of(node)
            joint, count = block.subset(np.array(taken)).joint(), len(taken) * len(block.equality)
            linked = sparse.csr_array(joint.rhs.constant @ operation.link_matrix)
            linked.resize((linked.shape[0], width))
            side = joint.rhs.constant @ operation.link_offset
            matrix = sparse.hstack([-linked, joint.matrix.constant], format="csr")
            own = Rows(matrix, side, np.where(joint.equality, side, np.inf))
            labels += [Label(name, node, scenario) for scenario in taken for name in block.row_names]
            if len(taken) == block.scenarios:
                cost = [sparse.eye_array(1, width, k=operation.outputs[0]), -joint.outputs.constant[[0]]]
                parts += [own, Rows.at_least(sparse.hstack(cost), np.zeros(1))]
                labels += [Label(program.column_names[c], node) for c in np.roll(operation.outputs, -1)]
            else:
                parts.append(own[np.arange(count)])
            integer.append(joint.integer)
            width += joint.width
        free = np.full(width - base.width, np.inf)
        bounds = np.append(base.lower, -free), np.append(base.upper, free)
        return Excerpt(
            LinearModel(np.zeros(width), *bounds, np.concatenate(integer), Rows.stack(parts, width)), labels
        )

    def __getitem__(self, rows: Ints) -> "Excerpt":
        return Excerpt(replace(self.model, rows=self.model.rows[rows]), [self.labels[row] for row in rows])

    def relaxed(self) -> "Excerpt":
        return replace(self, model=self.model.relaxed())

    def point(self, deadline: Deadline) -> Floats | None:
        """Values that meet all rows, or None if it is proved that there are none."""
        answer = solve_mip(self.model, deadline)
        if answer.values is None and answer.verdict != "infeasible":
            raise Stop
        return answer.values

    def without(self, groups: Sequence[Ints], deadline: Deadline) -> "Excerpt":
        """Drop those `groups` of rows that an infeasible excerpt stays infeasible without, as time allows."""
        kept, todo = np.ones(len(self.labels), dtype=bool), [list(groups)]
        try:
            while todo and (some := todo.pop()):
                trial = kept.copy()
                trial[np.concatenate(some)] = False
                if self[np.flatnonzero(trial)].point(deadline) is None:
                    kept = trial
                elif len(some) > 1:
                    todo += [some[len(some) // 2 :], some[: len(some) // 2]]
        except Stop:
            pass
        return self[np.flatnonzero(kept)]

    def conflict(self, deadline: Deadline) -> "Excerpt":
        """A few rows of an infeasible excerpt that cannot hold together."""
        solver = Solver(self.model.relaxed())
        if solver.solve_lp(deadline) == "infeasible":
            rows, _ = solver.conflict(deadline.remaining / 2)
            if len(rows) and (found := self[np.sort(rows)].relaxed()).point(deadline) is None:
                return found
            return self.relaxed()._filtered(deadline)
        return self._filtered(deadline)

    def needed_limits(self, columns: Ints, deadline: Deadline) -> list[int]:
        """Those of some columns whose upper bounds an infeasible excerpt needs to stay infeasible."""
        upper, needed = self.model.upper.copy(), []
        for column in np.intersect1d(columns[np.isfinite(upper[columns])], self.model.rows.matrix.indices):
            upper[column] = np.inf
            if replace(self, model=replace(self.model, upper=upper)).point(deadline) is not None:
                upper[column] = self.model.upper[column]
                needed.append(int(column))
        return needed

    def _filtered(self, deadline: Deadline) -> "Excerpt":
        return self.without(list(np.arange(len(self.labels))[:, None]), deadline)

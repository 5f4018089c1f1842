"""Cut a program into one MIP for each node, or for each scenario of a single node."""

from dataclasses import dataclass, replace

import numpy as np

from matheur.model.fields import Floats, Ints
from matheur.program.assemble import assemble
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program
from matheur.program.structure import spans_stages


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A node's rows and operation. Its first columns are copies of the strategic `columns`, at no cost."""

    node: int  # -1 for the rows that span a stage
    share: float  # of the node's probability
    columns: Ints
    model: LinearModel


def splits_scenarios(program: Program) -> bool:
    """Whether the program is one node whose scenarios nothing but the plan ties together."""
    if len(program.parent) > 1 or not program.operations or spans_stages(program):
        return False
    block, cost = program.block_of(0), program.operations[0].outputs[0]
    return block.scenarios > 1 and not block.targets and cost not in program.model.rows.matrix.indices


def subproblems(program: Program, strategic: LinearModel) -> list[Subproblem]:
    """Each row and column of `strategic` is in some, but for operational costs that are in no row."""
    found = []
    in_rows = np.bincount(strategic.rows.matrix.indices, minlength=strategic.width) > 0
    for node in np.unique(np.append(program.row_node, program.column_node)).tolist():
        rows, cost = strategic.rows[program.row_node == node], np.zeros(strategic.width)
        columns = np.union1d(rows.matrix.indices, np.flatnonzero(program.column_node == node))
        base = replace(strategic, cost=cost, rows=rows, offset=0.0)
        if node not in program.operations:
            found.append(Subproblem(node, 1.0, columns, _only(base, columns)))
            continue
        operation, block = program.operations[node], program.block_of(node)
        columns, total = np.union1d(columns, operation.link_matrix.indices), operation.outputs[0]
        if in_rows[total]:  # a free row keeps it a column of its own here too, which takes a price
            own = Rows.at_least(np.eye(1, strategic.width, total), np.full(1, -np.inf))
            base = base if total in rows.matrix.indices else base.with_rows(own)
        else:
            cost[total], columns = strategic.cost[total], columns[columns != total]
        shares: Floats = block.probabilities if splits_scenarios(program) else np.ones(1)
        for scenario, share in enumerate((shares / shares.sum()).tolist()):
            part = block if len(shares) == 1 else block.subset(np.array([scenario]))
            model = assemble(
                replace(program, blocks=[part], operations={node: replace(operation, block=0)}), None, base
            )
            kept = np.append(columns, np.arange(strategic.width, model.width))
            found.append(Subproblem(node, share, columns, _only(model, kept)))
    return found


def _only(model: LinearModel, columns: Ints) -> LinearModel:
    rows = Rows(model.rows.matrix[:, columns], model.rows.lower, model.rows.upper)
    bounds = model.lower[columns], model.upper[columns]
    return LinearModel(model.cost[columns], *bounds, model.integer[columns], rows)

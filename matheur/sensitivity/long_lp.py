"""Reduced costs of an LP that is too long for the simplex method: the one use here of `interior_point`."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from matheur.benders.pieces.whole_lp import LONG_SLACK, interior_point_work
from matheur.interior_point.bordered_form import BorderedForm
from matheur.interior_point.settings import Settings
from matheur.interior_point.solver import InteriorPoint
from matheur.model.fields import Floats
from matheur.program.assemble import Assembly
from matheur.program.chains import Chain, find_chain
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline

# Of the gap and the infeasibility. One hour is a small part of the objective, so its price needs more
# digits than a plan does.
WANTED, ENOUGH = 1e-9, 1e-4


def fits(program: Program) -> bool:
    """Whether there is memory for the LP with all of the program's operation."""
    return interior_point_work(program, _chains(program)) < np.inf


def reduced_costs(model: Assembly, threads: int) -> Floats | None:
    """Those of fixed columns are right. None if memory is short, or the method ends far from the optimum."""
    operations = {node: model.program.operations[node] for node in model.first_column}
    program = replace(model.program, operations=operations)
    if interior_point_work(program, chains := _chains(program)) == np.inf:
        return None
    border = [np.ones(program.model.width, dtype=bool)]
    spanning = [np.zeros(len(model.rows) - sum(map(len, model.kept_rows.values())), dtype=bool)]
    for node, kept in model.kept_rows.items():
        block, chain = program.block_of(node), chains[operations[node].block]
        border.append(np.tile(chain.border, block.scenarios))
        rows = np.tile(chain.spanning, block.scenarios)
        spanning.append(np.pad(rows, (0, 1 + block.targets), constant_values=True)[kept])
    form = BorderedForm(model, np.concatenate(border), np.concatenate(spanning))
    method = InteriorPoint(form, Settings(tolerance=WANTED, initial_slack=LONG_SLACK), threads)
    with threadpool_limits(1):
        best = min(method.iterates(Deadline()), key=lambda i: max(i.gap, i.infeasibility), default=None)
    if best is None or max(best.gap, best.infeasibility) > ENOUGH:
        return None
    return model.cost - model.rows.matrix.T @ best.duals


def _chains(program: Program) -> dict[int, Chain]:
    return {number: find_chain(program.blocks[number]) for number in program.by_block(program.operations)}

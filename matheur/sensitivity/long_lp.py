"""Reduced costs of an LP that is too long for the simplex method, by the interior-point method."""

from contextlib import closing
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from matheur.benders.pieces.estimates import interior_point_work
from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.pieces.whole_lp import WholeLP
from matheur.interior_point.settings import Settings
from matheur.model.fields import Floats
from matheur.program.assemble import Assembly, assemble
from matheur.program.chains import Chain, find_chain
from matheur.program.linear import LinearModel
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline
from matheur.runtime.workers import Workers

# Of the gap and the infeasibility. One hour is a small part of the objective, so its price needs more
# digits than a plan does.
WANTED, ENOUGH = 1e-9, 1e-4


def fits(program: Program) -> bool:
    """Whether there is memory for the LP with all of the program's operation."""
    return interior_point_work(program, _chains(program)) < np.inf


def reduced_costs(model: Assembly, strategic: LinearModel, n_jobs: int | None) -> Floats | None:
    """Of the assembly of this `strategic` model. Those of fixed columns are right.

    None if memory is short, or the method ends far from the optimum.
    """
    whole = model.program
    is_same = len(strategic.rows) == len(whole.row_node)
    program = replace(
        whole,
        model=strategic.relaxed(),
        row_node=whole.row_node if is_same else np.full(len(strategic.rows), -1),
        operations={node: whole.operations[node] for node in model.first_column},
    )
    if any(program.block_of(node).integer.any() for node in program.operations):
        held = model.operation(model.lower)
        blocks = [program.block_of(node).with_integers(values) for node, values in held.items()]
        operations = {node: replace(program.operations[node], block=k) for k, node in enumerate(held)}
        model = assemble(program := replace(program, blocks=blocks, operations=operations))
    if interior_point_work(program, chains := _chains(program)) == np.inf:
        return None
    settings = PieceSettings(interior_point=Settings(tolerance=WANTED))
    with closing(Workers(n_jobs)) as workers, threadpool_limits(1):
        lp = WholeLP(program, chains, workers, Deadline(), settings)
        best = min(lp.iterates(program.model), key=lambda i: max(i.gap, i.infeasibility), default=None)
        if best is None or max(best.gap, best.infeasibility) > ENOUGH:
            return None
        return model.cost - model.rows.matrix.T @ lp.duals(best, model)


def _chains(program: Program) -> dict[int, Chain]:
    return {number: find_chain(program.blocks[number]) for number in program.by_block(program.operations)}

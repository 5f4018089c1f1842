"""Make the integers of a master's point whole, by a projection or by diving. Neither gives a bound."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.benders.pieces.master import PieceMaster
from matheur.engine.mip import solve_mip
from matheur.engine.options import SMALL_MIP_OPTIONS
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline

WHOLE = 1e-6
MAX_DIVES = 60  # integers that are decided one at a time; of more, several go at once
NEAREST_OPTIONS = {**SMALL_MIP_OPTIONS, "mip_rel_gap": 0.05, "mip_max_nodes": 500}


def nearest(
    program: Program,
    model: LinearModel,
    point: Floats,
    deadline: Deadline,
    down_weight: float = 1.0,
    first_cost: int | None = None,
) -> Floats | None:
    """The point nearest to this one that keeps `model`'s rows and integers, with no regard to cuts.

    The model is a version of the program's or of a master's. Columns from `first_cost` on move freely.
    Lowering a column counts `down_weight` times as much as raising it, since more capacity seldom hurts.
    """
    width = model.width
    point = np.clip(point, model.lower, model.upper)
    weights = np.where(np.arange(width) < (first_cost or width), 1 / np.maximum(1, np.abs(point)), 0.0)
    weights[: program.model.width] *= (program.column_role != Role.RISK) | program.model.integer
    whole, rows, activity = np.flatnonzero(model.integer), model.rows, model.rows.matrix @ point
    # The columns are the moves up, the moves down, and the integers' new values.
    pick = sparse.eye_array(width, format="csr")[whole]
    matrix = sparse.block_array(
        [[rows.matrix, -rows.matrix, None], [-pick, pick, sparse.eye_array(len(whole))]], format="csr"
    )
    moves = LinearModel(
        np.concatenate([weights, down_weight * weights, np.zeros(len(whole))]),
        np.concatenate([np.zeros(2 * width), model.lower[whole]]),
        np.concatenate([model.upper - point, point - model.lower, model.upper[whole]]),
        np.arange(2 * width + len(whole)) >= 2 * width,
        Rows(
            matrix,
            np.append(rows.lower - activity, point[whole]),
            np.append(rows.upper - activity, point[whole]),
        ),
    )
    found = solve_mip(moves, deadline, NEAREST_OPTIONS).values
    deadline.check()
    return None if found is None else model.cleaned(point + found[:width] - found[width : 2 * width])


def nearest_in(master: PieceMaster, model: LinearModel, point: Floats) -> Floats | None:
    """The same for a point of a master."""
    return nearest(master.program, model, point, master.deadline, first_cost=master.first_cost)


def dive(master: PieceMaster, lower: Floats, upper: Floats, allowance: float) -> Floats | None:
    """A good point with whole integers, by rounding one after another in the master's LP, within a box.

    Each goes the way that the cuts like better, those near the root first. None at a dead end.
    """
    base, program = master.base, master.program
    whole = np.flatnonzero(base.integer)
    lower, upper = lower.copy(), upper.copy()
    lower[whole], upper[whole] = np.floor(lower[whole] + WHOLE), np.ceil(upper[whole] - WHOLE)
    depth = np.append(program.depth, -1)[program.column_node[whole]]
    point = master.solve(lower, upper, allowance, 2).values
    while point is not None:
        fractions = point[whole] - np.floor(point[whole] + WHOLE)
        if not (open_ := fractions > WHOLE).any():
            return replace(base, lower=lower, upper=upper).cleaned(point)
        ranked = whole[open_][np.lexsort([-fractions[open_], depth[open_]])]
        chosen, answers = ranked[: 1 + len(ranked) // MAX_DIVES], []
        for some in (chosen, chosen[:1]):
            for rounded in (np.ceil, np.floor):
                low, high = lower.copy(), upper.copy()
                (low if rounded is np.ceil else high)[some] = rounded(point[some])
                answers.append((master.solve(low, high, allowance, 0), low, high))
            if len(some) == 1 or any(answer.values is not None for answer, *_ in answers):
                break
        best, lower, upper = min(answers, key=lambda found: found[0].objective)
        point = best.values
    return None

"""Search the master MIP near a plan: an asymmetric local branching, after Fischetti and Lodi (2003).

    the master, and   the sum over integer decisions of max(0, centre - value) <= radius

Cuts are too low far from where they were made, so the master alone builds too little, in another way each
time. Here it may add what its bounds allow, but give up only a few units. The row is a restriction, so this
gives candidate plans and never a bound.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.benders.l_shaped import LShaped
from matheur.engine.highs import Answer
from matheur.engine.mip import solve_mip
from matheur.engine.options import BRANCHING_OPTIONS
from matheur.model.fields import Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Role


def branch_locally(
    l_shaped: LShaped, model: LinearModel, centre: Floats, radius: int, tolerance: float, cutoff: float
) -> Answer:
    """As `dive`, by MIPs. Each neighbour that the clusters refute is cut off before the next is sought."""
    program, master, run, settings = l_shaped.program, l_shaped.master, l_shaped.run, l_shaped.settings
    counts = model.integer & (program.column_role == Role.DECISION) & np.isfinite(model.lower)
    built = np.flatnonzero(counts & (centre > model.lower + 0.5))
    options = {
        **BRANCHING_OPTIONS,
        "mip_max_nodes": settings.neighbour_branches,
        "mip_rel_gap": tolerance,
        "random_seed": run.seed,
    }
    for _ in range(settings.neighbours):
        master.support(centre)
        near = _within(l_shaped.master_within(model), built, np.round(centre[built]), radius)
        start = np.append(centre, np.zeros(len(built))).clip(near.lower, near.upper)
        found = solve_mip(near, run.deadline, options, start=start, goal=cutoff)
        run.deadline.check()
        if found.values is None or found.objective >= cutoff:
            return Answer("infeasible")
        values = found.values[: model.width]
        l_shaped.generate_cuts(values, nudge=True)
        answer = l_shaped.converge(tolerance, model.with_integers(values), cutoff)
        master.pin(values)
        if answer.objective < cutoff:
            return answer
    return Answer("stopped")


def _within(model: LinearModel, columns: Ints, centre: Floats, radius: int) -> LinearModel:
    """The model with a column for what each of these falls short of the centre, and a cap on their sum."""
    count, rows = len(columns), model.rows
    chosen, zeros = sparse.eye_array(model.width, format="csr")[columns], np.zeros(count)
    matrix = [[rows.matrix, None], [chosen, sparse.eye_array(count)], [None, -np.ones((1, count))]]
    sides = np.concatenate([rows.lower, centre, [-radius]]), np.append(rows.upper, np.full(count + 1, np.inf))
    return replace(
        model,
        cost=np.append(model.cost, zeros),
        lower=np.append(model.lower, zeros),
        upper=np.append(model.upper, zeros + radius),
        integer=np.append(model.integer, zeros > 0),
        rows=Rows(sparse.block_array(matrix, format="csr"), *sides),
    )

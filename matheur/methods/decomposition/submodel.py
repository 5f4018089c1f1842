"""Solve one part of the tree, as a worker does."""

from dataclasses import dataclass, replace

import numpy as np

from matheur.engine.deadline import Deadline, Stop
from matheur.engine.highs import Answer, solve_here
from matheur.engine.integer import SMALL_MIP_OPTIONS
from matheur.engine.mip import solve_mip
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel, Rows

# Many small MIPs are solved, and plain branching is quickest on them.
OPTIONS = {
    **SMALL_MIP_OPTIONS,
    "mip_rel_gap": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
}


@dataclass(frozen=True)
class Care:
    """How well a submodel is solved. Its bound holds wherever the solve ends."""

    deadline: Deadline
    seed: int
    tolerance: float  # absolute
    branches: int


def solve_submodel(model: LinearModel, care: Care) -> Answer:
    options = {
        **OPTIONS,
        "mip_abs_gap": care.tolerance,
        "mip_max_nodes": care.branches,
        "random_seed": care.seed,
    }
    answer = solve_mip(model, care.deadline, options)
    care.deadline.check()
    return answer if answer.values is None else replace(answer, values=model.cleaned(answer.values))


def descent(model: LinearModel, deadline: Deadline) -> Floats:
    """A direction in which an unbounded model improves for ever."""

    def cone(limits: Floats, free: float) -> Floats:
        return np.where(np.isfinite(limits), 0.0, free)

    rows = Rows(model.rows.matrix, cone(model.rows.lower, -np.inf), cone(model.rows.upper, np.inf))
    box = cone(model.lower, -1.0), cone(model.upper, 1.0)
    direction = solve_here(LinearModel(model.cost, *box, model.relaxed().integer, rows), deadline).values
    if direction is None:  # 0 is feasible, so only time can have run out
        raise Stop
    return direction

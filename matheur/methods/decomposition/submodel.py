"""Solve one part of the tree, as a worker does."""

from dataclasses import dataclass, replace

import numpy as np

from matheur.engine.deadline import Deadline
from matheur.engine.highs import Answer
from matheur.engine.integer import BRANCHING_OPTIONS
from matheur.engine.mip import solve_mip
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel

LEAST_COST, MOST_COST = 1e-4, 1e9  # the objective is lifted until its costs reach either


@dataclass(frozen=True)
class Care:
    """How well a submodel is solved. Its bound holds wherever the solve ends."""

    deadline: Deadline
    seed: int
    tolerance: float  # absolute
    branches: int
    lift: float = 1.0  # see `lift_for`


def lift_for(cost: Floats) -> float:
    """A factor on the objective that keeps the solver from taking the costs of unlikely outcomes for 0."""
    sizes = np.abs(cost)
    sizes = sizes[sizes > 1e-15 * sizes.max(initial=0)]  # the rest is rounding noise
    wanted = min(LEAST_COST / sizes.min(), MOST_COST / sizes.max()) if len(sizes) else 1.0
    return float(2 ** np.round(np.log2(max(1.0, wanted))))


def lifted(model: LinearModel, lift: float) -> LinearModel:
    return replace(model, cost=lift * model.cost, offset=lift * model.offset)


def solve_submodel(model: LinearModel, care: Care) -> Answer:
    options = {
        **BRANCHING_OPTIONS,
        "mip_abs_gap": care.lift * care.tolerance,
        "mip_max_nodes": care.branches,
        "random_seed": care.seed,
    }
    answer = solve_mip(lifted(model, care.lift), care.deadline, options)
    care.deadline.check()
    answer = replace(answer, objective=answer.objective / care.lift, bound=answer.bound / care.lift)
    return answer if answer.values is None else replace(answer, values=model.cleaned(answer.values))

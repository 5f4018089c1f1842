"""Solve one part of the tree, as a worker does."""

from dataclasses import dataclass, replace

from matheur.engine.highs import Answer
from matheur.engine.lifting import solve_lifted
from matheur.engine.options import BRANCHING_OPTIONS
from matheur.program.linear import LinearModel
from matheur.runtime.deadline import Deadline


@dataclass(frozen=True)
class SubmodelOptions:
    """How well a submodel is solved. Its bound holds wherever the solve ends."""

    deadline: Deadline
    seed: int
    tolerance: float  # absolute
    branches: int
    lift: float = 1.0  # see `engine.lifting`


def solve_submodel(model: LinearModel, care: SubmodelOptions) -> Answer:
    options = {
        **BRANCHING_OPTIONS,
        "mip_abs_gap": care.tolerance,
        "mip_max_nodes": care.branches,
        "random_seed": care.seed,
    }
    answer = solve_lifted(model, care.lift, care.deadline, options)
    care.deadline.check()
    return answer if answer.values is None else replace(answer, values=model.cleaned(answer.values))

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


def solve_submodel(model: LinearModel, options: SubmodelOptions) -> Answer:
    settings = {
        **BRANCHING_OPTIONS,
        "mip_abs_gap": options.tolerance,
        "mip_max_nodes": options.branches,
        "random_seed": options.seed,
    }
    answer = solve_lifted(model, options.lift, options.deadline, settings)
    options.deadline.check()
    return answer if answer.values is None else replace(answer, values=model.cleaned(answer.values))

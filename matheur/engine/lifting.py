"""Scale an objective up, so that the solver does not take the costs of unlikely outcomes for 0.

A cost under the dual tolerance is left unoptimised, and the solver's "bound" then lies above the optimum.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from matheur.engine.highs import Answer, Options, Watch
from matheur.engine.mip import solve_mip
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline

LEAST_COST, MOST_COST = 1e-4, 1e9  # the objective is lifted until its costs reach either


def lift_for(program: Program, explicit: Iterable[int]) -> float:
    """The factor, a power of two, for a model in which these nodes' scenarios are explicit."""
    costs = [program.model.cost]
    # Under a risk profile, activities reach the objective through a row, so a model's costs lack them.
    for number, nodes in program.by_block(explicit).items():
        block = program.blocks[number]
        own = np.unique(block.outputs.stacked(0, block.width, block.probabilities)[[0]].data)
        costs += [program.model.cost[program.operations[node].outputs[0]] * own for node in nodes]
    sizes = np.abs(np.concatenate(costs))
    sizes = sizes[sizes > 1e-15 * sizes.max(initial=0)]  # the rest is rounding noise
    wanted = min(LEAST_COST / sizes.min(), MOST_COST / sizes.max()) if len(sizes) else 1.0
    return float(2 ** np.round(np.log2(max(1.0, wanted))))


def lifted(model: LinearModel, lift: float) -> LinearModel:
    return replace(model, cost=lift * model.cost, offset=lift * model.offset)


def lowered(answer: Answer, lift: float) -> Answer:
    return replace(answer, objective=answer.objective / lift, bound=answer.bound / lift)


def solve_lifted(
    model: LinearModel,
    lift: float,
    deadline: Deadline,
    options: Options,
    *,
    start: Floats | None = None,
    watch: Watch | None = None,
    goal: float = np.inf,
) -> Answer:
    """`solve_mip` with a lifted objective. What goes in and comes out is in the model's own units."""
    if isinstance(gap := options.get("mip_abs_gap"), int | float):
        options = {**options, "mip_abs_gap": lift * gap}
    relay = None if watch is None else lambda news: watch(lowered(news, lift))
    return lowered(
        solve_mip(lifted(model, lift), deadline, options, start=start, watch=relay, goal=lift * goal), lift
    )

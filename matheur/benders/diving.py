"""Dive in the master's LP: round a few integers, make new cuts where that leads, and go on.

Cuts are too low far from where they were made, and a MIP seeks those places out. A dive stays near the last
LP's solution, so its cuts keep up. Where it rounds up, the LP gives back elsewhere what that makes
needless. Bounds on integers restrict the master, so this gives candidate plans and never a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from matheur.benders.l_shaped import LShaped
from matheur.engine.highs import Answer
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.linear import LinearModel

WHOLE = 1e-6


@dataclass(frozen=True, eq=False)
class Order:
    """Which fractional columns a dive rounds next, and which way."""

    ranks: Ints  # the least goes first
    noise: Floats  # within a rank, the least sum of this and the way to go does
    down_below: float  # a smaller fraction is rounded down. One that equals it has the longest way


def dive(
    l_shaped: LShaped, model: LinearModel, order: Order, tolerance: float, cutoff: float, *, cuts: bool = True
) -> Answer:
    """Whole values within the bounds of `model` that the clusters put below `cutoff`.

    Without any, the verdict is "infeasible" if the first LP shows that, and else "stopped". Without `cuts`
    it makes no new ones, and only takes from the pools.
    """
    settings = l_shaped.settings

    def solve(own: LinearModel, iterations: int) -> Answer:
        if not cuts:
            return l_shaped.solve_lp(own, tolerance=tolerance)
        return l_shaped.converge(tolerance, own, cutoff, iterations)

    answer, count, setbacks = solve(model, settings.dive_iterations[0]), model.width, 0
    if answer.objective >= cutoff:
        return Answer("infeasible")
    # Integers without bounds could be rounded up for ever.
    for _ in range(settings.dive_steps + 2 * int(model.integer.sum())):
        if (values := answer.values) is None or l_shaped.run.done:
            break
        fractions = values - np.floor(values)
        open_ = np.flatnonzero(model.integer & (np.minimum(fractions, 1 - fractions) > WHOLE))
        if not len(open_):
            return answer
        open_ = open_[order.ranks[open_] == order.ranks[open_].min()]
        ways = np.minimum(fractions / max(order.down_below, WHOLE), (1 - fractions) / (1 - order.down_below))
        open_ = open_[np.argsort((ways + order.noise)[open_], kind="stable")]
        count = min(2 * count, int(np.ceil(settings.dive_share * len(open_))))
        up = fractions >= order.down_below
        tries = [(open_[: count >> halvings], up) for halvings in range(count.bit_length())]
        for columns, way in [*tries, (open_[:1], ~up)]:
            rounded = _rounded(model, values, columns, way)
            if (answer := solve(rounded, settings.dive_iterations[1])).objective < cutoff:
                model, count = rounded, len(columns)
                break
            if (setbacks := setbacks + (answer.values is not None)) > settings.dive_setbacks:
                return Answer("stopped")
        else:
            break
    return Answer("stopped")


def _rounded(model: LinearModel, values: Floats, columns: Ints, up: Flags) -> LinearModel:
    lower, upper = model.lower.copy(), model.upper.copy()
    raised, lowered = columns[up[columns]], columns[~up[columns]]
    lower[raised], upper[lowered] = np.ceil(values[raised]), np.floor(values[lowered])
    return replace(model, lower=lower, upper=upper)

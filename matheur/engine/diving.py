"""Make an LP's solution whole by rounding a few columns at a time, and letting the LP repair the rest."""

import numpy as np

from matheur.engine.highs import Solver
from matheur.model.fields import Flags, Floats, Ints
from matheur.runtime.deadline import Deadline

WHOLE = 1e-7
SHARE = 0.5  # of the fractional columns, rounded at once
UPWARD = 0.35  # a fraction from which to round up: one unit too many costs little, and one too few much
SURPRISE = 3e-3  # of the cost: a step that adds more is tried again, with fewer columns or the other way
MAX_SOLVES = 150


def dive(solver: Solver, integer: Flags, values: Floats, deadline: Deadline) -> Floats | None:
    """Values that are whole in the `integer` columns, from the solver's optimum. None at a dead end.

    They prove nothing. The solver gets its bounds back.
    """
    whole, cost = np.flatnonzero(integer), solver.model.cost
    stated = solver.model.lower[whole], solver.model.upper[whole]
    lower, upper = stated
    surprise, count = SURPRISE * max(float(np.abs(cost) @ np.abs(values)), 1e-9), len(whole)

    def rounded(some: Ints, up: Flags) -> tuple[float, Floats | None, Floats, Floats]:
        low, high = lower.copy(), upper.copy()
        low[some[up]], high[some[~up]] = np.ceil(values[whole[some[up]]]), np.floor(values[whole[some[~up]]])
        if (low > high).any():
            return np.inf, None, low, high
        solver.set_bounds(whole, low, high)
        found = solver.guess_lp(deadline)
        return np.inf if found is None else float(cost @ (found - values)), found, low, high

    try:
        for _ in range(MAX_SOLVES):
            fractions = values[whole] - np.floor(values[whole])
            open_ = np.flatnonzero(np.minimum(fractions, 1 - fractions) > WHOLE)
            if not len(open_):
                return np.where(integer, np.round(values), values)
            doubt = np.minimum(fractions / UPWARD, (1 - fractions) / (1 - UPWARD))[open_]
            count = min(count, int(np.ceil(SHARE * len(open_))))
            some = open_[np.argsort(doubt, kind="stable")[:count]]
            best = rounded(some, up := fractions[some] >= UPWARD)
            if best[0] > surprise and count > 1:
                count //= 2
                continue
            if best[0] > surprise:
                best = min(best, rounded(some, ~up), key=lambda tried: tried[0])
            if best[1] is None:
                return None
            values, lower, upper, count = best[1], best[2], best[3], 2 * count
        return None
    finally:
        solver.set_bounds(whole, *stated)

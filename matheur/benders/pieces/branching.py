"""Bound a master with its integers by branching on LPs, each of whose bounds is checked by its duals.

Cuts on steep penalties leave a master so badly scaled that a MIP solver's bound can be false.
"""

import heapq
from itertools import count

import numpy as np

from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.rounding import WHOLE
from matheur.benders.pieces.trust_region import ROUNDS
from matheur.errors import SolverError
from matheur.model.fields import Floats


def branch_and_bound(
    master: PieceMaster, allowance: float, branches: int, goal: float
) -> tuple[float, Floats | None]:
    """A bound, and a point with whole integers that attains it if one was found. The least bound goes first.

    It ends once the bound reaches `goal`. `allowance` is as in `PieceMaster.solve`.
    """
    base, order, whole = master.base, count(), np.flatnonzero(master.base.integer)
    waiting: list[tuple[float, int, Floats, Floats, Floats | None]] = []

    def visit(floor: float, low: Floats, high: Floats) -> None:
        lower, upper = base.lower.copy(), base.upper.copy()
        lower[whole], upper[whole] = low, high
        try:
            answer = master.solve(lower, upper, allowance, ROUNDS[0])
        except SolverError:
            heapq.heappush(waiting, (floor, next(order), low, high, None))
            return
        if answer.verdict != "infeasible":
            heapq.heappush(waiting, (max(floor, answer.bound), -next(order), low, high, answer.values))

    prices = np.abs(base.cost[whole]) + WHOLE
    visit(-np.inf, base.lower[whole], base.upper[whole])
    for _ in range(branches):
        if not waiting or waiting[0][0] >= goal or (point := waiting[0][-1]) is None:
            break
        if (fractions := np.abs(point - point.round())[whole]).max() <= WHOLE:
            return waiting[0][0], base.cleaned(point)
        floor, _, low, high, _ = heapq.heappop(waiting)
        split = np.arange(len(whole)) == ((fractions > WHOLE) * fractions * prices).argmax()
        visit(floor, low, np.where(split, np.floor(point[whole]), high))
        visit(floor, np.where(split, np.ceil(point[whole]), low), high)
    return waiting[0][0] if waiting else np.inf, None

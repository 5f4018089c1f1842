"""Mend a fixing by rounding single integers the other way: a 1-opt search on the master's LP.

A window of relax-and-fix sees the far part of the tree only through prices. These can mislead, most of all
under a limit on risk, and the whole LP then shows it. The result is a fixing, and proves nothing.
"""

import numpy as np

from matheur.benders.l_shaped import LShaped
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel

DEAR = 2.0  # times the tolerance: a fixing that raises the LP by less is left alone
ROUNDED = 0.05  # a value that was moved by less is not in doubt
CANDIDATES = 8  # columns, those of the likeliest nodes first; each costs one LP on the known cuts
MOVES = 3  # that get new cuts, which cost as much as an iteration of the L-shaped method


def rerounded(
    l_shaped: LShaped, fixed: LinearModel, value: float, relaxed: Floats, tolerance: float
) -> LinearModel:
    """A fixing that is no worse than `fixed`, whose LP has this `value`. It was rounded from `relaxed`."""
    program, allowance = l_shaped.program, tolerance * l_shaped.size
    is_fixed = fixed.integer & (fixed.lower == fixed.upper)
    moved = np.where(is_fixed, relaxed - fixed.lower, 0.0)
    doubt = np.append(program.weight, 1.0)[program.column_node] * np.abs(moved) * (np.abs(moved) > ROUNDED)
    columns = [c for c in np.argsort(-doubt, kind="stable")[:CANDIDATES].tolist() if doubt[c] > 0]
    for _ in range(MOVES):
        if value - fixed.value(relaxed) <= DEAR * allowance:
            break
        others = {c: fixed.fixed(np.array([c]), fixed.lower[[c]] + np.sign(moved[c])) for c in columns}
        answers = {c: l_shaped.solve_lp(other, rounds=2, tolerance=tolerance) for c, other in others.items()}
        columns = sorted(
            (c for c in columns if answers[c].objective < value - allowance),
            key=lambda c: answers[c].objective,
        )
        if not columns:
            break
        best = columns.pop(0)
        values = answers[best].values
        assert values is not None
        l_shaped.generate_cuts(values, nudge=True)
        if (found := l_shaped.solve_lp(others[best], tolerance=tolerance).objective) < value - allowance:
            fixed, value = others[best], found
    return fixed

"""Solve one MIP within a deadline that holds, and clean its solution."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from matheur.engine.big_m import ROOM
from matheur.engine.certificates import elastic, recession
from matheur.engine.checked_mip import solve_here
from matheur.engine.highs import Answer, Options, Watch
from matheur.engine.isolation import solve_apart
from matheur.errors import SolverError
from matheur.model.fields import ROUND_OFF, Floats
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline, Stop

# HiGHS does not look at the clock in presolve or in a root LP. Past this many nonzeros these can take
# seconds, so the model goes to a process that can be ended.
ISOLATION_SIZE = 150_000
MAGNIFIED = 1e5  # a solver's 1e-7 becomes 1e-12; beyond that, the sums themselves have no digits
VIOLATION_PRICE = 100.0  # in refinement, over the highest cost
CORRECTION = 0.01  # the most by which refinement moves a column of a scaled model


def solve_mip(
    model: LinearModel,
    deadline: Deadline,
    options: Options | None = None,
    *,
    start: Floats | None = None,
    watch: Watch | None = None,
    goal: float = np.inf,
) -> Answer:
    """Solve a MIP or an LP with HiGHS, within a deadline that holds.

    Parameters
    ----------
    model : LinearModel
        What to minimise.
    deadline : Deadline
        When to give the best that was found.
    options : mapping, optional
        Options of HiGHS.
    start : ndarray, optional
        A known solution, with NaN where it is not known.
    watch : callable, optional
        Gets an `Answer` for each better solution or bound on the way.
    goal : float, optional
        End once the bound reaches this.

    Returns
    -------
    Answer

    Examples
    --------
    >>> import numpy as np
    >>> from matheur.extend import Deadline, LinearModel, Rows, solve_mip
    >>> rows = Rows.at_least(np.array([[2.0]]), np.array([3.0]))  # 2 x >= 3
    >>> model = LinearModel(np.ones(1), np.zeros(1), np.full(1, 9.0), np.array([True]), rows)
    >>> solve_mip(model, Deadline(60)).objective
    2.0
    """
    plain = model.plain()
    if model.rows.matrix.nnz <= ISOLATION_SIZE:
        return solve_here(plain, deadline, options, start=start, watch=watch, goal=goal)
    return solve_apart(partial(solve_here, plain, options=options, start=start, goal=goal), deadline, watch)


def polished(model: LinearModel, values: Floats, deadline: Deadline) -> Floats | None:
    """A MIP solution with exactly whole values, and rows that hold for them. None if there is none.

    A solver may leave 1e-7 in a 0-1 column and use it to open a large capacity. Then the continuous
    columns are solved for again.

    Parameters
    ----------
    model : LinearModel
        The MIP.
    values : ndarray
        A solver's solution of it.
    deadline : Deadline
        For the further solve.

    Returns
    -------
    ndarray or None

    Examples
    --------
    >>> import numpy as np
    >>> from matheur.extend import Deadline, LinearModel, Rows, polished
    >>> rows = Rows.at_least(np.array([[2.0]]), np.array([3.0]))  # 2 x >= 3
    >>> model = LinearModel(np.ones(1), np.zeros(1), np.full(1, 9.0), np.array([True]), rows)
    >>> polished(model, np.array([2.0000001]), Deadline()).tolist()
    [2.0]
    """
    clean = model.cleaned(values)
    matrix = model.rows.matrix
    size = np.maximum(1.0, abs(matrix) @ np.abs(clean) / np.maximum(1, (abs(matrix) > ROOM).sum(axis=1)))
    if not (model.rows.violation(clean) > 2e-7 * size).any():
        return clean
    answer = solve_mip(model.with_integers(values).relaxed(), deadline)
    return None if answer.values is None else model.cleaned(answer.values)


def refined(model: LinearModel, values: Floats, deadline: Deadline) -> Floats | None:
    """A solution nearby, with the same integers, that meets the rows far more closely than a solver does.

    It is one step of iterative refinement (Gleixner, Steffy and Wolter, 2016): the LP of the correction has
    its sides magnified. None if there is nothing to correct, or that LP fails.
    """
    rows, sums = model.rows, model.rows.matrix @ values
    if rows.violation(values).max(initial=0) * MAGNIFIED <= ROUND_OFF:
        return None
    reach = np.where(model.integer, 0.0, CORRECTION)
    lower, upper = (MAGNIFIED * (bound - values).clip(-reach, reach) for bound in (model.lower, model.upper))
    sides = Rows(rows.matrix, MAGNIFIED * (rows.lower - sums), MAGNIFIED * (rows.upper - sums))
    # Round-off may leave some row impossible to meet exactly. That must not keep the others from it.
    correction = elastic(LinearModel(model.cost, lower, upper, model.integer, sides))
    correction.cost[: model.width] = model.cost / (VIOLATION_PRICE * np.abs(model.cost).max(initial=1.0))
    with suppress(SolverError):
        if (step := solve_mip(correction, deadline).values) is not None:
            return model.cleaned(values + step[: model.width] / MAGNIFIED)
    return None


def sum_of_bounds(bounds: Sequence[float]) -> float:
    """Of MIPs that share a problem. Where steep prices make them cancel, their last digits prove nothing."""
    total = sum(bounds)
    return total - ROUND_OFF * (sum(map(abs, bounds)) - abs(total)) if np.isfinite(total) else total


def descent(model: LinearModel, deadline: Deadline) -> Floats:
    """A direction in which an unbounded model improves for ever."""
    direction = solve_here(recession(model), deadline).values
    if direction is None:  # 0 is feasible, so only time can have run out
        raise Stop
    return direction

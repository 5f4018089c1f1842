"""Which capacities make a model unbounded."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from matheur.engine.certificates import proves_descent, recession
from matheur.engine.mip import solve_mip
from matheur.errors import SolverError
from matheur.model.fields import Flags, Ints
from matheur.program.linear import LinearModel
from matheur.runtime.deadline import Deadline

TOLL = 1e-6  # on each capacity, so that one which costs nothing grows only where it is needed
MOVES = 1e-9  # of a ray whose largest entry is 1


def growing(model: LinearModel, columns: Ints, deadline: Deadline) -> Flags:
    """Those of `columns` that rise along a checked ray on which the objective falls. None without a ray."""
    cone, cost = recession(model.plain()), model.cost.copy()
    cost[columns] += TOLL
    with suppress(SolverError):
        ray = solve_mip(replace(cone, cost=cost), deadline).values
        if ray is not None and proves_descent(model, ray):
            return ray[columns] > MOVES
    return np.zeros(columns.shape, dtype=bool)

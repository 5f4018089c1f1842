"""Mend duals that prove nothing only because a free column, such as an angle, has a trace of reduced cost."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from matheur.model.fields import Floats
from matheur.program.linear import LinearModel

RIDGE = 1e-13  # lets dependent free columns be factored
REFINEMENTS = 3


def balanced(model: LinearModel, duals: Floats) -> Floats:
    """The nearest row duals under which no free column has a reduced cost. They still need `certify`."""
    free, rows = np.isinf(model.lower) & np.isinf(model.upper), model.rows
    if not free.any() or not duals.any():
        return duals
    matrix = rows.matrix[:, free]
    # An inequality's dual moves in proportion to itself, so that it keeps its sign.
    ease = np.where(rows.lower == rows.upper, 1.0, np.minimum(1.0, np.abs(duals) / np.abs(duals).mean()))
    moves = sparse.csr_array(matrix * ease[:, None])
    normal = matrix.T @ moves
    diagonal = normal.diagonal()
    try:
        factor = splu(sparse.csc_array(normal + sparse.diags_array(RIDGE * diagonal + (diagonal == 0))))
    except RuntimeError:  # singular all the same
        return duals
    for _ in range(REFINEMENTS):
        duals = duals + moves @ factor.solve(model.cost[free] - matrix.T @ duals)
    return duals

"""What an LP's duals prove, worked out from the model itself and not from the solver's word.

For any multipliers y whose signs suit the rows' finite sides, and reduced costs d = c - A'y, every
feasible x has

    c x  =  y A x + d x  >=  the sum of y_i * side_i  +  the sum of d_j * bound_j,

where each side and bound is the one that the sign picks (Neumaier and Shcherbina, 2004). So wrong duals
give a weak bound, and never a false one. With c = 0, a bound above 0 proves that there is no x.

The sums are in floating point. A reduced cost that is within rounding of 0 counts as 0, or no free
column would ever pass. For a column without a near bound, rounding includes entries too small for HiGHS.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from matheur.model.fields import Floats
from matheur.program.linear import LinearModel, Rows

ROUNDING = 1e-11  # of the terms that a reduced cost is the sum of
MAX_ROUNDING = 1e-7  # of the largest cost: huge duals that cancel must not excuse a real reduced cost
NOISE = 1e-10  # the finest dual tolerance that HiGHS has
UNSEEN = 1e-12  # HiGHS takes smaller entries of an LP for 0
FAR = 1e7  # in a scaled model, a limit beyond this is hardly ever reached
SEPARATION = 1e-10  # of its terms, by which a ray's bound must be above 0


@dataclass(frozen=True, eq=False)
class Certificate:
    """Duals whose signs are right, and the bound that they prove."""

    duals: Floats
    reduced_costs: Floats
    bound: float


def certify(model: LinearModel, duals: Floats, transposed: sparse.sparray | None = None) -> Certificate:
    """The bound on `model`, with integers relaxed, that these row duals prove."""
    rows = model.rows
    transposed = rows.matrix.T if transposed is None else transposed
    sides = np.where(duals > 0, rows.lower, rows.upper)
    unbounded = np.isinf(sides)
    duals = np.where(unbounded, 0.0, duals)
    sides[unbounded] = 0
    reduced = model.cost - transposed @ duals
    sizes = np.abs(reduced)
    reduced[sizes <= NOISE] = 0
    if ((sizes > NOISE) & (sizes < 1e3 * ROUNDING * np.abs(duals).max(initial=0))).any():
        rounding = ROUNDING * (np.abs(model.cost) + abs(transposed) @ np.abs(duals))
        is_far = np.abs(np.where(reduced > 0, model.lower, model.upper)) > FAR
        rounding += is_far * (_unseen(transposed) @ np.abs(duals))
        reduced[sizes <= np.minimum(rounding, MAX_ROUNDING * np.abs(model.cost).max(initial=1.0))] = 0
    bounds = np.where(reduced > 0, model.lower, model.upper)
    bounds[reduced == 0] = 0
    return Certificate(duals, reduced, float(duals @ sides + reduced @ bounds + model.offset))


def _unseen(matrix: sparse.sparray) -> sparse.sparray:
    sizes = abs(matrix)
    sizes.data[sizes.data > UNSEEN] = 0
    return sizes


def proves_infeasible(model: LinearModel, ray: Floats) -> bool:
    """Whether these row multipliers show that no point meets the rows within the bounds (Farkas)."""
    if not (size := np.abs(ray).max(initial=0)) > 0:
        return False
    blank = LinearModel(np.zeros(model.width), model.lower, model.upper, model.integer, model.rows)
    proof = certify(blank, ray / size)
    sides = np.where(proof.duals > 0, model.rows.lower, model.rows.upper)[proof.duals != 0]
    return proof.bound > SEPARATION * max(1.0, np.abs(proof.duals[proof.duals != 0]) @ np.abs(sides))


def proves_descent(model: LinearModel, direction: Floats) -> bool:
    """Whether the objective falls for ever along a direction that no row or bound stops."""
    if not (size := np.abs(direction).max(initial=0)) > 0:
        return False
    step, rows = np.where(np.abs(direction) > ROUNDING * size, direction / size, 0.0), model.rows
    change, slack = rows.matrix @ step, 100 * ROUNDING * (abs(rows.matrix) @ np.abs(step))
    slack += _unseen(rows.matrix) @ np.abs(step)
    stopped = ((change > slack) & np.isfinite(rows.upper)) | ((change < -slack) & np.isfinite(rows.lower))
    blocked = ((step > 0) & np.isfinite(model.upper)) | ((step < 0) & np.isfinite(model.lower))
    falls = model.cost @ step < -ROUNDING * (np.abs(model.cost) @ np.abs(step))
    return bool(falls and not stopped.any() and not blocked.any())


def elastic(model: LinearModel) -> LinearModel:
    """The LP of the least total violation of the rows. Its duals are a ray, if the least is above 0."""
    rows, identity = model.rows, sparse.eye_array(len(model.rows), format="csc")
    slacks = [identity[:, np.isfinite(rows.lower)], -identity[:, np.isfinite(rows.upper)]]
    matrix = sparse.hstack([rows.matrix, *slacks], format="csr")
    zeros = np.zeros(matrix.shape[1] - model.width)
    return LinearModel(
        np.append(np.zeros(model.width), zeros + 1),
        np.append(model.lower, zeros),
        np.append(model.upper, zeros + np.inf),
        np.zeros(matrix.shape[1], dtype=bool),
        Rows(matrix, rows.lower, rows.upper),
    )


def recession(model: LinearModel) -> LinearModel:
    """The LP of the steepest direction, of length at most 1, that no row or bound stops."""

    def cone(limits: Floats, free: float) -> Floats:
        return np.where(np.isfinite(limits), 0.0, free)

    rows = Rows(model.rows.matrix, cone(model.rows.lower, -np.inf), cone(model.rows.upper, np.inf))
    return LinearModel(
        model.cost, cone(model.lower, -1.0), cone(model.upper, 1.0), model.relaxed().integer, rows
    )

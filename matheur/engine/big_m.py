"""Rows in which an integer column lifts a limit by a huge coefficient: `x <= 1e9 y`.

A solver takes y = 1e-8 for 0, and its presolve and cuts lose their digits. So the coefficient is cut down
to what the row can need. Write it as `a x >= b`, and let D be b less the least that a x can be within the
bounds. An integer that leaves its worst value with a coefficient above D satisfies the row by itself, so
D will do as well (Savelsbergh, 1994). The bounds come from the other rows, such as budgets and demand, and
from the cost of a known solution.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from matheur.engine.certificates import FAR
from matheur.engine.highs import Solver
from matheur.errors import SolverError
from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline

BIG = 1e6  # over the row's other entries: the integer tolerance then lets a whole unit through
SWITCH = 1e-3  # of a big M: the most that the row's side can be while that M is switched off
GUESS = 3e4  # in place of a big M, to find a first solution; well above sizes in a scaled model
PROPAGATIONS = 6
ROOM = 1e-6  # relative, left beyond each derived bound for rounding
DROPPED = 1e-9  # HiGHS takes smaller entries of a MIP for 0


@dataclass(frozen=True, eq=False)
class BigRows:
    """A model's rows with big Ms, each as `matrix @ x >= lower`, and the model without them."""

    rest: LinearModel
    rows: Rows
    is_big: Flags  # for each entry of `rows`

    @staticmethod
    def of(model: LinearModel) -> "BigRows | None":
        matrix, is_open = model.rows.matrix, model.integer & (model.lower < model.upper)
        sizes = np.abs(matrix.data)
        if not (sizes[is_open[matrix.indices]] > BIG * sizes[sizes > ROUND_OFF].min(initial=np.inf)).any():
            return None
        rows, owner = model.rows, owners(matrix)
        one_sided = np.isinf(rows.lower) != np.isinf(rows.upper)
        signs = np.where(np.isinf(rows.lower), -1.0, 1.0)
        data, side = matrix.data * signs[owner], np.where(signs > 0, rows.lower, -rows.upper)
        # Beside continuous columns the largest of those is the measure, and else the least integer's.
        measure, least = np.zeros(len(rows)), np.full(len(rows), np.inf)
        real = sizes > ROUND_OFF
        np.maximum.at(measure, owner, sizes * (real & ~model.integer[matrix.indices]))
        np.minimum.at(least, owner[real], sizes[real])
        huge = model.integer[matrix.indices] & (sizes > BIG * np.where(measure > 0, measure, least)[owner])
        largest = np.zeros(len(rows))
        np.maximum.at(largest, owner, sizes * (huge & is_open[matrix.indices]))
        with np.errstate(invalid="ignore", divide="ignore"):
            # Some whole number of Ms leaves the side small: steep cuts and large budgets fail this.
            switches = np.abs(side - largest * np.round(side / largest)) <= SWITCH * largest
        chosen = one_sided & switches & (largest > 0)
        if not chosen.any():
            return None
        signed = sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        own = Rows.at_least(signed, side)[chosen]
        return BigRows(replace(model, rows=rows[~chosen]), own, huge[chosen[owner]])

    def tightened(self, lower: Floats, upper: Floats) -> LinearModel:
        """The model with each M cut down to what it can need for columns within these bounds."""
        matrix, owner, integer = self.rows.matrix, owners(self.rows.matrix), self.rest.integer
        # An integer must leave its worst value by a whole step, so that value must be whole.
        lower = np.where(integer, np.ceil(lower - ROOM), lower)
        upper = np.where(integer, np.floor(upper + ROOM), upper)
        worst = np.where(matrix.data > 0, lower[matrix.indices], upper[matrix.indices])
        by_row = partial(np.bincount, owner, minlength=len(self.rows))
        with np.errstate(invalid="ignore"):
            side = self.rows.lower - by_row(np.where(self.is_big, matrix.data * worst, 0))
            need = side - by_row(np.where(self.is_big, 0, matrix.data * worst))
            need = np.maximum(need + ROOM * np.abs(need), 0)[owner]
            data = np.where(
                self.is_big & (need < np.abs(matrix.data)), np.sign(matrix.data) * need, matrix.data
            )
            changed = by_row(data != matrix.data) > 0
            side += by_row(np.where(self.is_big, data * worst, 0))
        rows = Rows.at_least(with_data(matrix, data), np.where(changed, side, self.rows.lower))
        bounds = np.where(integer, lower, self.rest.lower), np.where(integer, upper, self.rest.upper)
        return replace(self.rest, lower=bounds[0], upper=bounds[1]).with_rows(rows)

    def guessed(self) -> LinearModel:
        """The model with modest Ms. It may lose the optimum, so it proves nothing."""
        matrix, owner, side = self.rows.matrix, owners(self.rows.matrix), self.rows.lower
        sizes, largest, measure = np.abs(matrix.data), np.zeros(len(side)), np.zeros(len(side))
        np.maximum.at(largest, owner, sizes)
        np.maximum.at(measure, owner, sizes * ~self.is_big)
        data = np.where(self.is_big, np.sign(matrix.data) * GUESS * measure[owner], matrix.data)
        side = side - np.round(side / largest) * (largest - GUESS * measure)
        return self.rest.with_rows(Rows.at_least(with_data(matrix, data), side))

    def bounds_below(self, cutoff: float, deadline: Deadline) -> tuple[Floats, Floats]:
        """Bounds on the columns that the Ms limit, in all solutions that cost at most `cutoff`.

        One LP bounds the sum of their distances from their other bounds, and so each. Those that cost
        nothing run far in it, and are left out of the next.
        """
        model, matrix = self.rest, self.rows.matrix
        lower, upper = model.lower.copy(), model.upper.copy()
        direction = np.zeros(model.width)
        direction[matrix.indices[~self.is_big & (matrix.data > 0) & (lower[matrix.indices] < -BIG)]] = -1
        direction[matrix.indices[~self.is_big & (matrix.data < 0) & (upper[matrix.indices] > BIG)]] = 1
        origin = np.where(direction > 0, lower, upper)
        direction[~(np.abs(origin) < BIG)] = 0
        origin = np.where(direction == 0, 0.0, origin)
        most = cutoff + ROOM * abs(cutoff) - model.offset
        affordable = Rows(sparse.csr_array(model.cost[None]), np.array([-np.inf]), np.array([most]))
        model = replace(model.with_rows(affordable).relaxed(), offset=0.0)
        for _ in range(PROPAGATIONS):
            solver = Solver(replace(model, cost=-direction))
            try:
                verdict = solver.solve_lp(deadline) if direction.any() else "infeasible"
            except SolverError:
                break
            far = (
                solver.ray() if verdict == "unbounded" else solver.primal() if verdict == "optimal" else None
            )
            if far is None:
                break
            distance = direction * (far - origin * (verdict == "optimal"))
            if verdict == "optimal" and (reach := (1 + ROOM) * (-solver.bound - direction @ origin)) < BIG:
                lower = np.where(direction < 0, np.maximum(lower, origin - reach), lower)
                return lower, np.where(direction > 0, np.minimum(upper, origin + reach), upper)
            direction[distance >= SWITCH * distance.max()] = 0
        return lower, upper


def propagated(model: LinearModel) -> tuple[Floats, Floats]:
    """The bounds that the rows imply, one row at a time, with some room for rounding."""
    rows, lower, upper = model.rows, model.lower.copy(), model.upper.copy()
    matrix = sparse.vstack(
        [rows.matrix[np.isfinite(rows.lower)], -rows.matrix[np.isfinite(rows.upper)]], "csr"
    )
    matrix.eliminate_zeros()
    side = np.append(rows.lower[np.isfinite(rows.lower)], -rows.upper[np.isfinite(rows.upper)])
    owner, column, data = owners(matrix), matrix.indices, matrix.data
    for _ in range(PROPAGATIONS):
        best = data * np.where(data > 0, upper[column], lower[column])
        # A huge term counts as infinite: taking it out of a sum again would leave only rounding.
        wild = np.abs(best) > BIG
        tame = np.where(wild, 0.0, best)
        others = np.bincount(owner, tame, len(side))[owner] - tame
        limit = (side[owner] - others) / data
        room = (
            ROOM * (np.abs(side[owner]) + np.bincount(owner, np.abs(tame), len(side))[owner]) / np.abs(data)
        )
        known = np.bincount(owner, wild, len(side))[owner] == wild
        known &= np.abs(data) > DROPPED  # round-off over round-off is no bound
        np.maximum.at(lower, column[known & (data > 0)], (limit - room)[known & (data > 0)])
        np.minimum.at(upper, column[known & (data < 0)], (limit + room)[known & (data < 0)])
        # So a switch that is off at a node is off at its ancestors too.
        lower = np.where(model.integer, np.ceil(lower - ROOM), lower)
        upper = np.where(model.integer, np.floor(upper + ROOM), upper)
    return lower, upper


def without_far_limits(model: LinearModel) -> LinearModel:
    """The model without the bounds and sides that stand for no limit, or itself if it has none.

    Presolve takes a cost of 1e-8 for 0, and may then set the column to a bound of 1e9.
    """
    rows = model.rows
    limits = -model.lower, model.upper, -rows.lower, rows.upper
    lower, upper, least, most = (np.where(limit > FAR, np.inf, limit) for limit in limits)
    if not any(((limit > FAR) & (limit < np.inf)).any() for limit in limits):
        return model
    return replace(model, lower=-lower, upper=upper, rows=Rows(rows.matrix, -least, most))


def owners(matrix: sparse.csr_array) -> Ints:
    """The row of each entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def with_data(matrix: sparse.csr_array, data: Floats) -> sparse.csr_array:
    changed = sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
    changed.eliminate_zeros()
    return changed

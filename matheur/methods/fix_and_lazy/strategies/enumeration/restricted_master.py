"""The restricted master: the side rows and floors, over the states that the recursion has proposed.

    minimise   the program's objective
    such that  the side rows hold,
               x_n = sum over s of share(n, s) * s        (>= at a minimal position),
               each floor's left side >= sum over s of share(n, s) * g(s),
               the shares flow from the root along the pairs of states that a transition allows.

As an LP it gives the prices for the next recursion. As a MIP it combines the states into a plan. It is a
restriction, so its value proves nothing: bounds come from `Prices` and the recursion.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.engine.highs import Solver
from matheur.engine.mip import solve_mip
from matheur.engine.options import SMALL_MIP_OPTIONS
from matheur.methods.fix_and_lazy.strategies.enumeration.floors import Floors
from matheur.methods.fix_and_lazy.strategies.enumeration.recursion import Recursion
from matheur.model.fields import Floats, Ints
from matheur.program.block import indicator
from matheur.program.linear import LinearModel, Rows

# Unlikely nodes have tiny costs, which the default tolerance would take for 0.
LP_OPTIONS = {"dual_feasibility_tolerance": 1e-9}
MIP_OPTIONS = {**SMALL_MIP_OPTIONS, "mip_max_nodes": 300, "mip_feasibility_tolerance": 1e-7}
CANCELLED = 1e-9  # a reduced cost this small beside its terms is rounding


@dataclass(frozen=True, eq=False)
class Prices:
    """Multipliers, and what they leave of the objective. Any of the right sign give a bound.

    For every plan, objective >= sides + columns @ (its values) + floors @ g(its states). A `farkas` set has
    0 in place of the objective, so a positive bound proves that there is no plan.
    """

    floors: Floats
    columns: Floats
    sides: float
    farkas: bool = False

    def resembles(self, other: "Prices") -> bool:
        mine, theirs = (np.concatenate([p.floors, p.columns, [p.sides, p.farkas]]) for p in (self, other))
        return len(mine) == len(theirs) and np.allclose(mine, theirs, rtol=1e-9, atol=0)


@dataclass(frozen=True, eq=False)
class Mix:
    """A solution of the restricted master."""

    objective: float
    values: Floats  # of the program's columns
    states: tuple[int, ...]  # each node's state with the largest share


class RestrictedMaster:
    """Holds the side rows and each node's proposed states."""

    def __init__(self, floors: Floors, recursion: Recursion) -> None:
        self.floors, self.recursion = floors, recursion
        self.program, self.space = floors.program, recursion.space
        self.deadline = floors.run.deadline
        self.rows = self.program.model.rows[self.space.side_rows]
        self.proposed: list[dict[int, None]] = [{} for _ in self.program.parent]
        self.in_state = np.zeros(self.program.model.width, dtype=bool)  # the columns that a state decides
        self.in_state[self.space.columns[:, ~self.space.minimal]] = True

    def add(self, plans: list[tuple[int, ...]]) -> bool:
        """Take in the states of these plans. Returns whether any is new."""
        before = sum(map(len, self.proposed))
        for states in plans:
            for own, state in zip(self.proposed, states, strict=True):
                own[state] = None
        return sum(map(len, self.proposed)) > before

    def first_prices(self) -> Prices:
        """The objective itself, with each cost on the first floor of its column."""
        cost, prices = self.program.model.cost.copy(), np.zeros(len(self.floors))
        for number, floor in enumerate(self.floors):
            if len(columns := list(floor.coefficients)) == 1:
                prices[number], cost[columns] = max(0, cost[columns[0]]), 0
        return self._prices(np.zeros(len(self.rows)), prices, farkas=False)

    def constant(self, prices: Prices, box: LinearModel) -> float:
        """The least that the terms outside the recursion can be, within the bounds of `box`."""
        slopes = prices.columns - self.state_prices(prices, box)
        ends = np.where(slopes > 0, box.lower, box.upper)[slopes != 0]
        return prices.sides + float(slopes[slopes != 0] @ ends)

    def state_prices(self, prices: Prices, box: LinearModel) -> Floats:
        """What the recursion pays for each column. A minimal one may exceed its state, and earns nothing."""
        paid, minimal = np.where(self.in_state, prices.columns, 0), self.space.columns[:, self.space.minimal]
        paid[minimal] = np.maximum(0, prices.columns[minimal]) * (box.lower[minimal] < 1)  # else a constant
        return paid

    def _prices(self, sides: Floats, floors: Floats, farkas: bool) -> Prices:
        model, rows, left = self.program.model, self.rows, self._left_sides()
        ends = np.where(sides > 0, rows.lower, rows.upper)
        sides, floors = np.where(np.isfinite(ends), sides, 0), np.maximum(0, floors)
        cost = np.zeros(model.width) if farkas else model.cost
        columns = cost - sides @ rows.matrix - floors @ left
        terms = np.abs(cost) + np.abs(sides) @ abs(rows.matrix) + floors @ abs(left)
        columns[np.abs(columns) <= CANCELLED * terms + 1e-14 * terms.max()] = 0
        constant = sides[sides != 0] @ ends[sides != 0] + (0 if farkas else model.offset)
        return Prices(floors, columns, float(constant), farkas)

    def _left_sides(self) -> sparse.csr_array:
        entries = [(k, c, v) for k, floor in enumerate(self.floors) for c, v in floor.coefficients.items()]
        rows, columns, values = map(np.array, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self.floors), self.program.model.width))

    def solve_lp(self, box: LinearModel) -> tuple[Mix | None, Prices | None]:
        """The best mix within the bounds of `box`, and its prices. Without a mix, Farkas prices if any."""
        states = self._usable(box)
        model, elastic = self._model(box, states)
        solver = Solver(model.relaxed(), LP_OPTIONS)
        if (verdict := solver.solve_lp(self.deadline)) == "infeasible":
            slacks = indicator(np.tile(elastic, 2), len(model.rows), np.repeat([1.0, -1.0], len(elastic)))
            ones = np.ones(2 * len(elastic))
            phase_one = LinearModel(
                np.append(np.zeros(model.width), ones),
                np.append(model.lower, 0 * ones),
                np.append(model.upper, np.inf * ones),
                np.zeros(model.width + len(ones), dtype=bool),
                replace(model.rows, matrix=sparse.hstack([model.rows.matrix, slacks], format="csr")),
            )
            solver = Solver(phase_one, LP_OPTIONS)
        if verdict == "unbounded" or (
            verdict == "infeasible" and solver.solve_lp(self.deadline) != "optimal"
        ):
            return None, None
        sides, floors, _ = np.split(solver.dual()[0], np.cumsum([len(self.rows), len(self.floors)]))
        prices = self._prices(sides, floors, farkas=verdict == "infeasible")
        return None if prices.farkas else self._mix(solver.objective, solver.primal(), states), prices

    def solve_mip(self, gap: float) -> Mix | None:
        """The best plan from the proposed states, as the tables value it."""
        states = self._usable(self.program.model)
        model, _ = self._model(self.program.model, states)
        answer = solve_mip(model, self.deadline, {**MIP_OPTIONS, "mip_rel_gap": gap})
        return None if answer.values is None else self._mix(answer.objective, answer.values, states)

    def _mix(self, objective: float, values: Floats, states: list[Ints]) -> Mix:
        own, *shares = np.split(values, np.cumsum([self.program.model.width, *map(len, states)]))
        return Mix(objective, own, tuple(int(s[w.argmax()]) for s, w in zip(states, shares, strict=False)))

    def _usable(self, box: LinearModel) -> list[Ints]:
        """Each node's proposed states, less those that a floor or the bounds rule out."""
        states = [np.fromiter(own, np.int64) for own in self.proposed]
        for floor in self.floors:
            own = states[floor.node]
            states[floor.node] = own[np.isfinite(floor.values[floor.class_of[own]])]
        for node, columns in enumerate(self.space.columns):
            points = self.space.states.at(states[node]).T
            within = (points <= box.upper[columns]) & ((points >= box.lower[columns]) | self.space.minimal)
            states[node] = states[node][within.all(axis=1)]
        return states

    def _model(self, box: LinearModel, states: list[Ints]) -> tuple[LinearModel, Ints]:
        """The model, with columns for the program, the shares and the pairs. Also its rows on the shares."""
        width, space, starts = box.width, self.space, np.cumsum([0, *map(len, states)])
        heights = np.zeros((len(self.floors), starts[-1]))
        for row, floor in zip(heights, self.floors, strict=True):
            row[starts[floor.node] : starts[floor.node + 1]] = floor.values[
                floor.class_of[states[floor.node]]
            ]
        # A floor on fixed columns has done its work by ruling states out, within the verifier's tolerance.
        left = self._left_sides()
        idle = abs(left) @ (box.lower < box.upper) == 0
        points = sparse.block_diag([sparse.csr_array(space.states.at(own).astype(float)) for own in states])
        chosen = indicator(space.columns.ravel(), width).T

        pairs = [
            starts[[parent, node], None]
            + np.nonzero(self.recursion.allows(node, states[parent], states[node]))
            for node, parent in enumerate(self.program.parent)
            if parent >= 0
        ]
        tails, heads = np.hstack([np.empty((2, 0), dtype=np.int64), *pairs])
        share = sparse.eye_array(starts[-1], format="csr")
        # Each share is split among the states of each child, and each below the root is gathered again.
        splits = [share[starts[p] : starts[p + 1]] for p in self.program.parent[1:]]
        leaving = [
            indicator(own[0] - starts[p], len(states[p]))
            for own, p in zip(pairs, self.program.parent[1:], strict=True)
        ]
        nothing = sparse.csr_array((0, 0))
        matrix = sparse.block_array(
            [
                [self.rows.matrix, None, None],
                [left, -sparse.csr_array(heights), None],
                [chosen, -points, None],
                [None, share[starts[1] :], -indicator(heads, starts[-1])[starts[1] :]],
                [None, sparse.vstack([share[:0], *splits]), -sparse.block_diag([nothing, *leaving])],
                [None, sparse.csr_array(np.arange(starts[-1])[None] < starts[1]), None],
            ],
            format="csr",
            dtype=float,
        )
        flows = np.append(np.zeros(starts[-1] - starts[1] + sum(s.shape[0] for s in splits)), 1)
        slack = np.where(np.tile(space.minimal, len(states)), np.inf, 0)
        lower = np.concatenate([self.rows.lower, np.where(idle, -np.inf, 0), np.zeros(len(slack)), flows])
        upper = np.concatenate([self.rows.upper, np.full(len(idle), np.inf), slack, flows])
        more = np.zeros(starts[-1] + len(tails))
        model = LinearModel(
            np.append(box.cost, more),
            np.append(np.where(self.in_state, -np.inf, box.lower), more),  # free, so that duals are unique
            np.append(np.where(self.in_state, np.inf, box.upper), more + np.inf),
            np.append(box.integer & ~self.in_state, np.arange(len(more)) < starts[-1]),
            Rows(matrix, lower, upper),
            box.offset,
        )
        return model, len(self.rows) + np.arange(len(idle) + len(slack))

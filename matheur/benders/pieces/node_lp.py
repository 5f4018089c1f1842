"""One node's operation in some scenarios, as a worker holds it for the interior-point method.

Its columns are the activities and the block's links. Nodes with one block differ only in the links that are
constants, and so only in their right-hand sides. They share the matrices, and all symbolic work on these.
The public unknowns are the other links, and the rows that sum the outputs over the node's scenarios.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from matheur.benders.pieces.subproblem import SEAM, PieceLP, holds, restricted_duals
from matheur.interior_point.bordered_form import BorderedForm
from matheur.interior_point.kkt import KKTSolver
from matheur.interior_point.limits import Limits, with_bounding_duals
from matheur.interior_point.presolve import Presolve
from matheur.interior_point.settings import Settings
from matheur.interior_point.solver import InteriorPoint
from matheur.interior_point.system import BorderedSystem
from matheur.interior_point.work import Effort
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import Block
from matheur.program.linear import Rows
from matheur.program.pieces import Partition, uncut_block
from matheur.runtime.deadline import Deadline

MOST_ITERATIONS = 80  # with held capacities, where 10 to 40 are usual
FEASIBLE = 1e-6  # of a typical value: an infeasibility that a projection mends
REACHES = (1e-2, 1e-5, 0.0)  # of the projection that puts activities on their limits, tried in turn
ON_BOUND = (SEAM / 50, 0.0)  # an activity so near to its bound is put on it, if the rows then still hold


@dataclass(frozen=True, eq=False)
class ScenarioGroup:
    """Some scenarios of a block, and all that their LPs have in common at the nodes that share it."""

    block: Block  # with these scenarios alone
    border: Flags  # the linking variables among a scenario's columns
    spanning: Flags  # and the linking constraints among its rows
    is_open: Flags  # the links that depend on the plan
    outputs: Ints  # those that rows of the plan hold
    typical: Floats  # the constant parts of the links at one of the nodes, which set the scale
    settings: Settings


class Facts(NamedTuple):
    """What the plan's side must know of an LP."""

    link_units: Floats  # of its open links
    output_units: Floats
    costs: float  # the sum of its scaled costs' sizes
    priced: int  # and their number
    inequalities: int
    effort: Effort


class Operated(NamedTuple):
    columns: Floats  # scenario x column
    outputs: Floats  # scenario x output
    cuts: Sequence[Floats | None] = ()


def node_lps(recipes: Sequence[tuple[ScenarioGroup, Floats]]) -> list["NodeLP"]:
    """For each group, with the constant parts of a node's links."""
    shared = {group: _Matrices(group) for group in dict.fromkeys(group for group, _ in recipes)}
    return [NodeLP(shared[group], offsets) for group, offsets in recipes]


class _Matrices:
    def __init__(self, group: ScenarioGroup) -> None:
        self.group, block = group, group.block
        count, height, width = block.scenarios, len(block.equality), block.scenarios * block.width
        mean = block.probabilities.mean()
        self.shares = block.probabilities / mean if mean else np.ones(count)
        parts = [block.matrix.stacked(height, block.width), -block.rhs.stacked(height, 0)]
        whole, is_equation = sparse.hstack(parts, format="csr"), np.tile(block.equality, count)
        border = np.append(np.tile(group.border, count), np.ones(block.links, dtype=bool))
        self.presolve = presolve = Presolve(whole, is_equation, np.arange(len(border)) < width, border)
        self.outputs = block.outputs.stacked(0, block.width, self.shares)
        self.outputs.resize((1 + block.targets, len(border)))
        rows = sparse.vstack([whole[presolve.kept_rows], -self.outputs[group.outputs]]) @ presolve.columns
        rows, cost = sparse.csr_array(rows), (self.outputs[[0]] @ presolve.columns).toarray()[0]
        self.own = len(cost) - block.links  # columns; the open links follow them
        self.stays = np.append(np.ones(self.own, dtype=bool), group.is_open)
        self.matrix, self._on_links = rows[:, self.stays], rows[:, self.own :]
        self.cost, self.link_cost = cost[self.stays], cost[self.own :]
        self.is_shared = np.arange(rows.shape[0]) >= len(presolve.kept_rows)
        self._is_equation = np.append(
            is_equation[presolve.kept_rows], np.ones(len(group.outputs), dtype=bool)
        )
        self._forms: dict[bytes, tuple[BorderedForm, list[KKTSolver]]] = {}

    def rows(self, offsets: Floats) -> Rows:
        sides = -(self._on_links @ offsets)
        return Rows(self.matrix, sides, np.where(self._is_equation, sides, np.inf))

    @cached_property
    def may_bound(self) -> Flags:
        return np.arange(len(self.cost)) < self.own

    def limits(self, offsets: Floats) -> Limits:
        free = np.full(len(self.cost), np.inf)
        return Limits.of(self.rows(offsets), -free, free, self.may_bound, self.is_shared)

    def form(self, limits: Limits) -> tuple[BorderedForm, list[KKTSolver]]:
        if (pattern := limits.pattern) not in self._forms:
            group, presolve = self.group, self.presolve
            spanning = self.is_shared.copy()
            spanning[~spanning] = np.tile(group.spanning, group.block.scenarios)[presolve.kept_rows]
            border, typical = presolve.is_border[self.stays], self.limits(group.typical)
            form = BorderedForm(self.matrix, limits, border, spanning, self.is_shared, typical)
            self._forms[pattern] = form, [group.settings.kkt_solver(section) for section in form.sections]
        return self._forms[pattern]

    @cached_property
    def checker(self) -> PieceLP:
        """The scenarios' LPs as they were stated, against which duals are checked."""
        return PieceLP(self.partition.pieces[0], np.arange(self.group.block.scenarios))

    @cached_property
    def partition(self) -> Partition:
        return uncut_block(self.group.block)


class NodeLP(BorderedSystem):
    """A system whose points can be read as the block's columns, and as cuts."""

    def __init__(self, matrices: _Matrices, offsets: Floats) -> None:
        form, solvers = matrices.form(limits := matrices.limits(offsets))
        is_output = form.border_rows >= len(matrices.presolve.kept_rows)
        is_public = np.append(form.border_columns >= matrices.own, is_output)
        super().__init__(form, solvers, limits, matrices.cost, is_public)
        self._matrices, self._offsets, self._block = matrices, offsets, matrices.group.block
        self._links = np.arange(matrices.own, form.width)
        self._weight = 1.0  # of its cost in its scaled objective

    def facts(self) -> Facts:
        form, costs = self.form, np.abs(np.concatenate([state.cost for state in self.states]))
        units = form.column_units[self._links], form.row_units[len(self._matrices.presolve.kept_rows) :]
        inequalities = sum(len(state.floors) for state in self.states)
        return Facts(*units, costs.sum(), int(np.count_nonzero(costs)), inequalities, self.effort)

    def prepare(self, weight: float, is_sparing: bool, threads: Executor | None = None) -> None:
        """Count the cost so many times in the scaled objective."""
        self._weight, matrices = weight, self._matrices
        self.set_cost(weight * matrices.cost, weight * matrices.link_cost @ self._offsets)
        self.use(threads)
        for state in self.states:
            state.is_sparing = is_sparing

    def columns(self, number: int) -> Floats:
        """Of the block at a point, as scenario x column."""
        matrices, block = self._matrices, self._block
        kept = np.append(np.zeros(matrices.own), self._offsets)
        kept[matrices.stays] += self.values(number)
        return (matrices.presolve.columns @ kept)[: -block.links].reshape(block.scenarios, -1)

    def clipped(self, number: int, links: Floats) -> Floats:
        """The same within their bounds at these links, the lower ones above all."""
        limits = self._checker(links).limits
        return np.maximum(limits.lower, np.minimum(limits.upper, self.columns(number)))

    def row_duals(self, number: int) -> tuple[Floats, Floats]:
        """Those of the block's rows (scenario x row), and each output's weight, in the scaled objective."""
        matrices, duals = self._matrices, self.duals(number)
        first, weights = (
            len(matrices.presolve.kept_rows),
            self._weight * np.eye(1, 1 + self._block.targets)[0],
        )
        weights[matrices.group.outputs] += duals[first:]
        reduced = self._weight * matrices.cost - duals @ matrices.matrix
        duals = with_bounding_duals(
            duals, reduced, matrices.rows(self._offsets), matrices.may_bound, matrices.is_shared
        )
        whole = matrices.presolve.duals(duals[:first], weights @ matrices.outputs)
        return whole.reshape(self._block.scenarios, -1), weights

    def prices(self, number: int) -> Floats | None:
        """For each scenario, the duals of the block's rows and then of its targets, per unit of its cost."""
        (duals, weights), shares = self.row_duals(number), self._matrices.shares
        if not weights[0] > 0:
            return None
        own = duals / np.where(shares > 0, shares, np.inf)[:, None]
        return np.hstack([own, np.tile(weights[1:], (len(own), 1))]) / weights[0]

    def cuts(self, number: int, links: Floats) -> Sequence[Floats | None]:
        """For each scenario, the checked cut from a point's duals; see `PieceLP.cuts`."""
        if (prices := self.prices(number)) is None:
            return [None] * self._block.scenarios
        lp = self._checker(links)
        return lp.cuts(restricted_duals(prices, self._matrices.partition, lp))

    def _checker(self, links: Floats) -> PieceLP:
        block = self._block
        return self._matrices.checker.at(
            np.tile(np.append(links, np.zeros(block.targets)), (block.scenarios, 1))
        )

    def operation(self, number: int, links: Floats) -> Operated | None:
        """A point's own operation, if it holds at these links."""
        block, columns, limits = self._block, self.columns(number), self._checker(links).limits
        for near in ON_BOUND:
            own = np.where(columns > limits.upper - near, limits.upper, columns)
            if holds(block, links, own := np.where(own < limits.lower + near, limits.lower, own)):
                return Operated(own, block.outputs.times(own))
        return None

    def best_operation(self, number: int, links: Floats, error: float, deadline: Deadline) -> Operated | None:
        """Go on alone from a point, with the links held, until the cost is within `error` of the least."""
        matrices, alone = self._matrices, self.copied()
        if not (weight := self.row_duals(number)[1][0]) > 0:
            return None
        alone.prepare(weight, self.states[0].is_sparing, self.threads)
        for state in alone.states:  # the cost is in the objective now, whatever rows held it
            u, y, s, w = state.points[number]
            is_output = state.section.equation_rows >= len(matrices.presolve.kept_rows)
            state.points = {number: (u, np.where(is_output, 0.0, y), s, w)}
        method, cuts = InteriorPoint(alone, matrices.group.settings, 1 / weight / self._block.scenarios), None
        held, best = (self._links, (links - self._offsets)[matrices.group.is_open]), None
        for iterate in islice(method.iterates(deadline, held, [(number, 1.0)]), MOST_ITERATIONS):
            if iterate.infeasibility > FEASIBLE or (best is not None and iterate.error >= best.error):
                continue
            best = iterate
            cuts = alone.cuts(best.number, links) if best.error <= error else None
            if cuts and best.objective - np.average(proved(cuts, links), weights=matrices.shares) <= error:
                break
        if best is None:
            return None
        for reach in REACHES:
            point = method.projected(best, reach)
            if (found := alone.operation(point.number, links)) is not None:
                return found._replace(cuts=cuts or alone.cuts(best.number, links))
        return None


def proved(cuts: Sequence[Floats | None], links: Floats) -> Floats:
    """The bound that each scenario's cut gives at these links, in a block without targets."""
    return np.array([-1e300 if cut is None else cut @ links for cut in cuts])

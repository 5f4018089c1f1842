"""The search over enumerated states: price, cut, combine, evaluate and branch."""

import heapq
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from matheur.benders.master import VIOLATION
from matheur.engine.mip import solve_mip
from matheur.methods.fix_and_lazy.strategies.enumeration.floors import Floors
from matheur.methods.fix_and_lazy.strategies.enumeration.recursion import Recursion
from matheur.methods.fix_and_lazy.strategies.enumeration.restricted_master import (
    Mix,
    Prices,
    RestrictedMaster,
)
from matheur.methods.fix_and_lazy.strategies.enumeration.state_space import StateSpace
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Role
from matheur.runtime.run import Plan
from matheur.runtime.work import charge

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search

STATE_WORK = 1e-7  # for a pair of a node and a state, in the tables and the recursion of one iteration
FRACTION = 1e-6
FARKAS_PROOF = 1e-6  # the least violation that proves a branch empty
DIRECTIONS = 4  # of investment costs whose values at all states are remembered


@dataclass(order=True)
class Branch:
    """The plans within the bounds of `box`, none of which costs less than `bound`."""

    bound: float
    rank: int  # the latest first, among equals
    box: LinearModel = field(compare=False)
    prices: Prices = field(compare=False)


class _Stalled(Exception):
    """The search no longer makes progress."""


class BranchAndPrice:
    """One search, best bound first. Without side rows, its only branch ends at the optimum.

    A search of a `restriction` of the floors' states only looks for plans, and proves nothing.
    """

    def __init__(self, search: "Search", floors: Floors, restriction: StateSpace | None = None) -> None:
        self.search, self.run, self.program = search, search.run, search.program
        self.floors, self.space, self.options = floors, restriction or floors.space, search.l_shaped.options
        self.is_restricted, self.tuning = restriction is not None, search.tuning
        self.recursion = Recursion(self.program, self.space, self.run.deadline)
        self.master = RestrictedMaster(floors, self.recursion)
        self.open = [Branch(self.run.bound, 0, self.program.model, self.master.first_prices())]
        self.closed = np.inf  # the least bound of the branches that are no longer open
        self.depth = 0  # of the cuts: see `ValueTable.refine`
        self.effort = max(self.tuning.opened_states, self.recursion.subtree.size // self.tuning.opening)
        self.iteration = self._logged_cuts = 0
        self._ranks = count(-1, -1)
        self._priced: tuple[Prices, LinearModel] | None = None  # what the recursion's bounds hold for
        self._attempts: dict[bytes, int] = {}  # by candidate
        self._progress = 0, self.run.objective, self.run.bound  # as of the last iteration that made some
        self._next_mip, self._mip_pause = 0, 1
        self._along: Callable[[bytes], Floats] = lru_cache(DIRECTIONS)(
            lambda direction: self.space.states.times(np.frombuffer(direction))
        )

    def steps(self) -> Iterator[None]:
        self.floors.update()
        try:
            while self.open and not self.run.done:
                branch = heapq.heappop(self.open)
                children = (yield from self._explore(branch)) if branch.bound < self.run.goal else []
                for child in children:
                    heapq.heappush(self.open, child)
                if not children:
                    self.closed = min(self.closed, branch.bound)
                self._prove(np.inf)
        except _Stalled:
            pass
        self._log("list")

    def _prove(self, bound: float) -> None:
        """Report the least bound of all branches, given that of the one in hand."""
        if not self.is_restricted:
            self.run.prove(min(bound, self.closed, self.run.objective, *(b.bound for b in self.open[:1])))

    def _explore(self, branch: Branch) -> Generator[None, None, list[Branch]]:
        """Raise a branch's bound as far as it goes. Returns its children, or none if it is finished with."""
        run, master, tuning = self.run, self.master, self.tuning
        while True:
            yield
            self._count_iteration()
            plans, finished = self._price(branch)
            if branch.bound >= run.goal:
                return []
            if not plans:  # dead ends, which only a deeper search finds the way around
                if finished:
                    return []
                self.effort *= 2
                continue
            before = self._value(plans[0])
            self.floors.refine(plans, self.depth, self.options)
            surprise = (self._value(plans[0]) - before) / max(abs(before), 1e-6)
            is_new = master.add(plans)
            mix, prices = master.solve_lp(branch.box)
            if moved := prices is not None and not prices.resembles(branch.prices):
                branch.prices = prices
            self._log("list", fixings=self.space.columns.size)
            # Search and evaluate only as far as the cuts have earned it, but do not leave the user waiting.
            if surprise > max(run.gap, tuning.surprise) and self.iteration % tuning.evaluate_every:
                if (
                    self.search.incumbent is None
                    and mix is not None
                    and (self.iteration == tuning.early_plan or run.is_pressed)
                ):
                    self._find_early_plan()
                continue
            column = None if mix is None else self._branching_column(mix)
            learned = mix is not None and self._find_plan(mix, is_whole=column is None)
            if run.done or branch.bound >= run.goal:
                return []
            self.effort *= 1 if finished else 2
            stuck = finished and not (learned or is_new or moved or surprise > 1e-12)
            if mix is not None and column is not None and (stuck or self._tails_off(branch, mix)):
                return self._children(branch, column, mix.values[column])
            if stuck and self.depth:
                return []
            self.depth = 1 if stuck else self.depth

    def _count_iteration(self) -> None:
        run, (iteration, objective, bound) = self.run, self._progress
        self.iteration += 1
        size = run.objective - run.bound if run.plan else abs(run.bound) * run.gap
        if run.objective < objective or run.bound > bound + 0.02 * min(size, 1e30):
            self._progress = self.iteration, run.objective, run.bound
        elif self.iteration > iteration + self.tuning.idle_iterations[self.is_restricted]:
            raise _Stalled

    def _price(self, branch: Branch) -> tuple[list[tuple[int, ...]], bool]:
        """Bound a branch by the recursion. Returns its most promising plans, and whether it was exact."""
        recursion, prices, box = self.recursion, branch.prices, branch.box
        if self._priced is None or self._priced[0] is not prices or self._priced[1] is not box:
            recursion.forget()
        self._priced = (prices, box) if self.floors.is_bounded else None
        recursion.update(self._own_costs(prices, box))
        charge(STATE_WORK * recursion.subtree.size)
        constant = self.master.constant(prices, box)
        target = 2 * FARKAS_PROOF if prices.farkas else self.run.goal + 1e-10 * abs(self.run.goal)
        finished = recursion.search(target - constant, self.effort)
        if (least := recursion.subtree[0].min()) == np.inf:
            branch.bound = np.inf
        elif self.floors.is_bounded and prices.farkas:
            branch.bound = np.inf if least + constant > FARKAS_PROOF else branch.bound
        elif self.floors.is_bounded:
            branch.bound = max(branch.bound, least + constant)
        self._prove(branch.bound)
        descents = map(
            recursion.descend, recursion.roots(max(1, self.tuning.cut_states // len(self.program.parent)))
        )
        return [tuple(states) for states in descents if states is not None], finished

    def _own_costs(self, prices: Prices, box: LinearModel) -> Floats:
        """What each node pays at each state, as node x state."""
        space, model, paid = self.space, self.program.model, self.master.state_prices(prices, box)
        costs = np.empty((len(space.columns), len(space.states)))
        floor_prices = np.pad(prices.floors, (0, len(self.floors) - len(prices.floors)))
        for node, columns in enumerate(space.columns):
            costs[node] = self.floors.priced(node, floor_prices)
            if size := np.abs(paid[columns]).max():  # nodes mostly differ by a price level alone
                costs[node] += size * self._along((np.round(paid[columns] / size, 14) + 0.0).tobytes())
            for position in np.flatnonzero(box.upper[columns] < model.upper[columns]):
                costs[node, space.states.bit(position) == 1] = np.inf
            for position in np.flatnonzero((box.lower[columns] > model.lower[columns]) & ~space.minimal):
                costs[node, space.states.bit(position) == 0] = np.inf
        return costs

    def _value(self, states: tuple[int, ...]) -> float:
        """A plan's value by the tables, without risk terms. Infinite if they rule it out."""
        model, least = self.program.model, np.zeros(self.program.model.width)
        least[self.space.columns] = self.space.states.at(list(states)).T
        for floor in reversed(self.floors):
            if (value := floor.values[floor.class_of[states[floor.node]]]) == np.inf:
                return np.inf
            if len(floor.coefficients) == 1:
                least[next(iter(floor.coefficients))] = value
        return model.value(least)

    def _tails_off(self, branch: Branch, mix: Mix) -> bool:
        goal = min(self.run.goal, branch.bound + 2 * self.run.gap * abs(mix.objective))
        return mix.objective < self.run.goal and mix.objective - branch.bound < self.tuning.pricing_tail * (
            goal - branch.bound
        )

    def _branching_column(self, mix: Mix) -> int | None:
        """An indicator of excess if they cannot all be rounded up, else a likely node's decision."""
        program, values = self.program, mix.values
        fractions = np.where(program.model.integer, np.abs(values - np.round(values)), 0)
        fractions[fractions < FRACTION] = 0
        indicators = (fractions > 0) & (program.column_role == Role.RISK)
        rows, weights = self.master.rows, program.weight[program.column_node] + 1e-9
        if (
            rows.violation(np.where(indicators, np.ceil(values), values)) > rows.violation(values) + 1e-9
        ).any():
            return int(np.argmax(indicators * values * weights))
        scores = fractions * ~indicators * weights
        return int(np.argmax(scores)) if scores.any() else None

    def _children(self, branch: Branch, column: int, value: float) -> list[Branch]:
        children = []
        for ends in ((np.ceil(value), np.inf), (-np.inf, np.floor(value))):
            lower, upper = branch.box.lower.copy(), branch.box.upper.copy()
            lower[column], upper[column] = max(lower[column], ends[0]), min(upper[column], ends[1])
            box = replace(branch.box, lower=lower, upper=upper)
            _, prices = self.master.solve_lp(box)
            if prices is None:
                sides = replace(box, cost=0 * box.cost, rows=self.master.rows).relaxed()
                if solve_mip(sides, self.run.deadline).verdict == "infeasible":
                    continue
            children.append(Branch(branch.bound, next(self._ranks), box, prices or branch.prices))
        if not children:
            branch.bound = np.inf
        return children

    def _find_plan(self, mix: Mix, is_whole: bool) -> bool:
        """Evaluate a whole mix, or else the best plan of the proposed states. Returns whether that taught."""
        run = self.run
        if mix.objective >= run.objective or not self.floors.is_bounded:
            return False
        if is_whole:
            return self._evaluate(mix)
        if self.iteration < self._next_mip:
            return False
        objective, best = run.objective, self.master.solve_mip(run.gap / 10)
        learned = best is not None and best.objective < objective and self._evaluate(best)
        self._mip_pause = (
            1 if run.objective < objective else min(2 * self._mip_pause, self.tuning.evaluate_every)
        )
        self._next_mip = self.iteration + self._mip_pause
        return learned

    def _find_early_plan(self) -> None:
        """For a search that is stopped. The tables are still rough, so it is not worth refining them here."""
        if self.floors.is_bounded and (best := self.master.solve_mip(self.run.gap)) is not None:
            self._operate(self._whole(best), dives=True)

    def _whole(self, mix: Mix) -> Floats:
        model = self.program.model
        return model.cleaned(np.where(model.integer, np.ceil(mix.values - FRACTION), mix.values))

    def _operate(self, values: Floats, *, dives: bool = False) -> Plan | None:
        if (plan := self.floors.free.plan(values, replace(self.options, dives=dives))) is not None:
            self.run.offer(plan)
        self._log("evaluate")
        return plan

    def _evaluate(self, mix: Mix) -> bool:
        """Operate a candidate, and where it falls short of its promise, find the cuts that say why."""
        run, floors, values = self.run, self.floors, self._whole(mix)
        key = values[self.space.columns].tobytes()
        self._attempts[key] = self._attempts.get(key, 0) + 1
        if self._attempts[key] > 1:
            return self._evaluate_within_targets(mix, values)
        plan = self._operate(values)
        if not run.done and (plan is None or plan.objective > mix.objective + self._allowance(mix)):
            self.depth = 1
            floors.refine([mix.states], 2, self.options)
        return True

    def _allowance(self, mix: Mix) -> float:
        return max(self.run.gap / 20, 1e-9) * abs(mix.objective)

    def _evaluate_within_targets(self, mix: Mix, values: Floats) -> bool:
        """For what exact tables still miss: a trade-off between functions, or columns of several nodes."""
        search, master = self.search, self.master
        if self.run.objective <= mix.objective + self._allowance(mix):
            return False
        evaluation = search.evaluate(values)
        priced = [self.floors.add_trade_offs(n, found.prices) for n, found in evaluation.solutions.items()]
        self.floors.refine([mix.states], 1, self.options)
        cuts = search.master.rows
        sizes = np.maximum(1, abs(cuts.matrix) @ np.abs(values))
        cuts = cuts[cuts.violation(values) > VIOLATION * sizes]
        master.rows = Rows.stack([master.rows, cuts], len(values))
        return any(priced) or len(cuts) > 0

    def _log(self, step: str, fixings: int = 0) -> None:
        program, cuts = self.program, sum(table.cuts for table in self.floors.tables)
        self.run.clusters = {
            node: np.arange(program.block_of(node).scenarios)
            if self.depth
            else self.floors.clusters[own.block]
            for node, own in program.operations.items()
        }
        self.run.log(step, fixings=fixings, cuts=cuts - self._logged_cuts)
        self._logged_cuts = cuts

"""One search tree over the master's LP, with lazy cuts in every branch (Laporte and Louveaux, 1993).

Cuts from the LP's fractional solution flatter the whole plans around it, so the master MIP spends its
time on plans that the next cut refutes. Here each branch takes the cuts that it needs from the pools, and a
share of the work goes into new cuts at the weakest branch. All branches share them.

The branches cover every plan, and each LP is a relaxation of its branch. So the least of their bounds is
the program's.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from matheur.benders.diving import WHOLE
from matheur.benders.groups import GroupMaster
from matheur.benders.pseudo_costs import PseudoCosts, scores
from matheur.engine.highs import Answer
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.model.fields import Floats, Ints

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search

Limit = tuple[int, float, float]  # a column, and its least and greatest value


@dataclass(order=True, frozen=True)
class _Branch:
    """It keeps only the fractional part of its LP's solution, since a tree can have millions."""

    bound: float
    limits: tuple[Limit, ...] = field(default=(), compare=False)
    columns: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64), compare=False)
    values: Floats = field(default_factory=lambda: np.empty(0), compare=False)


class BranchAndCut(SearchStrategy):
    """It works on the master of Benders decomposition, and so waits until that has a bound and a plan."""

    name = "branch-and-cut"
    step = "fix"

    def __init__(self, search: "Search") -> None:
        super().__init__(search)
        self._branches = [_Branch(-np.inf)]
        self._pseudo_costs = PseudoCosts(np.append(search.program.weight, 1.0)[search.program.column_node])
        self._credit = 0.0  # the work that new cuts may take

    @cached_property
    def _master(self) -> GroupMaster:
        """Its own, so that no other step drops the cuts that the branches need."""
        search = self.search
        assert search.run.plan is not None
        start = search.run.plan.values if search.relaxed is None else search.relaxed
        groups = search.tuning.groups * (len(search.master.nodes) <= search.tuning.multicut_nodes)
        return GroupMaster(search.master, groups, start, search.run.seed)

    def applies(self) -> bool:
        """Where the LP's bound has proved too weak, and operation enters through cuts that are exact."""
        search = self.search
        return (
            (search.round > 0 or (search.is_far and search.incumbent is not None))
            and search.run.plan is not None
            and search.run.bound > -np.inf
            and bool(search.master.nodes)
            and not (search.master.uncut or search.master_mip.explicit)
            and bool(search.program.model.integer.any())
            and not search.structure.has_integer_operation
        )

    def take_turn(self) -> None:
        self.search.scheduler.admit(self)

    def steps(self) -> Iterator[None]:
        search, run, is_open, logged = self.search, self.search.run, True, -np.inf
        search.root_bound = search.lp_bound
        while is_open and not run.done and not search.master_mip.explicit:
            self._master.catch_up()
            end = search.scheduler.own_work + search.tuning.start_up
            for _ in range(search.tuning.branches):
                if run.done or search.scheduler.own_work > end or not (is_open := self._split_weakest()):
                    break
            if search.is_noticeable(run.bound - logged) or run.done or not is_open:
                search.log("branch")
                logged = run.bound
            yield

    @property
    def _tolerance(self) -> float:
        search = self.search
        left = (search.run.goal - search.run.bound) / search.l_shaped.size
        return max(search.fine_tolerance / 4, search.tuning.branch_precision * left)

    def _split_weakest(self) -> bool:
        """Returns False if that branch has a whole solution, which only finer cuts and clusters can raise."""
        search, run, branch = self.search, self.search.run, self._branches[0]
        before, is_open = search.scheduler.own_work, True
        if self._credit < 0 and len(branch.columns):
            parts = self._halves(branch)
            self._credit += search.tuning.branch_cutting * (search.scheduler.own_work - before)
        else:
            parts, is_open = self._cut(branch)
            self._credit -= search.scheduler.own_work - before + 1e-9
        heapq.heapreplace(self._branches, parts[0])
        for part in parts[1:]:
            heapq.heappush(self._branches, part)
        self._master.prune(search.tuning.branch_patience)
        run.prove(self._branches[0].bound, certified=self._master.is_certified)
        return is_open

    def _cut(self, branch: _Branch) -> tuple[list[_Branch], bool]:
        """Make new cuts at its solution, and evaluate a whole one. Also returns whether that helped."""
        search, run, goal = self.search, self.search.run, self.search.run.goal
        model, answer = search.program.model, self._solve(branch.limits)
        if answer.values is not None and answer.bound < goal:
            values = answer.values[: model.width]
            if len(self._branch(branch, answer).columns):
                search.l_shaped.enforce_targets(search.l_shaped.generate_cuts(values, nudge=True)[1])
            else:
                search.l_shaped.cut_off(values)
                search.try_integers(model.with_integers(values))
            answer = self._solve(branch.limits)
        cut = self._branch(branch, answer)
        has_risen = cut.bound > branch.bound + 1e-9 * search.l_shaped.size
        return [cut], bool(len(cut.columns)) or has_risen or run.goal < goal

    def _halves(self, branch: _Branch) -> list[_Branch]:
        """Of the columns with the best pseudo-costs, those that have none of their own are tried first."""
        room, known = self.search.run.goal - branch.bound, self._pseudo_costs.are_known(branch.columns)
        foretold = scores(self._pseudo_costs.rises(branch.columns, branch.values), room)
        tried: dict[int, list[_Branch]] = {}
        best = np.argsort(-foretold, kind="stable")[: self.search.tuning.candidates]
        for rank in best[~known[best]].tolist():
            tried[rank], rises = self._split(branch, rank)
            foretold[rank] = scores(rises, room)
        rank = int(best[foretold[best].argmax()])
        return tried.get(rank) or self._split(branch, rank)[0]

    def _split(self, branch: _Branch, rank: int) -> tuple[list[_Branch], Floats]:
        """On one of its fractional columns. Also returns by how much each half is higher."""
        search, column, value = self.search, int(branch.columns[rank]), float(branch.values[rank])
        halves = []
        for limit in ((column, -np.inf, np.floor(value)), (column, np.ceil(value), np.inf)):
            half = _Branch(branch.bound, (*branch.limits, limit))
            halves.append(self._branch(half, self._solve(half.limits)))
        rises = np.minimum([half.bound for half in halves], search.run.goal) - branch.bound
        self._pseudo_costs.record(column, value, rises)
        return halves, rises

    def _solve(self, limits: tuple[Limit, ...]) -> Answer:
        search, model = self.search, self._master.model()
        for column, least, most in limits:
            model.lower[column], model.upper[column] = (
                max(model.lower[column], least),
                min(model.upper[column], most),
            )
        self._master.violation = self._tolerance
        return search.l_shaped.on(self._master).solve_lp(
            model, search.tuning.branch_rounds, self._tolerance / 4
        )

    def _branch(self, branch: _Branch, answer: Answer) -> _Branch:
        """With what its LP has given."""
        integer, bound = self.search.program.model.integer, max(branch.bound, answer.bound)
        values = np.zeros(len(integer)) if answer.values is None else answer.values[: len(integer)]
        columns = np.flatnonzero(integer & (np.abs(values - values.round()) > WHOLE))
        return _Branch(bound, branch.limits, columns, values[columns])


class EarlyBranchAndCut(BranchAndCut):
    """The same before fixing, where little is left to prove, and only while it gains fast."""

    def applies(self) -> bool:
        run = self.search.run
        return super().applies() and run.objective - run.bound <= self.search.tuning.near * (
            run.objective - run.goal
        )

    def take_turn(self) -> None:
        self.search.scheduler.offer_turn(self)

    def apply(self) -> None:
        run = self.search.run
        left = run.goal - run.bound
        for _ in self.steps():
            if run.goal - run.bound > (1 - self.search.tuning.early_branching_pays) * left:
                return
            left = run.goal - run.bound

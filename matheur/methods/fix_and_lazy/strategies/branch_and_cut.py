"""Branch on the earliest decisions, and make new cuts in every branch (Laporte and Louveaux, 1993).

Cuts from the LP's fractional solution flatter the whole plans around it, so the master MIP spends its
time on plans that the next cut refutes. Here the L-shaped method runs in each branch, until that branch's
LP passes the bound that would prove the gap. The first decisions hold for the whole tree, so a few of them
carry much of the gap.

The branches cover every plan, and each LP is a relaxation of its branch. So the least of their bounds is
the program's.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search


@dataclass(order=True)
class _Branch:
    bound: float
    model: LinearModel = field(compare=False)


class BranchAndCut(SearchStrategy):
    """It works on the master of Benders decomposition, and so takes its turns within that."""

    name = "branch-and-cut"
    step = "fix"

    def __init__(self, search: "Search") -> None:
        super().__init__(search)
        self._branches = [_Branch(-np.inf, search.program.model)]

    @property
    def pays(self) -> float:
        """Less on a far gap, which no other step is likely to close either."""
        return self.search.tuning.noticeable if self.search.is_far else self.search.tuning.branching_pays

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

    def steps(self) -> Iterator[None]:
        search, run, left = self.search, self.search.run, np.inf
        while not run.done and run.goal - run.bound < (1 - self.pays) * left:
            left = run.goal - run.bound
            for _ in range(search.tuning.branches):
                if run.done or not self._open_weakest():
                    break
                run.prove(self._branches[0].bound, certified=search.master.is_certified)
            search.log("branch")
            yield

    def _open_weakest(self) -> bool:
        """Cut the branch with the least bound, and split it if need be. Returns whether it could."""
        l_shaped, run, branch = self.search.l_shaped, self.search.run, self._branches[0]
        tuning = self.search.tuning
        tolerance = max(
            self.search.fine_tolerance / 4, tuning.branch_precision * (run.goal - run.bound) / l_shaped.size
        )
        answer = l_shaped.converge(tolerance, branch.model, run.goal, tuning.branch_iterations)
        branch.bound = max(branch.bound, answer.bound)
        if answer.values is None or branch.bound >= run.goal:
            heapq.heapreplace(self._branches, branch)
            return True
        halves = self._split(branch, answer.values)
        self._branches[:1] = halves or [branch]
        heapq.heapify(self._branches)
        if not halves:  # the solution is whole, and may be a better plan
            self.search.try_integers(self.search.program.model.with_integers(answer.values))
        return bool(halves)

    def _split(self, branch: _Branch, values: Floats) -> list[_Branch]:
        """Strong branching, on the fractional columns of the nodes that weigh most."""
        program, model, tuning = self.search.program, branch.model, self.search.tuning
        distance = np.abs(values - np.round(values)) * model.integer
        scores = (
            np.append(program.weight, 1.0)[program.column_node]
            * np.sqrt(distance)
            * (distance > tuning.fraction)
        )
        columns = [
            c for c in np.argsort(-scores, kind="stable")[: tuning.candidates].tolist() if scores[c] > 0
        ]
        splits = [self._halves(branch, column, np.floor(values[column])) for column in columns]
        room = self.search.run.goal - branch.bound

        def worth(halves: list[_Branch]) -> float:
            return float(np.prod([np.clip((half.bound - branch.bound) / room, 1e-3, 1) for half in halves]))

        return max(splits, key=worth, default=[])

    def _halves(self, branch: _Branch, column: int, below: float) -> list[_Branch]:
        lower, upper = branch.model.lower.copy(), branch.model.upper.copy()
        lower[column], upper[column] = below + 1, below
        models = replace(branch.model, upper=upper), replace(branch.model, lower=lower)
        solve = self.search.l_shaped.solve_lp
        return [_Branch(max(branch.bound, solve(model, rounds=1).bound), model) for model in models]


class EarlyBranchAndCut(BranchAndCut):
    """The same before fixing, where little is left to prove."""

    @property
    def pays(self) -> float:
        return self.search.tuning.early_branching_pays

    def applies(self) -> bool:
        run = self.search.run
        return super().applies() and run.objective - run.bound <= self.search.tuning.near * (
            run.objective - run.goal
        )

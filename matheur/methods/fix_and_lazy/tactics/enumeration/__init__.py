"""A master for network design: where a node's 0-1 plans can be listed, recursion replaces branch and bound.

The LP of such a problem is far below its optimum, because fractions of many links serve as well as a few
whole ones. A list has no fractions. Cuts then only have to price the states, and fixing stage by stage
gets an exact look-ahead.
"""

from collections.abc import Mapping
from itertools import count

import numpy as np

from matheur.benders.evaluation import evaluate
from matheur.benders.oracle import Oracle
from matheur.benders.subproblem import SubproblemOptions, SubproblemSolution
from matheur.methods.fix_and_lazy.tactic import Tactic
from matheur.methods.fix_and_lazy.tactics.enumeration.costs import MAX_CUT_ENTRIES, CostTables
from matheur.methods.fix_and_lazy.tactics.enumeration.design import Design, find_design
from matheur.methods.fix_and_lazy.tactics.enumeration.recursion import Recursion
from matheur.model.fields import Floats, Ints
from matheur.program.parts import Parts
from matheur.program.program import Program
from matheur.runtime.run import Run

SUBPROBLEMS = 24  # pairs of a node and a state to evaluate in an iteration, or all nodes of one plan
PATIENCE = 12  # iterations between evaluations, at most
NUDGE = 1e-4


class StateEnumeration(Tactic):
    """Solves the program if its states can be enumerated. Otherwise, or if that stalls, others go on."""

    step = "start"
    rests = False

    def applies(self) -> bool:
        search = self.search
        # Integer operation and independent parts are the marks of network design, whose LP is weak.
        weak = any(block.integer.any() or Parts.of(block).cuts > 1 for block in search.program.blocks[:1])
        return search.settings.fix and search.round == (0 if weak and search.run.start is None else 1)

    def apply(self) -> None:
        program, run = self.search.program, self.search.run
        if (design := find_design(program, run.deadline)) and (tables := CostTables(program, design)).fits():
            _Enumeration(program, run, design, tables, self.search.l_shaped.labels).solve()


class _Enumeration:
    def __init__(
        self, program: Program, run: Run, design: Design, tables: CostTables, clusters: Mapping[int, Ints]
    ) -> None:
        self.program, self.run, self.design, self.tables = program, run, design, tables
        self.labels: Mapping[int, Ints] | None = clusters
        self.oracle = Oracle(program.blocks, run.workers, MAX_CUT_ENTRIES)
        self.options = SubproblemOptions(run.deadline, max(run.gap, 1e-7) / 20)
        self.recursion = Recursion(program, design, run.deadline)
        self.centre = design.states.mean(axis=1)
        self.nodes = np.arange(len(program.parent))
        self.seen: set[tuple[int, int]] = set()
        self.evaluated: set[tuple[int, ...]] = set()
        self._logged_cuts = 0

    def solve(self) -> None:
        run, recursion, offset, effort = self.run, self.recursion, self.program.model.offset, 200
        costs = self.tables.values()
        for iteration in count():
            recursion.update(costs.copy())
            finished = recursion.search(run.goal - offset, effort)
            if self.tables.is_bounded:
                run.prove(recursion.subtree[0].min() + offset)
            else:
                recursion.forget()
            if run.done:
                return self._log("list")
            descents = map(recursion.descend, recursion.roots(max(1, SUBPROBLEMS // len(self.nodes))))
            plans = [tuple(states) for states in descents if states is not None]
            if not plans:  # dead ends, which only a deeper search finds the way around
                if finished:
                    return None
                effort *= 2
                continue
            promised = costs[self.nodes, plans[0]].sum()
            if not self._generate_cuts(plans):
                return None
            costs = self.tables.values()
            self._log("list", fixings=self.design.columns.size)
            surprise = (costs[self.nodes, plans[0]].sum() - promised) / max(abs(promised + offset), 1e-6)
            # Search and evaluate only as far as the cuts have earned it, but do not leave the user waiting.
            if surprise > max(run.gap, 0.005) and iteration % PATIENCE < PATIENCE - 1:
                continue
            value, best = min((costs[self.nodes, states].sum() + offset, states) for states in plans)
            if value < run.objective and best not in self.evaluated:
                self._evaluate(best)
                costs = self.tables.values()
            elif self.labels is not None:
                self.labels, self.seen = None, set()
            elif finished and surprise <= 1e-12:
                return None  # the best plan is known, but the bounds on its integer operation are loose
            effort *= 1 if finished or surprise > max(run.gap, 0.005) else 2
        return None

    def _values(self, states: tuple[int, ...]) -> Floats:
        values = np.zeros(self.program.model.width)
        values[self.design.columns] = self.design.states[:, states].T
        return values

    def _generate_cuts(self, plans: list[tuple[int, ...]]) -> bool:
        """Cut at the plans' states that are new. Returns False if operation is unbounded."""
        solved: list[tuple[int, int, SubproblemSolution]] = []
        for states in plans:
            values = self._values(states)
            # At a 0-1 point many duals are optimal. Just inside it, those that hold up best elsewhere win.
            nudged = values.copy()
            nudged[self.design.columns] += NUDGE * (self.centre - values[self.design.columns])
            new = {node: state for node, state in enumerate(states) if (node, state) not in self.seen}
            self.seen.update(new.items())
            links = {node: self.program.operations[node].links(nudged) for node in new}
            for node, solution in self.oracle.solve(self.program, links, self.options, self.labels).items():
                solution.bound = -np.inf  # it is of the nudged point
                solved.append((node, new[node], solution))
        self.tables.add_cuts(solved)
        return not any(solution.unbounded for *_, solution in solved)

    def _evaluate(self, states: tuple[int, ...]) -> None:
        self.evaluated.add(states)
        evaluation = evaluate(self.program, self.oracle, self._values(states), self.options)
        self.tables.add_cuts(
            [(node, states[node], solution) for node, solution in evaluation.solutions.items()]
        )
        if evaluation.plan is not None:
            self.run.offer(evaluation.plan)
        self._log("evaluate")

    def _log(self, step: str, fixings: int = 0) -> None:
        program, labels = self.program, self.labels
        self.run.clusters = {
            node: np.arange(program.block_of(node).scenarios) if labels is None else labels[operation.block]
            for node, operation in program.operations.items()
        }
        self.run.log(step, fixings=fixings, cuts=self.tables.cuts - self._logged_cuts)
        self._logged_cuts = self.tables.cuts

"""A master for network design: where a node's 0-1 plans can be listed, recursion replaces branch and bound.

The LP of such a problem is far below its optimum, because fractions of many links serve as well as a few
whole ones. A list has no fractions. Cuts then only have to price the states, and fixing stage by stage
gets an exact look-ahead.
"""

from collections.abc import Mapping
from itertools import count

import numpy as np

from matheur.engine.evaluation import evaluate
from matheur.engine.oracle import Oracle
from matheur.engine.responses import Effort, Response
from matheur.engine.run import Run
from matheur.methods.fix_and_lazy.listing.costs import MAX_CUT_ENTRIES, CostTables
from matheur.methods.fix_and_lazy.listing.design import Design, find_design
from matheur.methods.fix_and_lazy.listing.recursion import Recursion
from matheur.model.fields import Floats, Ints
from matheur.program.program import Program

LESSONS = 24  # pairs of a node and a state to evaluate in an iteration, or all nodes of one plan
PATIENCE = 12  # iterations between evaluations, at most
NUDGE = 1e-4


def search_by_listing(program: Program, run: Run, clusters: Mapping[int, Ints]) -> None:
    """Solve the program if its states can be listed. Otherwise, or if that stalls, leave it to others."""
    if (design := find_design(program, run.deadline)) and (tables := CostTables(program, design)).fits():
        _Listing(program, run, design, tables, clusters).solve()


class _Listing:
    def __init__(
        self, program: Program, run: Run, design: Design, tables: CostTables, clusters: Mapping[int, Ints]
    ) -> None:
        self.program, self.run, self.design, self.tables = program, run, design, tables
        self.labels: Mapping[int, Ints] | None = clusters
        self.oracle = Oracle(program.blocks, run.workers, MAX_CUT_ENTRIES)
        self.effort = Effort(run.deadline, max(run.gap, 1e-7) / 20)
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
            descents = map(recursion.descend, recursion.roots(max(1, LESSONS // len(self.nodes))))
            plans = [tuple(states) for states in descents if states is not None]
            if not plans:  # dead ends, which only a deeper search finds the way around
                if finished:
                    return None
                effort *= 2
                continue
            promised = costs[self.nodes, plans[0]].sum()
            if not self._learn(plans):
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

    def _learn(self, plans: list[tuple[int, ...]]) -> bool:
        """Cut at the plans' states that are new. Returns False if operation is unbounded."""
        lessons: list[tuple[int, int, Response]] = []
        for states in plans:
            values = self._values(states)
            # At a 0-1 point many duals are optimal. Just inside it, those that hold up best elsewhere win.
            nudged = values.copy()
            nudged[self.design.columns] += NUDGE * (self.centre - values[self.design.columns])
            new = {node: state for node, state in enumerate(states) if (node, state) not in self.seen}
            self.seen.update(new.items())
            links = {node: self.program.operations[node].links(nudged) for node in new}
            for node, response in self.oracle.respond(self.program, links, self.effort, self.labels).items():
                response.bound = -np.inf  # it is of the nudged point
                lessons.append((node, new[node], response))
        self.tables.learn(lessons)
        return not any(response.unbounded for *_, response in lessons)

    def _evaluate(self, states: tuple[int, ...]) -> None:
        self.evaluated.add(states)
        evaluation = evaluate(self.program, self.oracle, self._values(states), self.effort)
        self.tables.learn([(node, states[node], response) for node, response in evaluation.responses.items()])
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

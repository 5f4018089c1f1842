"""A solution's operation beside the rows that it meets: which are tight, and what could rise."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from matheur.model.coefficients import Coefficient, evaluate
from matheur.model.fields import Floats
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.model.statements import OperationalConstraint
from matheur.verification.timeline import Timeline, variables_seen

NOISE = 1e-5  # of an activity's typical size
MAX_VISITS = 500  # rows, in one search for a way to meet a demand


class Dispatch:
    """The whole operation."""

    def __init__(self, problem: Problem, solution: Solution, objective: float = 0.0) -> None:
        self.objective = abs(objective) or np.inf
        self.problem, self.solution, self.timeline = problem, solution, Timeline(problem, solution.levels)
        self.activities = problem.operation.activities
        self.column = {activity.name: k for k, activity in enumerate(self.activities)}
        self.element = {element.name: k for k, element in enumerate(problem.elements)}
        self.variables = variables_seen(problem, solution.variables)
        self.nodes: list[int] = np.flatnonzero(problem.tree.weight > 0).tolist()  # those that can occur

    @cached_property
    def noise(self) -> Floats:
        return NOISE * magnitudes(self.problem).activities

    @cached_property
    def rows_of(self) -> dict[str, list[OperationalConstraint]]:
        """By activity, the rows that hold it in its own period."""
        rows = defaultdict(list)
        for row in self.problem.operation.constraints:
            for name in row.activities:
                rows[name].append(row)
        return rows

    def by_node(self) -> Iterator["NodeDispatch"]:
        if self.solution.operation is not None:
            yield from (NodeDispatch(self, node, self.solution.operation[node]) for node in self.nodes)


class NodeDispatch:
    """One node's. Arrays are scenario x period."""

    def __init__(self, whole: Dispatch, node: int, values: Floats) -> None:
        self.whole, self.node, self.values = whole, node, values
        self.scenarios = whole.problem.scenarios_at(node)

    @cached_property
    def _seen(self) -> dict[str, Any]:
        return self.scenarios.seen_from(self.whole.problem.tree.nodes[self.node].parameters)

    @cached_property
    def _capacity(self) -> Floats:
        return self.whole.timeline.capacity(self.node)

    def __call__(self, coefficient: Coefficient) -> Floats:
        return np.broadcast_to(evaluate(coefficient, self._seen), self.values.shape[:2])

    def activity(self, name: str) -> Floats:
        return self.values[:, :, self.whole.column[name]]

    def room(self, row: OperationalConstraint) -> Floats:
        """The right-hand side less the left, of a row without `previous` terms."""
        whole, names = self.whole, self.whole.problem.variable_names
        left: Any = sum(self(c) * self.activity(name) for name, c in row.activities.items())
        left += sum(self(c) * self._capacity[:, whole.element[name]] for name, c in row.capacity.items())
        left += sum(self(c) * whole.variables[self.node, names.index(n)] for n, c in row.variables.items())
        return self(row.rhs) - left

    def has_substitute(self, name: str, at: tuple[int, int], capped: Collection[str], cap: str) -> bool:
        """Whether one of the `capped` activities could replace some of this one, but for the row `cap`.

        It follows equations from activity to activity, through those that have room, as along a line.
        """
        rows_of = self.whole.rows_of
        needs = [(row, np.sign(self(row.activities[name])[at])) for row in rows_of[name]]
        met = {name}
        for row, side in needs:
            for other in [other for other in row.activities if other not in met]:
                direction = side * np.sign(self(row.activities[other])[at])
                if not direction or not self._can_move(other, at, direction, cap):
                    continue
                if other in capped and direction > 0:
                    return True
                met.add(other)
                onward = [own for own in rows_of[other] if own.sense == "==" and own is not row]
                if len(needs) < MAX_VISITS:
                    needs += [(own, -direction * np.sign(self(own.activities[other])[at])) for own in onward]
        return False

    def _can_move(self, name: str, at: tuple[int, int], direction: float, cap: str) -> bool:
        whole = self.whole
        activity, noise = whole.activities[whole.column[name]], whole.noise[whole.column[name]]
        bound = activity.upper if direction > 0 else activity.lower
        limits = [] if bound is None else [self(bound)[at]]
        if direction > 0:
            capacity = self._capacity[at[1]]
            limits += [self(share)[at] * capacity[whole.element[e]] for e, share in activity.requires.items()]
        if activity.integer or any(direction * (most - self.activity(name)[at]) <= noise for most in limits):
            return False
        for row in whole.rows_of[name]:
            if row.sense != "==" and not row.previous and row.name != cap:
                side = 1 if row.sense == "<=" else -1
                push = side * direction * self(row.activities[name])[at]
                if push > 0 and side * self.room(row)[at] <= push * noise:
                    return False
        return True

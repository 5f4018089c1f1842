"""What a plan's levels imply over time: increases, and what is in service, (1)."""

import numpy as np

from matheur.model.discounting import undiscounted
from matheur.model.fields import Flags, Floats
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.verification.rows import TOLERANCE, without_traces


class Timeline:
    """A plan in time. Arrays are node x element, unless said otherwise."""

    def __init__(self, problem: Problem, levels: Floats) -> None:
        tree, elements = problem.tree, problem.elements
        self.problem, self.levels = problem, levels
        self.horizon = sum(tree.periods)
        self.start = np.cumsum([1, *tree.periods])[tree.stage - 1]  # each node's first period
        self.latency = np.array([e.latency for e in elements], dtype=float)
        self.lifetime = np.array([e.lifetime or np.inf for e in elements], dtype=float)
        self.capacity_per_level = np.array([e.capacity_per_level for e in elements])
        self._binary = np.array([e.type == "binary" for e in elements], dtype=bool)
        self._existing = np.array([e.has_existing and e.existing / e.capacity_per_level for e in elements])
        self._retirement = np.array([e.retirement or np.inf for e in elements], dtype=float)

        # An increase is the rise above the parent's level, plus what has retired since the parent.
        self.increases = levels.copy()
        for node, path in enumerate(tree.paths[1:], 1):
            earlier, parent = list(path[:-1]), path[-2]
            end = self.start[earlier, None] + self.latency + self.lifetime
            retired = (self.start[parent] < end) & (end <= self.start[node])
            self.increases[node] += (self.increases[earlier] * retired).sum(axis=0) - levels[parent]
        self.expands = self.increases > TOLERANCE * magnitudes(problem).floors.elements

    def built(self, node: int, periods: range) -> Floats:
        """Period x element: the level that the plan has put in service, on the path to a node."""
        path = list(self.problem.tree.paths[node])
        age = np.array(periods)[:, None, None] - (self.start[path, None] + self.latency)
        return (self.increases[path] * ((age >= 0) & (age < self.lifetime))).sum(axis=1)

    def existing(self, periods: range) -> Floats:
        """Period x element: existing capacity that has not retired, in units of level."""
        return self._existing * (np.array(periods)[:, None] < self._retirement)

    def in_service(self, node: int) -> Floats:
        """Operational period x element: the level in service, existing capacity included."""
        tree = self.problem.tree
        periods = tree.operational_periods(tree.stage[node])
        return self.built(node, periods) + self.existing(periods)

    def capacity(self, node: int) -> Floats:
        """Operational period x element: the capacity in service."""
        levels = self.in_service(node)
        return np.where(self._binary, without_traces(levels), levels) * self.capacity_per_level

    def left_at_horizon(self, leaf: int) -> Floats:
        """Stage x element: the increases on a path, each times the share of its life that is left."""
        path = list(self.problem.tree.paths[leaf])
        used = self.horizon + 1 - (self.start[path, None] + self.latency)
        return self.increases[path] * np.clip(1 - used / self.lifetime, 0, 1)


def variables_seen(problem: Problem, variables: Floats) -> Floats:
    """Node x variable: each node's own value, or else that of its nearest ancestor that has one."""
    whole = {variable.name for variable in problem.strategy.variables if variable.integer}
    variables = np.where(
        [name in whole for name in problem.variable_names], without_traces(variables), variables
    )
    seen = np.where(variables_held(problem), variables, np.nan)
    for node, parent in enumerate(problem.tree.parent):
        seen[node] = np.where(np.isnan(seen[node]), seen[parent] if parent >= 0 else 0.0, seen[node])
    return seen


def variables_held(problem: Problem) -> Flags:
    """Node x variable: whether the node has the strategic variable."""
    column = {name: position for position, name in enumerate(problem.variable_names)}
    by_stage = np.zeros((len(problem.tree.periods) + 1, len(column)), dtype=bool)
    for variable in problem.strategy.variables:
        by_stage[slice(None) if variable.stages is None else list(variable.stages), column[variable.name]] = (
            True
        )
    return by_stage[problem.tree.stage]


def discounted_functions(problem: Problem) -> Flags:
    """For each function: whether its values are discounted."""
    plain = undiscounted(problem)
    return np.array([function not in plain for function in problem.functions])


def period_weights(problem: Problem, stage: int, discounted: bool = True) -> Floats:
    """For each operational period of a stage: the discount factors of the periods that it stands for, (2)."""
    tree = problem.tree
    periods = tree.periods_of(stage)
    factors = (
        np.array(tree.discount[periods.start - 1 : periods.stop - 1]) if discounted else np.ones(len(periods))
    )
    if tree.discounting == "node":
        factors[:] = factors[0]
    return factors if stage <= tree.graph_stages else factors.sum(keepdims=True)

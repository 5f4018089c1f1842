"""The values that a solution gives the problem's functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matheur.model.fields import Floats
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem

PARTS = ("investment", "fixed charge", "upkeep", "salvage", "operation")


@dataclass(frozen=True)
class Distribution:
    """A function's outcomes, with their probabilities and the largest term in each, or its floor."""

    values: Floats
    probabilities: Floats
    largest_terms: Floats


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Discounted values of the functions, in the order of `Problem.functions`.

    No node's probability enters them. Strategic variables count as investment, salvage is negative, and
    a node's operation is the expectation over its scenarios.
    """

    by_node: Floats  # node x function x `PARTS`
    by_scenario: Sequence[Floats]  # for each node, its operation: scenario x function
    # The largest term in each of these values, which sets its tolerance.
    node_terms: Floats  # node x function
    scenario_terms: Sequence[Floats]
    plain_by_scenario: Sequence[Floats] | None = None  # `by_scenario` without discounting, where it is known

    @classmethod
    def zeros(cls, problem: Problem) -> "Outcomes":
        nodes, functions = len(problem.tree.nodes), len(problem.functions)
        shapes = [(len(problem.scenarios_at(node)), functions) for node in range(nodes)]
        return cls(
            np.zeros((nodes, functions, len(PARTS))),
            [np.zeros(shape) for shape in shapes],
            np.zeros((nodes, functions)),
            [np.zeros(shape) for shape in shapes],
            [np.zeros(shape) for shape in shapes],
        )

    def over_paths(self, problem: Problem, function: str, stage: int) -> Distribution:
        """The function's value along the path to each node of a stage, (13)."""
        tree, column = problem.tree, problem.functions.index(function)
        nodes = np.flatnonzero(tree.stage == stage)
        paths = np.array([tree.paths[node] for node in nodes])
        values = self.by_node[paths, column].sum(axis=(1, 2))
        floor = magnitudes(problem).prices[function].floor
        return Distribution(
            values, tree.weight[nodes], self.node_terms[paths, column].max(axis=1, initial=floor)
        )

    def over_scenarios(self, problem: Problem, function: str, node: int) -> Distribution:
        """The function's operational value in each scenario of a node, (17)."""
        column = problem.functions.index(function)
        return Distribution(
            self.by_scenario[node][:, column],
            problem.scenarios_at(node).probabilities,
            np.maximum(self.scenario_terms[node][:, column], magnitudes(problem).prices[function].floor),
        )

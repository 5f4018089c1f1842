"""A solution read by its layout: arrays of scenario x period x step, and their sums over a period."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from matheur.domains.energy.results.layout import Layout, Size, misfit
from matheur.model.coefficients import Coefficient, evaluate, parameter_name, parameters_in
from matheur.model.fields import Floats, Ints
from matheur.model.problem import Problem
from matheur.verification.timeline import Timeline


class Positions:
    """Where the layout's names stand in the problem."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self.problem, self.steps = problem, range(len(layout.step_weights))
        self._elements = {element.name: k for k, element in enumerate(problem.elements)}
        self._parameters = {
            name: {parameter: k for k, parameter in enumerate(own.parameters)}
            for name, own in problem.scenarios.items()
        }
        self._known: dict[tuple[str, ...], Ints] = {}

    @cached_property
    def _activities(self) -> dict[str, int]:
        return {activity.name: k for k, activity in enumerate(self.problem.operation.activities)}

    def element(self, name: str) -> int:
        return int(self._find([name], self._elements)[0])

    def activities(self, prefix: str) -> Ints:
        if (prefix,) not in self._known:
            self._known[prefix,] = self._find((f"{prefix}{step}]" for step in self.steps), self._activities)
        return self._known[prefix,]

    def parameters(self, scenarios: str, name: str) -> Ints:
        """A parameter's columns in a scenario set: one for each step, one for all, or none."""
        if (scenarios, name) not in self._known:
            own = self._parameters[scenarios]
            stepwise = [parameter_name(name, k) for k in self.steps] if parameter_name(name, 0) in own else []
            self._known[scenarios, name] = self._find([name] if name in own else stepwise, own)
        return self._known[scenarios, name]

    def _find(self, names: Iterable[str], known: Mapping[str, int]) -> Ints:
        try:
            return np.array([known[name] for name in names], dtype=np.int64)
        except KeyError as error:
            raise misfit(self.problem, f"it names {error}") from None


class Dispatch:
    """One node. `operation` is None where only the plan is read."""

    def __init__(
        self, layout: Layout, positions: Positions, timeline: Timeline, node: int, operation: Floats | None
    ) -> None:
        self.problem = problem = positions.problem
        self.positions, self.timeline, self.node, self.operation = positions, timeline, node, operation
        self.scenarios, self.stage = problem.scenarios_at(node), int(problem.tree.stage[node])
        self.shape = (len(self.scenarios), self.scenarios.periods, len(layout.step_weights))
        # The hours of an average period of the stage that each scenario, period and step stands for.
        hours = self.scenarios.probabilities[:, None, None] * layout.step_weights / self.scenarios.periods
        self.hours: Floats = np.broadcast_to(hours, self.shape)
        self._in_service = timeline.in_service(node) * timeline.capacity_per_level

    @property
    def key(self) -> dict[str, Any]:
        tree = self.problem.tree
        return {
            "node": tree.names[self.node],
            "stage": self.stage,
            "probability": float(tree.weight[self.node]),
        }

    def activity(self, prefix: str | None) -> Floats:
        assert self.operation is not None
        return (
            np.zeros(self.shape)
            if prefix is None
            else self.operation[:, :, self.positions.activities(prefix)]
        )

    def value(self, coefficient: Coefficient) -> Any:
        node, seen = self.problem.tree.nodes[self.node], dict[str, Any]()
        for name in parameters_in(coefficient):
            if len(columns := self.positions.parameters(str(node.scenarios), name)):
                seen[name] = self.scenarios.values[:, :, columns]
            elif name in node.parameters:
                seen[name] = node.parameters[name]
            else:
                raise misfit(self.problem, f"it names {name!r}")
        return evaluate(coefficient, seen)

    def total(self, power: Any) -> float:
        """The expected energy in a period."""
        return float((self.hours * power).sum()) + 0.0

    def total_of(self, terms: Sequence[tuple[str, Coefficient]]) -> float:
        return sum(self.total(self.value(factor) * self.activity(prefix)) for prefix, factor in terms)

    def capacity(self, size: Size) -> Floats:
        """What is in service in each operational period."""
        if size.element is None:
            return size.existing - self.retired(size)
        return self._in_service[:, self.positions.element(size.element)] - self.retired(size)

    def retired(self, size: Size) -> Floats:
        """What has retired early and would otherwise still stand, in each operational period."""
        if size.retired is None:
            return np.zeros(self.scenarios.periods)
        periods = self.problem.tree.operational_periods(self.stage)
        stands = (
            size.element is None
            or self.timeline.existing(periods)[:, self.positions.element(size.element)] > 0
        )
        return self._in_service[:, self.positions.element(size.retired)] * stands

    def added(self, size: Size) -> float:
        if size.element is None:
            return 0.0
        position = self.positions.element(size.element)
        return float(
            self.timeline.increases[self.node, position] * self.timeline.capacity_per_level[position]
        )

"""A problem while a domain states it. The models of tables and the reader of PyPSA both build on this."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from matheur.model.coefficients import Coefficient
from matheur.model.elements import Element
from matheur.model.metadata import Checks, Labels, Notes
from matheur.model.problem import Problem
from matheur.model.risk import RiskProfile
from matheur.model.scenarios import Scenarios
from matheur.model.statements import (
    Activity,
    Operation,
    OperationalConstraint,
    Sense,
    StrategicConstraint,
    Strategy,
    Variable,
)
from matheur.model.tree import Tree


class Builder:
    """Statements stay in the order in which they are made. A checkpoint's fingerprint depends on it."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.elements: list[Element] = []
        self.variables: list[Variable] = []
        self.rules: list[StrategicConstraint] = []
        self.activities: list[Activity] = []
        self.constraints: list[OperationalConstraint] = []
        self.derived: list[dict[str, float]] = [{} for _ in tree.nodes]  # further parameters of each node
        self.notes: Notes = {}
        self.checks: Checks = {}

    def element(self, element: Element, *, unlimited: bool = False) -> None:
        """Add an element. The limit of an `unlimited` one only stands in for none."""
        self.elements.append(element)
        if unlimited:
            self.checks.setdefault("unlimited", {})[element.name] = element.max_level

    def describe(self, element: Element, labels: Labels) -> None:
        self.notes.setdefault("elements", {})[element.name] = labels

    def rule(self, name: str, sense: Sense, rhs: Coefficient, **terms: Any) -> None:
        self.rules.append(StrategicConstraint(name=name, sense=sense, rhs=rhs, **terms))

    def constraint(self, name: str, sense: Sense, rhs: Coefficient, **terms: Any) -> None:
        self.constraints.append(OperationalConstraint(name=name, sense=sense, rhs=rhs, **terms))

    def derive(self, name: str, values: Iterable[float]) -> Coefficient:
        """A coefficient with a value for each node: a new parameter, unless all are the same."""
        listed = [float(value) for value in values]
        if len(set(listed)) == 1:
            return listed[0]
        for parameters, value in zip(self.derived, listed, strict=True):
            parameters[name] = value
        return name

    def by_stage(self, name: str, values: Sequence[float]) -> Coefficient:
        """A coefficient with a value for each stage."""
        return self.derive(name, (values[stage - 1] for stage in self.tree.stage))

    def build(self, name: str, sets: Sequence[tuple[str, Scenarios]], risk: Sequence[RiskProfile]) -> Problem:
        """The problem. `sets` has each stage's scenarios, with their name."""
        nodes = [
            replace(node, parameters={**node.parameters, **derived}, scenarios=sets[stage - 1][0])
            for node, derived, stage in zip(self.tree.nodes, self.derived, self.tree.stage, strict=True)
        ]
        return Problem(
            replace(self.tree, nodes=nodes),
            self.elements,
            dict(sets),
            Operation(self.activities, self.constraints),
            strategy=Strategy(self.rules, self.variables),
            risk=risk,
            name=name,
            metadata={**self.notes, "checks": self.checks},
        )

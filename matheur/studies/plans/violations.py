"""Where a plan fails: each constraint that it forces to be broken, and by how much."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from matheur.methods.base import Method
from matheur.model.elements import VALUE_FIELDS
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.stand_ins import with_room
from matheur.model.statements import Activity, Operation, Strategy, Variable, row_label
from matheur.model.times import time_of
from matheur.studies.steps import carries_stock, reweighted, solve_with
from matheur.verification.plan_checks import check_elements
from matheur.verification.rows import TOLERANCE
from matheur.verification.timeline import Timeline
from matheur.verification.violations import Findings, Violation

_SIGNS = {"<=": [-1], ">=": [1], "==": [1, -1]}
_VIOLATION = "violation"  # the objective of the elastic problem


def element_violations(problem: Problem, levels: Floats) -> list[Violation]:
    """Breaches of bounds, windows, steps and precedence. An open level is NaN, and breaks none of them."""
    findings = Findings()
    check_elements(Timeline(with_room(problem, levels), levels), findings)
    return findings.kept


def row_violations(
    problem: Problem, levels: Floats, variables: Floats, method: Method | str | None
) -> Iterator[Violation]:
    """The user's constraints that are broken, when the plan is operated to break them least in all."""
    tree, elastic = problem.tree, _Elastic(problem)
    solution = solve_with(elastic.problem, levels, variables, method).solution
    if solution is None or solution.operation is None:
        return
    slacks = solution.variables[:, len(problem.variable_names) :]
    for node, row in np.argwhere(slacks > TOLERANCE):
        yield Violation(elastic.strategic[row], float(slacks[node, row]), tree.names[node])
    for node, name in enumerate(tree.names):
        slacks = solution.operation[node][:, :, len(problem.operation.activities) :]
        labels, periods = problem.scenarios_at(node).labels, tree.operational_periods(tree.stage[node])
        for scenario, period, row in np.argwhere(slacks > TOLERANCE).tolist():
            amount = float(slacks[scenario, period, row])
            time = time_of(problem, node, scenario, period, elastic.operational[row])
            yield Violation(elastic.operational[row], amount, name, labels[scenario], periods[period], time)


class _Elastic:
    """The problem with slacks in the user's constraints, whose expected sum is all that it minimises."""

    def __init__(self, problem: Problem) -> None:
        self.strategic: list[str] = []  # for each slack, its constraint
        self.operational: list[str] = []
        variables = [replace(variable, values={}) for variable in problem.strategy.variables]
        limited = {function for row in problem.strategy.constraints for function in row.expected}
        activities = [
            replace(activity, values={f: value for f, value in activity.values.items() if f in limited})
            for activity in problem.operation.activities
        ]
        strategic, operational = [], []
        for position, row in enumerate(problem.strategy.constraints):
            slacks = _slacks(row, position, self.strategic)
            variables += [Variable(name, values={_VIOLATION: 1}, stages=row.stages) for name in slacks]
            strategic.append(replace(row, variables={**row.variables, **slacks}))
        for position, constraint in enumerate(problem.operation.constraints):
            slacks = _slacks(constraint, position, self.operational)
            activities += [Activity(name, values={_VIOLATION: 1}) for name in slacks]
            operational.append(replace(constraint, activities={**constraint.activities, **slacks}))

        # A branch of probability 0 must be feasible too, so all count alike. Scenarios keep almost their
        # weights where an expectation depends on them.
        tree, even = problem.tree, 1e-7 if carries_stock(problem) or limited else 1.0
        sets = {
            name: reweighted(own, (1 - even) * own.probabilities / own.probabilities.sum() + even / len(own))
            for name, own in problem.scenarios.items()
        }
        siblings = np.bincount(tree.parent + 1)[tree.parent + 1]
        nodes = [replace(n, probability=1 / count) for n, count in zip(tree.nodes, siblings, strict=True)]
        unpriced: dict[str, Any] = {key: {} for key in VALUE_FIELDS}
        self.problem = problem.replace(
            tree=replace(tree, nodes=nodes, discount=()),
            scenarios=sets,
            elements=[replace(element, **unpriced) for element in problem.elements],
            operation=Operation(activities, operational),
            strategy=Strategy(strategic, variables),
            risk=(),
            objective=_VIOLATION,
            sense="minimize",
        )


def _slacks(row: Any, position: int, labels: list[str]) -> dict[str, float]:
    """The names and signs of a row's slacks, whose row is noted in `labels`."""
    signs = _SIGNS[row.sense]
    labels += [row_label(row, position)] * len(signs)
    return {f"{_VIOLATION} {sign:+} of row {position}": sign for sign in signs}

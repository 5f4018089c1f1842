"""Read `output <= -1e-9 capacity` as `output <= 0`.

A cosine or an interpolation leaves such traces where a share of 0 is meant. To the letter, one would forbid
the whole capacity. The methods and the verifier both take the operation from here, so they agree on it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from matheur.model.coefficient_graph import Sampler
from matheur.model.coefficients import Coefficient, Coefficients, Formula, evaluate, parameters_in
from matheur.model.fields import Floats
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.model.round_off import TRACE
from matheur.model.statements import Activity, Operation, OperationalConstraint

_known: "WeakKeyDictionary[Problem, Operation]" = WeakKeyDictionary()


def operation_as_read(problem: Problem) -> Operation:
    """The problem's operation, with 0 for each share that is below 0 by a trace of the typical output."""
    if problem not in _known:
        stated, sizes, shares = problem.operation, magnitudes(problem), _Shares(problem)
        activities = tuple(map(shares.of_activity, stated.activities, sizes.activities.tolist()))
        constraints = tuple(map(shares.of_row, stated.constraints, sizes.constraints.tolist()))
        is_same = (activities, constraints) == (tuple(stated.activities), tuple(stated.constraints))
        _known[problem] = stated if is_same else Operation(activities, constraints)
    return _known[problem]


def _by_name(names: Sequence[str], sizes: Floats) -> dict[str, float]:
    return dict(zip(names, sizes.tolist(), strict=True))


class _Shares:
    def __init__(self, problem: Problem) -> None:
        sizes = magnitudes(problem)
        self._capacities = _by_name([element.name for element in problem.elements], sizes.capacities)
        self._activities = _by_name([a.name for a in problem.operation.activities], sizes.activities)
        self._variables = _by_name(problem.variable_names, sizes.variables)
        self._problem, self._sample = problem, Sampler(problem)
        self._of_nodes = frozenset(name for node in problem.tree.nodes for name in node.parameters)
        self._cases, self._least_deficit = cache(self._distinct_cases), cache(self._smallest_deficit)

    def of_activity(self, activity: Activity, size: float) -> Activity:
        changed = self._changed(activity.requires, 1.0, size)
        return replace(activity, requires={**activity.requires, **changed}) if changed else activity

    def of_row(self, row: OperationalConstraint, size: float) -> OperationalConstraint:
        """Only a row that holds activities below capacities has shares. A small least output is data."""
        if row.sense == "==" or not isinstance(row.rhs, float) or abs(row.rhs) > TRACE * size:
            return row
        sign = 1.0 if row.sense == ">=" else -1.0
        if not (changed := self._changed(row.capacity, sign, size)):
            return row

        def signs(terms: Coefficients, sizes: Mapping[str, float]) -> set[bool]:
            """Of the terms that are no traces: a row that has one often has more."""
            typical = (sign * self._sample.signed(c, True) * sizes[name] for name, c in terms.items())
            return {term > 0 for term in typical if abs(term) > TRACE * size}

        others = signs(row.previous, self._activities) | signs(row.variables, self._variables)
        if others or not row.activities or True in signs(row.activities, self._activities):
            return row
        return replace(row, capacity={**row.capacity, **changed})

    def _changed(self, terms: Coefficients, sign: float, size: float) -> dict[str, Coefficient]:
        """New coefficients for the terms that have a trace. A share is a coefficient times `sign`."""
        changed: dict[str, Coefficient] = {}
        for name, c in terms.items():
            trace = TRACE * size / self._capacities[name]
            if isinstance(c, float):
                changed |= {name: 0.0} if 0 < -sign * c < trace else {}
            elif self._least_deficit(c, sign) < trace:
                raised = Formula("min", (0.0, Formula("sum", ((sign, c), trace))))
                changed[name] = sign, Formula("max", ((sign, c), raised))
        return changed

    def _smallest_deficit(self, coefficient: Coefficient, sign: float) -> float:
        """By how little a share is ever below 0."""
        cases = self._cases(self._of_nodes.intersection(parameters_in(coefficient)))
        deficits = (-sign * np.asarray(evaluate(coefficient, seen)) for seen in cases)
        return min(float(own[own > 0].min(initial=np.inf)) for own in deficits)

    def _distinct_cases(self, names: frozenset[str]) -> list[Mapping[str, Any]]:
        """What the nodes see, once for all that agree in their scenarios and in these parameters."""
        problem = self._problem
        nodes = {
            (node.scenarios, *map(node.parameters.get, names)): (number, node)
            for number, node in enumerate(problem.tree.nodes)
        }
        return [problem.scenarios_at(number).seen_from(node.parameters) for number, node in nodes.values()]

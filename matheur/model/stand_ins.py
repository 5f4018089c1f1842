"""Limits of our own making: an element needs a finite capacity, even where the user gave it none.

A reader lists such elements in `metadata["checks"]["unlimited"]`, which a file keeps and a fingerprint
ignores. It maps each name to the level that stands in. Earlier files list the names, for `NO_LIMIT`. An
element with any other limit has been changed since, and that limit is the user's.
"""

import math
from dataclasses import replace

import numpy as np

from matheur.model.fields import Flags, Floats
from matheur.model.problem import Problem
from matheur.model.statements import StrategicConstraint

NO_LIMIT = 1e9  # as users write it, too
BUDGET = "budget"  # the nodes' parameter, and the row
SPENDING_LIMIT = "spending limit"  # the row's side: at a node without a budget, the price of all limits


def unlimited(problem: Problem) -> Flags:
    """The elements whose limit only stands in for none."""
    checks = problem.metadata.section("checks")
    levels = checks.section("unlimited") or dict.fromkeys(checks.names("unlimited"), NO_LIMIT)
    return np.array([levels.get(e.name) == e.max_level for e in problem.elements], dtype=bool)


def raised(problem: Problem, factors: Floats | float) -> Problem:
    """The problem with its stand-ins, and what was worked out from them, at least so many times as high."""
    is_open = unlimited(problem)
    factors = np.where(is_open, np.ceil(np.maximum(factors, 1)), 1)
    if not (factors > 1).any():
        return problem
    elements = [
        replace(e, units=e.units * int(factor))
        if e.type == "binary"
        else replace(e, capacity=e.capacity * factor)
        for e, factor in zip(problem.elements, factors.tolist(), strict=True)
    ]
    steps = {e.name: e.max_increase for e, own in zip(elements, is_open, strict=True) if own}
    switches = problem.metadata.names("auxiliary", "variables")

    def with_new_step(row: StrategicConstraint) -> StrategicConstraint:
        """A row that switches an increase on has the largest one as its coefficient."""
        name = next(iter(row.increase), None)
        if name in steps and row.name in switches and list(row.variables) == [row.name]:
            return replace(row, variables={row.name: -steps[name]})
        return row

    nodes = [
        replace(n, parameters={**n.parameters, SPENDING_LIMIT: n.parameters[SPENDING_LIMIT] * factors.max()})
        if SPENDING_LIMIT in problem.metadata.names("auxiliary", "parameters")
        and SPENDING_LIMIT in n.parameters
        and BUDGET not in n.parameters
        else n
        for n in problem.tree.nodes
    ]
    levels = {e.name: e.max_level for e in elements if e.name in steps}
    return problem.replace(
        elements=elements,
        tree=replace(problem.tree, nodes=nodes),
        strategy=replace(problem.strategy, constraints=[*map(with_new_step, problem.strategy.constraints)]),
        metadata={**problem.metadata, "checks": {**problem.metadata["checks"], "unlimited": levels}},
    )


def with_room(problem: Problem, levels: Floats) -> Problem:
    """The problem with stand-ins that these levels (node x element) do not pass."""
    if np.shape(levels) != (len(problem.tree.nodes), len(problem.elements)):
        return problem
    highest = np.where(np.abs(levels) < math.sqrt(np.finfo(float).max), levels, 0).max(axis=0)
    return raised(problem, highest / [element.max_level or 1 for element in problem.elements])

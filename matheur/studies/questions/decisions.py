"""Today's decisions, singly or in groups, as weighted sums of the root's levels and variables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import compress

import numpy as np

from matheur.errors import InputError
from matheur.model.coefficients import evaluate
from matheur.model.fields import Floats, some, text, unknown
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.model.stand_ins import unlimited
from matheur.model.statements import applies_in
from matheur.presentation.free import free_elements
from matheur.presentation.labels import auxiliary, element_units, standing, technologies
from matheur.verification.rows import TOLERANCE

Groups = Sequence[str] | Mapping[str, str | Sequence[str]]


@dataclass(frozen=True, eq=False)
class Decision:
    """A single element counts in its level, and a group in capacity."""

    name: str
    weights: Floats  # on the elements, and then on the variables
    lower: float
    upper: float
    typical: float
    step: float = 0.0  # all its values are multiples of this, unless it is 0
    min_step: float = 0.0  # no value lies between 0 and this
    standing: float = 0.0  # how much of it is there already
    capacity: float = 1.0  # of one level
    unit: str = ""  # of capacity

    @property
    def noise(self) -> float:
        """What a solver's tolerance may add to it."""
        return TOLERANCE * max(self.typical, self.standing)

    def is_built(self, value: float) -> bool:
        return value > self.standing + self.noise or value < -self.noise

    def in_plan(self, solution: Solution) -> float:
        return float(np.append(solution.levels[0], np.nan_to_num(solution.variables[0])) @ self.weights) + 0.0


def todays_decisions(problem: Problem, groups: Groups | None = None) -> list[Decision]:
    """All that the root decides but free capacity, or else groups of names, technologies or patterns."""
    singles = [*_elements(problem), *_variables(problem)]
    if groups is None:
        free = np.append(free_elements(problem), np.zeros(len(singles) - len(problem.elements), bool))
        return list(compress(singles, ~free))
    kinds = [*technologies(problem), *[""] * (len(singles) - len(problem.elements))]

    def members(pattern: str) -> list[Decision]:
        pairs = list(zip(singles, kinds, strict=True))
        found = [one for one, kind in pairs if text(pattern, "a group") in (one.name, kind)]
        if not (found := found or [one for one in singles if fnmatchcase(one.name, pattern)]):
            known = dict.fromkeys(filter(None, [*kinds, *(one.name for one in singles)]))
            raise InputError(f"groups: {unknown('technology or element', pattern, known)}")
        return found

    if not isinstance(groups, Mapping):
        groups = {name: name for name in ([groups] if isinstance(groups, str) else groups)}
    chosen = []
    for name, patterns in groups.items():
        found = [
            one for own in ([patterns] if isinstance(patterns, str) else patterns) for one in members(own)
        ]
        chosen.append(_group(text(name, "the name of a group"), list(dict.fromkeys(found))))
    return chosen


def _elements(problem: Problem) -> Iterator[Decision]:
    width, sizes = len(problem.elements) + len(problem.variable_names), magnitudes(problem).elements
    barred = _barred(problem)
    facts = zip(problem.elements, unlimited(problem), standing(problem), element_units(problem), strict=True)
    for position, (element, is_open, stands, unit) in enumerate(facts):
        is_endless = is_open and element.max_increase == element.max_level
        size = element.capacity_per_level or 1.0
        yield Decision(
            element.name,
            np.eye(1, width, position)[0],
            0.0,
            0.0 if element.name in barred else math.inf if is_endless else float(element.max_increase),
            min(float(sizes[position]), element.max_increase or math.inf),
            step=float(element.type == "binary"),
            min_step=0.0 if element.type == "binary" else element.min_step,
            standing=stands / size,
            capacity=size,
            unit=unit,
        )


def _barred(problem: Problem) -> set[str]:
    """The elements that a row of their own keeps the root from building, such as a later stage's vintage."""
    return {
        name
        for row in problem.strategy.constraints
        if applies_in(row, 1)
        and row.rhs == 0
        and row.sense != ">="
        and not (row.level or row.variables or row.expected)
        for name, factor in row.increase.items()
        if len(row.increase) == 1 and factor == 1
    }


def _variables(problem: Problem) -> Iterator[Decision]:
    first, names, root = len(problem.elements), problem.variable_names, problem.tree.nodes[0].parameters
    hidden, sizes = auxiliary(problem, "variables"), magnitudes(problem).variables
    positions = {name: position for position, name in enumerate(names)}
    for variable in problem.strategy.variables:
        if applies_in(variable, 1) and variable.name not in hidden:
            position = positions[variable.name]
            lower = -np.inf if variable.lower is None else evaluate(variable.lower, root)
            upper = np.inf if variable.upper is None else evaluate(variable.upper, root)
            if variable.integer:
                lower, upper = np.ceil(lower - 1e-6), np.floor(upper + 1e-6)
            weights, size = np.eye(1, first + len(names), first + position)[0], float(sizes[position])
            yield Decision(variable.name, weights, float(lower), float(upper), size, float(variable.integer))


def _group(name: str, members: Sequence[Decision]) -> Decision:
    if not members:
        raise InputError(f"group {name!r} is empty; give it elements, technologies or patterns")
    if len(members) == 1 and members[0].name == name:
        return members[0]
    if len(units := dict.fromkeys(one.unit for one in members)) > 1:
        raise InputError(f"group {name!r} would add up {some(units)}; name elements of one unit")
    sizes = np.array([one.capacity for one in members])

    def total(key: str) -> float:
        return float(sizes @ [getattr(one, key) for one in members])

    steps = {one.step * one.capacity for one in members}
    return Decision(
        name,
        sizes @ np.array([one.weights for one in members]),
        total("lower"),
        total("upper"),
        total("typical") / len(members),
        step=steps.pop() if len(steps) == 1 else 0.0,
        min_step=min(max(one.step, one.min_step) * one.capacity if one.lower >= 0 else 0 for one in members),
        standing=total("standing"),
        unit=members[0].unit,
    )

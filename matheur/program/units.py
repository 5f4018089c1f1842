"""The units in which a program is written: powers of two, so that scaling loses no digit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from matheur.model.discounting import undiscounted
from matheur.model.fields import Floats
from matheur.model.magnitudes import magnitudes, unit_for
from matheur.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Units:
    """The user's value of 1 in each of the program's quantities and rows. Integers keep their unit.

    A function's unit is negative where high values are good. Under a function's `ceiling`, no activity
    that is never negative has a larger term in it. That makes the program a relaxation.
    """

    activities: Floats
    elements: Floats  # of a level
    capacities: Floats  # of each element's, as operation sees it
    variables: Floats
    constraints: Floats
    strategic_constraints: Floats
    functions: Mapping[str, float]  # those that the program has rows or an objective for
    ceilings: Mapping[str, float] = field(default_factory=dict)

    @staticmethod
    def of(problem: Problem) -> "Units":
        """Units in which solvers' tolerances mean the same in every row."""
        sizes = magnitudes(problem)
        functions = {problem.objective, *(p.function for p in problem.risk), *undiscounted(problem)}
        functions.update(function for row in problem.strategy.constraints for function in row.expected)
        return Units(
            activities=unit_for(sizes.activities),
            elements=unit_for(sizes.elements),
            capacities=unit_for(sizes.capacities),
            variables=unit_for(sizes.variables),
            constraints=unit_for(sizes.constraints),
            strategic_constraints=unit_for(sizes.strategic_constraints),
            functions={f: problem.sign(f) * sizes.prices[f].unit for f in sorted(functions)},
        )

    @staticmethod
    def stated(problem: Problem) -> "Units":
        """The user's own units, but for the functions."""
        scaled = Units.of(problem)
        ones: dict[str, Any] = {name: np.ones_like(own) for name, own in scaled.arrays().items()}
        return replace(scaled, **ones)

    def arrays(self) -> dict[str, Floats]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

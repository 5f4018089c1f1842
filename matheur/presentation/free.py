"""Capacity that costs nothing. Any level that is enough is as good, so the solver's is no decision."""

import numpy as np

from matheur.model.coefficients import is_zero
from matheur.model.elements import VALUE_FIELDS
from matheur.model.fields import Flags
from matheur.model.problem import Problem
from matheur.model.stand_ins import unlimited
from matheur.presentation.labels import auxiliary


def free_elements(problem: Problem) -> Flags:
    """Those without a value in any function, which no strategic row or precedence ties to another.

    A user's own operation may put a price on capacity, so an element counts only if it has no limit, or if
    it is continuous and a ready model has described it.
    """
    tied = {name for rule in problem.precedence for name in (rule.before, rule.after)}
    inert = auxiliary(problem, "variables") - {own.name for own in problem.strategy.variables if own.values}
    for row in problem.strategy.constraints:
        parts = (row, *row.ancestors.values())
        names = {name for p in parts for own in (p.level, p.increase) for name, c in own.items() if c != 0}
        assets = {problem.metadata.text("assets", name) or name for name in names}  # vintages count as one
        if len(assets) > 1 or not inert.issuperset(row.variables):
            tied |= names
    described = problem.metadata.section("elements") if problem.metadata.section("understood") else {}
    return np.array(
        [
            (is_open or (element.type == "continuous" and element.name in described))
            and element.name not in tied
            and all(is_zero(value) for key in VALUE_FIELDS for value in getattr(element, key).values())
            for element, is_open in zip(problem.elements, unlimited(problem), strict=True)
        ],
        dtype=bool,
    )

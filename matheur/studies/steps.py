"""Steps that several studies share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from matheur.methods.base import Method
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.scenarios import Scenarios
from matheur.result import Result
from matheur.solving import Decisions, solve_fixed


def reweighted(old: Scenarios, probabilities: Floats, taken: Any = slice(None)) -> Scenarios:
    """The scenarios `taken` from a set, with other probabilities."""
    data = dict(zip(old.parameters, np.moveaxis(old.values[taken], 2, 0), strict=True))
    return Scenarios(data, probabilities, periods=old.periods)


def carries_stock(problem: Problem) -> bool:
    """Whether any node inherits an expected stock."""
    tree, rows = problem.tree, problem.operation.constraints
    return tree.graph_stages > 0 and len(tree.periods) > 1 and any(row.previous for row in rows)


def _by_name(problem: Problem, values: Floats, names: Sequence[str]) -> Decisions:
    """From node x name, without the values that are NaN."""
    return {
        node: {name: float(value) for name, value in zip(names, row, strict=True) if not np.isnan(value)}
        for node, row in zip(problem.tree.names, values, strict=True)
    }


def solve_with(problem: Problem, levels: Floats, variables: Floats, method: Method | str | None) -> Result:
    """Solve with the levels, and the first strategic variables, fixed wherever they are not NaN."""
    plan = _by_name(problem, levels, [element.name for element in problem.elements])
    fixed = _by_name(problem, variables, problem.variable_names[: variables.shape[1]])
    return uninterrupted(solve_fixed(problem, plan, method, fixed))


def uninterrupted(result: Result) -> Result:
    """A solve ends quietly on Ctrl-C, but the study around it must then end too."""
    if result.reason.startswith("interrupted"):
        raise KeyboardInterrupt
    return result

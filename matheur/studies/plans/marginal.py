"""What one more unit of each element's capacity would be worth under a plan."""

from dataclasses import replace

import numpy as np
import pandas as pd

from matheur.errors import SolverError
from matheur.methods.duals import reduced_costs
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.model.stand_ins import with_room
from matheur.model.statements import Operation, OperationalConstraint, Strategy, Variable
from matheur.presentation.tables import plan_table
from matheur.program.compile import compile_problem

# Optimal plans sit on kinks, where one unit more is worth less than the last one was. So the duals are
# taken a little past the plan, by this share of the capacity built.
STEP = 1e-4
PRECISION = 1e-8


def marginal_values(problem: Problem, solution: Solution, n_jobs: int | None) -> pd.DataFrame:
    """Node x element: the reduced costs of spare capacity, in the LP that operates the fixed plan."""
    problem = with_room(problem, solution.levels)
    built = solution.levels.max(axis=0) * [element.capacity_per_level for element in problem.elements]
    for step in (STEP, 0.0):  # spare capacity that must run can make the plan infeasible
        program = compile_problem(_with_spare_capacity(problem, step * np.maximum(1, built)))
        spare = program.variable_columns[:, len(problem.variable_names) :]
        variables = np.hstack([solution.variables, np.full(spare.shape, np.nan)])
        costs = reduced_costs(program.with_fixed(solution.levels, variables), PRECISION, n_jobs)
        if costs is not None:
            return plan_table(problem, -abs(program.scale) * (costs / program.column_units)[spare])
    raise SolverError("the plan's operation, with integers relaxed, has no optimum to take duals from")


def _with_spare_capacity(problem: Problem, amounts: Floats) -> Problem:
    """Each node gets a fixed variable for each element, which adds to its capacity in operation alone."""
    spare = {element.name: f"spare capacity of {element.name}" for element in problem.elements}
    needs = [
        OperationalConstraint(activities={activity.name: -1}, capacity={element: factor}, sense=">=", rhs=0)
        for activity in problem.operation.activities
        for element, factor in activity.requires.items()
    ]
    rows = [
        replace(row, variables={**row.variables, **{spare[e]: factor for e, factor in row.capacity.items()}})
        for row in [*problem.operation.constraints, *needs]
    ]
    variables = [Variable(name, lower=x, upper=x) for name, x in zip(spare.values(), amounts, strict=True)]
    return problem.replace(
        operation=Operation([replace(a, requires={}) for a in problem.operation.activities], rows),
        strategy=Strategy(problem.strategy.constraints, [*problem.strategy.variables, *variables]),
    )

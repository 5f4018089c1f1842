"""A plan's LP, with a probe in each row whose price is wanted.

A probe is a column that is fixed at 0 and adds to its row's right-hand side. Its reduced cost is the
derivative, however the row is scaled or merged. Whole decisions stay as the solution has them.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from matheur.engine.checked_mip import solve_here
from matheur.engine.highs import Solver
from matheur.errors import SolverError
from matheur.model.fields import Flags, Floats
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.model.stand_ins import with_room
from matheur.model.statements import Activity, Operation, Strategy, Variable, variations
from matheur.program.assemble import Assembly, assemble
from matheur.program.compile import compile_problem
from matheur.program.linear import LinearModel
from matheur.program.program import Role
from matheur.program.units import Units
from matheur.runtime.deadline import Deadline

SLACK = 1e-6  # a verified solution may pass a limit by this share


class Probed:
    """The program with its probes, and the solution in that program's columns and units."""

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        strategic: Sequence[str],
        operational: Sequence[str],
        units_of: Callable[[Problem], Units] = Units.stated,
    ) -> None:
        self.solution, self.first_variable = solution, len(problem.variable_names)
        self.first_activity = len(problem.operation.activities)
        probed = _with_probes(with_room(problem, solution.levels), strategic, operational)
        self.program = program = compile_problem(probed, units_of(probed))
        ones = {0: np.ones((program.block_of(0).scenarios, program.block_of(0).width))}
        units = program.solution(np.ones(program.model.width), ones)
        assert units.operation is not None
        self.variable_units, self.activity_units = units.variables, units.operation[0][0, 0]
        probes = np.full((len(program.parent), len(strategic)), np.nan)
        self.fixed = program.with_fixed(solution.levels, np.hstack([solution.variables, probes])).model

    def strategic(self, costs: Floats) -> Floats:
        probes = costs[self.program.variable_columns] / self.variable_units
        return self.program.scale * probes[:, self.first_variable :]

    def operational(self, model: Assembly, costs: Floats, node: int) -> Floats:
        shape = self.program.operation_shapes[node]
        own = model.operation(costs)[node][:, : shape[1] * shape[2]].reshape(shape) / self.activity_units
        return self.program.scale * own[:, :, self.first_activity :]

    def restricted(self) -> LinearModel:
        """The strategic LP that is left once the integers are fixed."""
        return with_held(self.program.model, self.program.model.integer, self.point)

    def around(self, node: int, prices: Mapping[int, float]) -> LinearModel:
        """The strategic LP with the plan, the stocks and the other nodes' outcomes fixed.

        Some of the node's probes are free, at these `prices`.
        """
        held = self.program.model.integer | (self.program.column_role == Role.OUTPUT)
        own = self.program.operations[node].outputs
        held[own] = np.append(False, self.program.block_of(node).exact_target)
        model = with_held(self.fixed, held, self.point)
        for probe, price in prices.items():
            at = node, self.first_variable + probe
            column = self.program.variable_columns[at]
            model.lower[column], model.upper[column] = -np.inf, np.inf
            model.cost[column] = price * self.variable_units[at] / self.program.scale
        return model

    def assembled(self, nodes: Collection[int], strategic: LinearModel) -> Assembly:
        """A strategic LP with these nodes' operation, whose integers are held."""
        model = assemble(self.program, nodes, strategic)
        if not model.integer.any():
            return model
        operation = [self._columns(node).ravel() for node in nodes]
        values = np.concatenate([np.zeros(strategic.width), *operation]).round()
        return model.fixed(model.integer, values[model.integer]).relaxed()  # type: ignore[return-value]

    def solved(self, nodes: Collection[int], strategic: LinearModel) -> tuple[Assembly, Floats]:
        """That LP, and its reduced costs."""
        model = self.assembled(nodes, strategic)
        return model, simplex_reduced_costs(model, Deadline())

    def _columns(self, node: int) -> Floats:
        """A node's operation as scenario x column of its block."""
        assert self.solution.operation is not None
        activities = np.zeros(self.program.operation_shapes[node])
        activities[:, :, : self.first_activity] = self.solution.operation[node]
        flat = (activities / self.activity_units).reshape(len(activities), -1)
        return np.pad(flat, ((0, 0), (0, self.program.block_of(node).width - flat.shape[1])))

    @cached_property
    def point(self) -> Floats:
        """All strategic columns. A solution lacks those that it implies, such as a charge's 0-1 column."""
        model = self.fixed
        values = np.zeros(model.width)
        for node, tie in self.program.operations.items():
            block = self.program.block_of(node)
            outputs = block.probabilities @ block.outputs.times(self._columns(node))
            values[tie.outputs] = outputs - SLACK * np.abs(outputs) * ~np.append(False, block.exact_target)
        held = with_held(
            model, self.program.column_role == Role.OUTPUT, np.clip(values, model.lower, model.upper)
        )
        integer = model.integer & (held.lower < held.upper)
        answer = solve_here(replace(held, cost=integer.astype(float), integer=integer), Deadline(), {})
        if answer.values is None:
            raise SolverError("the plan breaks its own rows, so it has no prices; is the result verified?")
        return np.where(model.integer, answer.values.round(), answer.values)


def simplex_reduced_costs(model: LinearModel, deadline: Deadline) -> Floats:
    solver = Solver(model)
    if (verdict := solver.solve_lp(deadline)) != "optimal":
        raise SolverError(f"the plan's LP is {verdict}, so it has no prices; is the result verified?")
    return solver.dual()[1]


def with_held(model: LinearModel, which: Flags, values: Floats) -> LinearModel:
    """The LP with some columns fixed."""
    lower, upper = (np.where(which, values, bound) for bound in (model.lower, model.upper))
    return LinearModel(
        model.cost.copy(), lower, upper, np.zeros(model.width, dtype=bool), model.rows, model.offset
    )


def _with_probes(problem: Problem, strategic: Sequence[str], operational: Sequence[str]) -> Problem:
    probe, strategy, operation = "probe of {}".format, problem.strategy, problem.operation
    wanted = set(operational)
    rows = [
        replace(row, activities={**row.activities, probe(row.name): -1.0}) if row.name in wanted else row
        for row in operation.constraints
    ]
    rules = [
        replace(row, variables={**row.variables, probe(row.name): -1.0}) if row.name in strategic else row
        for row in strategy.constraints
    ]
    activities = variations(Activity("probe", upper=0.0), name=list(map(probe, operational)))
    return problem.replace(
        operation=Operation([*operation.activities, *activities], rows),
        strategy=Strategy(
            rules, [*strategy.variables, *(Variable(probe(name), upper=0.0) for name in strategic)]
        ),
    )

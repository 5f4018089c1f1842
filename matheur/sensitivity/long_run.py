"""Prices that pay for capacity, at any size: duals of the plan's LP with continuous capacity free.

A tree that is too large for one LP is priced node by node, from the leaves up. A node inherits what the plan
gives it, and its children pay for its capacity at their own LPs' slopes. That is one backward pass of nested
Benders decomposition, so it is exact only if those slopes hold at the optimum too.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from matheur.engine.highs import Solver
from matheur.errors import SolverError, warn
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.program.assemble import Assembly
from matheur.program.linear import LinearModel
from matheur.program.program import Role
from matheur.program.units import Units
from matheur.runtime.deadline import Deadline, Stop
from matheur.sensitivity import long_lp
from matheur.sensitivity.probes import Probed, simplex_reduced_costs, with_held

# Columns. The simplex method is slow on a long chain of periods, and quick on a wide network over a day.
MAX_SIMPLEX, MAX_SHORT_SIMPLEX, SHORT = 30_000, 150_000, 48
LAST_RESORT, LAST_RESORT_SECONDS = 1_000_000, 300  # its limits where the interior-point method has failed
GIVE = 1e-4  # of a capacity: enough for a solver to see, and too little to move a price


class RowDuals(NamedTuple):
    """Derivatives of the objective."""

    strategic: Floats  # node x row
    operational: list[Floats]  # by node: scenario x period x row


def long_run_duals(
    problem: Problem,
    solution: Solution,
    rows: tuple[Sequence[str], Sequence[str]],
    n_jobs: int | None,
    held: bool = False,
) -> RowDuals:
    """For the strategic and the operational `rows` of these names.

    With `held` capacities they are short-run after all, as suits a plan that was given and not chosen.
    """
    probed = Probed(problem, solution, *rows, Units.of)
    program, nodes = probed.program, range(len(problem.tree.nodes))
    if held:
        return _node_by_node(probed, problem, n_jobs, held)
    size = sum(map(program.operation_size, nodes))
    if len(nodes) > 1 and size > MAX_SIMPLEX and not long_lp.fits(program):
        warn("the tree's LP does not fit in memory, so its prices are estimated node by node")
        return _node_by_node(probed, problem, n_jobs, held)
    strategic = probed.restricted() if program.model.integer.any() else program.model
    model = probed.assembled(nodes, strategic := _yielding(probed, problem, strategic))
    costs = _reduced_costs(model, strategic, problem, n_jobs)
    return RowDuals(probed.strategic(costs), [probed.operational(model, costs, node) for node in nodes])


def _node_by_node(probed: Probed, problem: Problem, n_jobs: int | None, held: bool) -> RowDuals:
    program, point = probed.program, _valued_point(probed)
    whole, built = _yielding(probed, problem, program.model), program.built_columns
    costs, strategic, operational = whole.cost.copy(), [], []
    for node in reversed(range(len(program.parent))):
        own, rows = program.column_node == node, program.row_node == node
        # Held too: whole decisions, stocks for the children, and a value at risk that only they would bound.
        free = (
            own
            & ~whole.integer
            & ((program.column_role != Role.RISK) | (abs(whole.rows[rows].matrix).sum(axis=0) > 0))
        )
        free[program.operations[node].outputs[1:][program.block_of(node).exact_target]] = False
        model = with_held(
            replace(whole, cost=costs * own, rows=whole.rows[rows | (program.row_node < 0)]), ~free, point
        )
        sized = built[free[built]]
        if held:  # a little room at no cost, or a plant that is just large enough could earn anything
            model.lower[sized], model.cost[sized] = point[sized], 0.0
        capped = sized[held | (model.cost[sized] < 0)]
        model.upper[capped] = point[capped] * (1 + GIVE)
        assembly = probed.assembled([node], model)
        reduced = _reduced_costs(assembly, model, problem, n_jobs)
        costs += reduced[: model.width] * np.isin(program.column_node, problem.tree.paths[node][:-1])
        strategic.append(probed.strategic(reduced)[node])
        operational.append(probed.operational(assembly, reduced, node))
    return RowDuals(np.array(strategic[::-1]), operational[::-1])


def _valued_point(probed: Probed) -> Floats:
    """The plan in all strategic columns, with the best values at risk."""
    model, role = probed.program.model, probed.program.column_role
    if not model.cost[role == Role.RISK].any():
        return probed.point
    values = Solver(with_held(model, model.integer | (role != Role.RISK), probed.point)).guess_lp(Deadline())
    return probed.point if values is None else values


def _yielding(probed: Probed, problem: Problem, model: LinearModel) -> LinearModel:
    """The LP in which a node may give a trace of its parent's capacity back, for what it would cost.

    Where a node needs just what it inherits, any split of the cost between the two is a dual solution.
    This picks the one in which each pays for its own years.
    """
    program, rows, levels = probed.program, model.rows, probed.solution.levels
    steps = {f"the step of {element.name!r}": k for k, element in enumerate(problem.elements)}
    elements = np.array([steps.get(name, -1) for name in program.row_names], dtype=int)
    own = np.flatnonzero((elements >= 0) & (program.row_node > 0))
    if not len(own):
        return model
    inherited = program.parent[program.row_node[own]], elements[own]
    columns = program.built_columns.reshape(levels.shape)[inherited]
    lower = rows.lower.copy()
    lower[own] -= GIVE * np.abs(levels[inherited] / program.column_units[columns] * rows.matrix[own, columns])
    return replace(model, rows=replace(rows, lower=lower))


def _reduced_costs(model: Assembly, strategic: LinearModel, problem: Problem, n_jobs: int | None) -> Floats:
    if model.width <= (MAX_SHORT_SIMPLEX if max(problem.tree.periods) <= SHORT else MAX_SIMPLEX):
        return simplex_reduced_costs(model, Deadline())
    if (costs := long_lp.reduced_costs(model, strategic, n_jobs)) is not None:
        return costs
    with suppress(Stop):
        if model.width <= LAST_RESORT:
            return simplex_reduced_costs(model, Deadline(LAST_RESORT_SECONDS))
    raise SolverError(
        "the plan's LP is too large for the simplex method, and the interior-point method ran short of "
        "memory or of digits"
    )

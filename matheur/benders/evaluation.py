"""Operate a candidate plan on every original scenario. Only this gives an incumbent."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from matheur.benders.oracle import Oracle, batches
from matheur.benders.subproblem import SubproblemOptions, SubproblemSolution
from matheur.engine.mip import polished, solve_mip
from matheur.model.fields import Floats
from matheur.program.block import Block
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline
from matheur.runtime.run import Plan
from matheur.runtime.storage import OperationStore

BATCH_COLUMNS = 4_000_000  # of operation in memory at once
SLIP = 3e-8  # by how much an output may pass its target, relatively, through the solver's tolerances


@dataclass(eq=False)
class Evaluation:
    """What came of a candidate: a plan if it is feasible, and in any case the solutions of its nodes."""

    values: Floats  # the candidate's, with the outputs that were reached
    plan: Plan | None = None
    links: dict[int, Floats] = field(default_factory=dict)
    solutions: dict[int, SubproblemSolution] = field(default_factory=dict)


def evaluate(
    program: Program,
    oracle: Oracle,
    values: Floats,
    options: SubproblemOptions,
    known: Mapping[int, Floats] | None = None,
) -> Evaluation:
    """Evaluate the decisions and targets in `values`. `known` has operations that were found with them.

    Each node is operated at least cost within its targets, and hands on the stock that it really has.
    """
    evaluation, store, known = Evaluation(values.copy()), OperationStore(), known or {}
    reached, options = evaluation.values, replace(options, operate=True)
    carries_stock = any(block.exact_target.any() for block in program.blocks)
    waves = program.depth if carries_stock else np.zeros_like(program.depth)
    for wave in range(waves.max() + 1):
        for batch in batches(program, (n for n in program.operations if waves[n] == wave), BATCH_COLUMNS):
            links = {node: program.operations[node].links(reached) for node in batch}
            for node in known.keys() & links.keys():
                if np.allclose(links[node], program.operations[node].links(values), rtol=1e-9, atol=1e-9):
                    store.put(node, known[node])
                    del links[node]
            evaluation.links |= links
            for node, solution in oracle.solve(program, links, options).items():
                if solution.columns is not None:
                    store.put(node, solution.columns)
                    _record_outputs(program, node, solution.outputs, reached)
                evaluation.solutions[node] = replace(solution, columns=None)
        if any(waves[node] == wave and node not in store for node in program.operations):
            return evaluation
    if (complete := completed(program, reached, options.deadline)) is not None:
        evaluation.plan = Plan(program.model.value(complete), complete, store)
        if len(evaluation.solutions) == len(store) and all(
            _is_least(program.block_of(node), solution) for node, solution in evaluation.solutions.items()
        ):
            evaluation.plan = replace(evaluation.plan, has_best_operation=True)
    return evaluation


def _is_least(block: Block, solution: SubproblemSolution) -> bool:
    """Whether each scenario's cost is proved least. Under targets, others might have served better."""
    if block.targets or not block.integer.any():
        return not block.targets
    cost = solution.outputs[0]
    return bool(cost - solution.bound <= SLIP * abs(cost) and block.probabilities.all())


def _record_outputs(program: Program, node: int, outputs: Floats, values: Floats) -> None:
    columns = program.operations[node].outputs
    exact = np.append(True, program.block_of(node).exact_target)
    slipped = ~exact & (np.abs(outputs - values[columns]) <= SLIP * np.maximum(1, np.abs(outputs)))
    outputs = np.where(slipped, np.minimum(outputs, values[columns]), outputs)
    values[columns] = np.maximum(outputs, program.model.lower[columns])


def completed(program: Program, values: Floats, deadline: Deadline) -> Floats | None:
    """The values with the best risk columns for their decisions and outputs. None if there are none."""
    model, follows = program.model, program.column_role == Role.RISK
    if (values > model.upper + SLIP * np.maximum(1, np.abs(values)))[~follows].any():
        return None
    size = (
        np.maximum(1.0, abs(model.rows.matrix).multiply(np.abs(values)).max(axis=1).toarray().ravel())
        if model.rows.matrix.nnz
        else np.ones(len(model.rows))
    )
    open_rows = abs(model.rows.matrix) @ follows > 0
    if (model.rows.violation(values) > 5e-7 * size)[~open_rows].any():
        return None
    if not follows.any():
        return values
    rest = replace(
        model.fixed(~follows, values[~follows]), rows=model.rows[open_rows], integer=model.integer & follows
    )
    answer = solve_mip(rest, deadline, {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-7})
    deadline.check()
    return None if answer.values is None else polished(rest, answer.values, deadline)

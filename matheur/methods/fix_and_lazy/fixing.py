"""Step 3: fix step variables stage by stage. Fixed ancestors leave independent subtrees."""

from dataclasses import dataclass, replace

import numpy as np

from matheur.engine.deadline import Deadline
from matheur.engine.highs import Options, solve_here
from matheur.engine.integer import SMALL_MIP_OPTIONS
from matheur.methods.fix_and_lazy.reduction import Reduction
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Role

ROUNDS = 5  # of solving a subtree and adding the cuts that its solution violates
OPTIONS = {
    **SMALL_MIP_OPTIONS,
    "mip_rel_gap": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
}


@dataclass(frozen=True)
class Depth:
    """How hard one pass looks."""

    integers: int  # a subtree with at most this many open integers is solved whole
    nodes: int  # of branch and bound, in each subtree
    tolerance: float  # relative to the objective, for the pass as a whole


def fix_by_stage(reduction: Reduction, model: LinearModel, start: Floats, depth: Depth) -> Floats | None:
    """Whole values within the bounds of `model`, from its relaxed solution `start`. None if none are found.

    Each node's integers are set with its descendants' relaxed, as a look-ahead. If a subtree then has no
    solution, its parent's fixing is undone, and the parent's subtree is solved whole.
    """
    program, values = reduction.program, start.copy()
    open_integer = model.integer & (model.lower < model.upper)
    wave, whole = [int(root) for root in np.flatnonzero(program.parent < 0)], set()
    while wave:
        subtrees = {root: np.isin(program.column_node, program.subtree(root)) for root in wave}
        wanted = {}
        for root, inside in subtrees.items():
            if root in whole or (open_integer & inside).sum() <= depth.integers:
                whole.add(root)
                wanted[root] = inside & open_integer
            else:  # the indicators of risk rows are shared out once, at the root
                wanted[root] = (
                    inside
                    & open_integer
                    & ((program.column_node == root) | (program.column_role == Role.RISK))
                )
        failed = _solve_wave(reduction, model, values, subtrees, wanted, depth)
        undone = {int(program.parent[root]) if root in whole else root for root in failed}
        if -1 in undone:
            return None
        whole |= undone
        wave = [child for root in wave if root not in whole for child in program.children[root]]
        covered = {node for root in undone for node in program.subtree(root)[1:]}
        wave = [root for root in sorted({*wave, *undone}) if root not in covered]
    return values


def _solve_wave(
    reduction: Reduction,
    model: LinearModel,
    values: Floats,
    subtrees: dict[int, Flags],
    wanted: dict[int, Flags],
    depth: Depth,
) -> list[int]:
    """Make the `wanted` columns of each subtree whole, in `values`. Returns the subtrees where that failed."""
    program, master, run = reduction.program, reduction.master, reduction.run
    allowance = (
        depth.tolerance * reduction.size / (program.depth.max() + 1) * np.maximum(program.weight, 1e-6)
    )
    todo = [
        root for root in subtrees if np.abs(values - np.round(values))[wanted[root]].max(initial=0) > 1e-6
    ]
    failed: list[int] = []
    for attempt in range(10 * ROUNDS):
        if not todo:
            break
        columns = [np.flatnonzero(subtrees[root]) for root in todo]
        parts = _submodels(replace(model, rows=master.rows), values, columns)
        tasks = [
            (
                replace(part, integer=wanted[root][own]),
                run.deadline,
                {
                    **OPTIONS,
                    "mip_abs_gap": allowance[root],
                    "mip_max_nodes": depth.nodes,
                    "random_seed": run.seed,
                },
                np.where(wanted[root], values, np.nan)[own] if attempt else None,
            )
            for root, own, part in zip(todo, columns, parts, strict=True)
        ]
        answers = run.workers.map(_solve, tasks, sum(map(len, columns)))
        run.deadline.check()
        for root, own, answer in zip(todo, columns, answers, strict=True):
            if answer is None:
                failed.append(root)
            else:
                values[own] = answer
        todo = [root for root in todo if root not in failed]
        nodes = {root: program.subtree(root) for root in todo}
        operated = [node for root in todo for node in nodes[root] if node in program.operations]
        settled = set(program.column_node[np.any([wanted[root] for root in todo], axis=0)]) if todo else set()
        reduction.learn(values, [node for node in operated if node in settled])
        rise = master.separate(values, operated)
        master.note_use(values)
        limit = 2 * allowance if attempt < ROUNDS - 1 else np.full(len(allowance), 1e300)
        todo = [root for root in todo if rise[nodes[root]].sum() > limit[root]]
    return failed + todo


def _submodels(model: LinearModel, values: Floats, subtrees: list[Ints]) -> list[LinearModel]:
    """For each set of columns, the model with all others fixed at `values`.

    Rows that several sets have, such as (15) and (16), are shared out: each set keeps what it uses now,
    and gets an equal part of the slack.
    """
    rows, by_column = model.rows, model.rows.matrix.tocsc()
    activity = rows.matrix @ values
    touched = [np.unique(by_column[:, columns].indices) for columns in subtrees]
    sharers = np.bincount(np.concatenate(touched), minlength=len(rows))
    submodels = []
    for columns, own in zip(subtrees, touched, strict=True):
        matrix = rows.matrix[own][:, columns]
        used = matrix @ values[columns]
        lower, upper = (used + (side - activity)[own] / sharers[own] for side in (rows.lower, rows.upper))
        bounds = model.lower[columns], model.upper[columns]
        submodels.append(
            LinearModel(model.cost[columns], *bounds, model.integer[columns], Rows(matrix, lower, upper))
        )
    return submodels


def _solve(model: LinearModel, deadline: Deadline, options: Options, start: Floats | None) -> Floats | None:
    answer = solve_here(model, deadline, options, start=start)
    return None if answer.values is None else model.cleaned(answer.values)

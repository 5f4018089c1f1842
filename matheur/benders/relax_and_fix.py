"""Relax-and-fix (Dillenberger, Escudero, Wollensak and Zhang, 1994): fix step variables stage by stage.

Fixed ancestors leave independent subtrees, whose small MIPs are solved side by side. Fixing restricts the
master, so this gives candidate plans and never a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from matheur.benders.l_shaped import LShaped
from matheur.engine.checked_mip import solve_here
from matheur.engine.highs import Answer, Options
from matheur.engine.options import BRANCHING_OPTIONS
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline


@dataclass(frozen=True)
class Depth:
    """How hard one pass looks."""

    lookahead: int  # a window has at most this many nodes, but always a node's children
    integers: int  # a window with at most this many open integers keeps them all whole
    branches: int  # nodes of branch and bound, in each window
    tolerance: float  # relative to the objective, for the pass as a whole


@dataclass(frozen=True, eq=False)
class _Window:
    """The top of a subtree, in which the integers of `decided` are to be set."""

    root: int
    nodes: list[int]
    columns: Ints
    whole: Flags  # among `columns`
    decided: Flags


def relax_and_fix(l_shaped: LShaped, model: LinearModel, depth: Depth) -> LinearModel | None:
    """`model` with all its integers fixed, so that its reduced LP is feasible. None if no way was found.

    Each node's integers are set in a small MIP: its near descendants are relaxed in it as a look-ahead,
    and the duals of the LP stand for the far ones. Where fixings prove infeasible they are undone, and
    that stage, or the one before, is solved with all that follows it kept whole.
    """
    program = l_shaped.program
    if (relaxed := l_shaped.solve_lp(model).values) is None:
        return None
    # The indicators of risk rows are shared out over the whole tree, so they are set first: stage -1.
    before: dict[int, LinearModel] = {-1: model}
    stage, thorough_from, undos = -1, np.inf, 0
    while stage <= program.depth.max():
        windows = _windows(program, before[stage], stage, depth, thorough=stage >= thorough_from)
        if (
            outcome := _fix_stage(l_shaped, before[stage], relaxed, windows, depth)
            if windows
            else (before[stage], relaxed)
        ):
            stage += 1
            before[stage], relaxed = outcome
            continue
        stage -= stage >= thorough_from
        thorough_from, undos = stage, undos + 1
        if (
            stage < -1
            or undos > l_shaped.settings.undos
            or (relaxed := l_shaped.solve_lp(before[stage]).values) is None
        ):
            return None
    return before[stage]


def _fix_stage(
    l_shaped: LShaped, model: LinearModel, relaxed: Floats, windows: list[_Window], depth: Depth
) -> tuple[LinearModel, Floats] | None:
    """The model with the windows' integers fixed, and its LP solution.

    A fixing that proves poorer on the whole tree than it looked is undone, and tried again with the cuts
    that showed it up. The best attempt stays.
    """
    tried: list[tuple[float, LinearModel]] = []
    for _ in range(l_shaped.settings.attempts):
        if tried and (again := l_shaped.solve_lp(model, rounds=1).values) is not None:
            relaxed = again
        fixed = _decide(l_shaped, model, relaxed, windows, depth)
        if fixed is None or any(
            np.array_equal(fixed.lower, other.lower) and np.array_equal(fixed.upper, other.upper)
            for _, other in tried
        ):
            break
        looked = l_shaped.solve_lp(fixed, rounds=1).objective
        answer = l_shaped.solve_lp(fixed, tolerance=depth.tolerance)
        if answer.values is not None:
            l_shaped.generate_cuts(answer.values, nudge=True)
            answer = l_shaped.solve_lp(fixed, tolerance=depth.tolerance)
        tried.append((answer.objective, fixed))
        if answer.values is not None and (
            answer.objective - looked <= depth.tolerance * l_shaped.size or l_shaped.run.is_pressed
        ):
            break
    if not tried:
        return None
    _, best = min(tried, key=lambda attempt: attempt[0])
    l_shaped.master.prune(15)
    values = l_shaped.solve_lp(best, tolerance=depth.tolerance).values
    return None if values is None else (best, values)


def _windows(program: Program, model: LinearModel, stage: int, depth: Depth, thorough: bool) -> list[_Window]:
    is_open = model.integer & (model.lower < model.upper)
    if stage < 0:
        wanted = is_open if thorough else is_open & (program.column_role == Role.RISK)
        everything = list(range(len(program.parent))), np.arange(model.width)
        return [_Window(0, *everything, wanted, wanted)] if wanted.any() else []
    windows = []
    for root in np.intersect1d(np.flatnonzero(program.depth == stage), program.column_node[is_open]).tolist():
        nodes, frontier = [root], program.children[root]
        while frontier and (thorough or len(nodes) == 1 or len(nodes) + len(frontier) <= depth.lookahead):
            nodes, frontier = (
                nodes + frontier,
                [child for node in frontier for child in program.children[node]],
            )
        columns = np.flatnonzero(np.isin(program.column_node, nodes))
        inside = is_open[columns]
        own = inside & (program.column_node[columns] == root)
        whole = inside if thorough or inside.sum() <= depth.integers else own
        windows.append(_Window(root, nodes, columns, whole, own if frontier else whole))
    return windows


def _decide(
    l_shaped: LShaped, model: LinearModel, relaxed: Floats, windows: list[_Window], depth: Depth
) -> LinearModel | None:
    """Solve the windows side by side, and fix what they decide. `relaxed` solves the master's last LP."""
    program, master, run = l_shaped.program, l_shaped.master, l_shaped.run
    rounds, share = l_shaped.settings.window_rounds, l_shaped.settings.window_time
    allowance = depth.tolerance * l_shaped.size / (program.depth.max() + 1) * np.maximum(program.weight, 1e-6)
    best = {window: (np.inf, relaxed[window.columns]) for window in windows}
    todo = [w for w in windows if np.abs(best[w][1] - np.round(best[w][1]))[w.whole].max() > 1e-6]
    priced = _priced(l_shaped, model, todo) if todo else model
    # A trace of stock where there can be none would make a child open a whole store for it.
    relaxed = l_shaped.with_real_stock(relaxed, sorted({int(program.parent[window.root]) for window in todo}))
    for attempt in range(10 * rounds):
        if not todo:
            break
        submodels = _submodels(replace(priced, rows=master.rows), master.row_node, relaxed, todo)
        options = {**BRANCHING_OPTIONS, "mip_max_nodes": depth.branches, "random_seed": run.seed}
        tasks = [
            (submodel, run.deadline, share, {**options, "mip_abs_gap": allowance[window.root]})
            for window, submodel in zip(todo, submodels, strict=True)
        ]
        answers = run.workers.map(_solve, tasks, sum(len(window.columns) for window in todo))
        run.deadline.check()
        values, deciding = relaxed.copy(), {}
        for window, answer in zip(todo, answers, strict=True):
            if answer.values is not None:
                values[window.columns] = answer.values
                deciding[window] = np.unique(program.column_node[window.columns[window.decided]])
            elif best[window][0] == np.inf:
                return None
        l_shaped.generate_cuts(
            values, [node for nodes in deciding.values() for node in nodes.tolist()], nudge=attempt < rounds
        )
        rise = master.separate(values, [node for window in deciding for node in window.nodes])
        master.note_use(values)
        again = []
        for window, answer in zip(todo, answers, strict=True):
            if window in deciding:
                # A MIP seeks out the places where the cuts are too low, so its own value flatters it.
                value = answer.objective + rise[deciding[window]].sum()
                if value < best[window][0]:
                    best[window] = value, values[window.columns]
                doubtful = best[window][0] - answer.objective > 3 * allowance[window.root]
                if best[window][0] == np.inf or (doubtful and attempt < rounds - 1 and not run.is_pressed):
                    again.append(window)
        todo = again
    if todo:
        return None
    columns = np.concatenate([np.empty(0, np.int64), *(w.columns[w.decided] for w in windows)])
    return model.fixed(
        columns, np.round(np.concatenate([np.empty(0), *(best[w][1][w.decided] for w in windows)]))
    )


def _priced(l_shaped: LShaped, model: LinearModel, windows: list[_Window]) -> LinearModel:
    """The model with the rows of nodes outside the windows moved into the objective, at their duals."""
    master = l_shaped.master
    duals = master.duals()[0]  # of the rows that the last LP had
    outside = ~np.isin(
        master.row_node[: len(duals)], [-1, *(node for window in windows for node in window.nodes)]
    )
    return replace(model, cost=model.cost - (duals * outside) @ master.rows.matrix[: len(duals)])


def _submodels(
    model: LinearModel, row_node: Ints, values: Floats, windows: list[_Window]
) -> list[LinearModel]:
    """Each window's own model, with all other columns fixed at `values`.

    Rows that span a stage, such as (15) and (16), are shared out: each window keeps what it uses now,
    and gets an equal part of the slack.
    """
    rows, by_column = model.rows, model.rows.matrix.tocsc()
    activity = rows.matrix @ values
    touched = [np.unique(by_column[:, window.columns].indices) for window in windows]
    kept = [
        own[np.isin(row_node[own], [-1, *window.nodes])] for own, window in zip(touched, windows, strict=True)
    ]
    sharers = np.bincount(np.concatenate(kept), minlength=len(rows))
    submodels = []
    for window, own in zip(windows, kept, strict=True):
        columns = window.columns
        matrix = rows.matrix[own][:, columns]
        used = matrix @ values[columns]
        lower, upper = (used + (side - activity)[own] / sharers[own] for side in (rows.lower, rows.upper))
        bounds = model.lower[columns], model.upper[columns]
        submodels.append(LinearModel(model.cost[columns], *bounds, window.whole, Rows(matrix, lower, upper)))
    return submodels


def _solve(model: LinearModel, deadline: Deadline, share: float, options: Options) -> Answer:
    answer = solve_here(model, deadline.share(share), options)
    if answer.verdict == "stopped" and answer.values is None and deadline.remaining < np.inf:
        answer = solve_here(model, deadline, {**options, "mip_max_improving_sols": 1})
    return answer if answer.values is None else replace(answer, values=model.cleaned(answer.values))

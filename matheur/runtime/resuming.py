"""Go on from a checkpoint of any format.

A search resumes in the units in which it was saved, so that its cuts and clusters fit as they are.
Format 1 was written without scaling, and without checks of the solver's answers, and version 1.1.0 let
round-off steer its scaling. Up to 1.6.0, some traces in operational rows were taken at their word. Where
that made a search unsafe, its plan and clusters carry over, and its bound and cuts are proved anew.
So they are for a checkpoint of a problem that was built under a rule which has since been corrected.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from matheur.errors import InputError, warn
from matheur.model.availability import operation_as_read
from matheur.model.coefficients import evaluate
from matheur.model.corrections import earlier_rules
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.program.compile import CompiledProblem, compile_problem
from matheur.program.room import with_room
from matheur.program.tightening import tightened
from matheur.program.units import Units
from matheur.runtime.checkpoint import Checkpoint, Header, read_checkpoint
from matheur.runtime.run import Plan
from matheur.runtime.storage import OperationStore
from matheur.verification.verify import verify

SAFE_RATIO = 1024  # between a saved unit and today's
SAFE_LIMIT = 1e6  # over its row's size


def resumed(
    path: Path, is_of: Callable[[Header], Problem | None], problem: Problem
) -> tuple[Units, Checkpoint]:
    """The units to go on in, and the checkpoint in these units. `is_of` gives the problem that was solved."""
    solved = problem

    def belongs(header: Header) -> bool:
        nonlocal solved
        solved = (found := is_of(header)) or problem
        return found is not None

    saved, units = read_checkpoint(path, belongs), Units.of(problem)
    try:
        if saved.units is not None:
            old = compile_problem(solved, saved.units)
        else:
            saved, old = _of_format_1(saved, solved)
        _require_fit(saved, old)
        is_near = solved is problem and _are_near(old.units, units)
        is_safe = is_near and (saved.version is not None or not _has_traces(problem, old))
    except (KeyError, IndexError, TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}); solve without resuming") from None
    if solved is not problem:
        warn(
            f"{path}: this checkpoint was written under an earlier rule: {earlier_rules(solved)}. Its plan "
            "is tried under today's rule, and the bound is proved anew"
        )
        return units, _corrected(saved, old, solved, problem, units)
    if is_safe and (saved.units is not None or _needed_no_checks(problem, old.units)):
        return old.units, saved
    warn(
        f"{path}: an earlier version could prove false bounds with numbers as far apart as this problem's; "
        "the checkpoint's plan and clusters are kept, and its bound is proved anew"
    )
    return units, _rescaled(saved, old, compile_problem(problem, units))


def _corrected(
    saved: Checkpoint, old: CompiledProblem, solved: Problem, problem: Problem, units: Units
) -> Checkpoint:
    """No bound and no cut. The plan is kept if only its value has changed, and else its levels are."""
    if saved.plan is None:
        return Checkpoint(units, None, -np.inf, {}, None)
    solution = old.solution(saved.plan.values, saved.plan.operation)
    if solved.operation is problem.operation and verify(problem, solution).ok:
        return _rescaled(saved, old, compile_problem(problem, units))
    return Checkpoint(units, None, -np.inf, {}, None, start=solution.levels)


def _of_format_1(saved: Checkpoint, problem: Problem) -> tuple[Checkpoint, CompiledProblem]:
    """The checkpoint with today's columns, and the program in the units that it was written in."""
    functions = _function_scales(problem)
    functions[problem.objective] = saved.unit or functions[problem.objective]
    old = compile_problem(problem, replace(Units.stated(problem), functions=functions))
    if problem.tree.graph_stages and any(row.previous for row in problem.operation.constraints):
        saved = _without_unread_stocks(saved, compile_problem(problem, old.units, unread_stocks=True), old)
    return saved, old


def _require_fit(saved: Checkpoint, program: CompiledProblem) -> None:
    if (plan := saved.plan) is not None:
        shapes = {n: (program.block_of(n).scenarios, program.block_of(n).width) for n in program.operations}
        if plan.values.shape != (program.model.width,) or any(
            plan.operation[n].shape != shapes[n] for n in shapes
        ):
            raise ValueError("its plan does not fit the problem")


def _without_unread_stocks(saved: Checkpoint, then: CompiledProblem, now: CompiledProblem) -> Checkpoint:
    """Format 1 has columns for stocks that no child reads. They bind nothing, so the bound holds."""
    if then.model.width == now.model.width:
        return saved
    _require_fit(saved, then)
    state = dict(saved.state)  # cuts go by their block's digest, so those of a changed block lie unused
    for before, after in ((then, now), (tightened(then), tightened(now))):
        for node in now.operations:
            if (labels := saved.state.get(f"{before.block_of(node).digest}/clusters")) is not None:
                state.setdefault(f"{after.block_of(node).digest}/clusters", labels)
    if (plan := saved.plan) is not None:
        kept = np.isin(list(then.column_names), list(now.column_names))
        plan = Plan(plan.objective, plan.values[kept], plan.operation)
    return replace(saved, state=state, plan=plan)


def _are_near(old: Units, new: Units) -> bool:
    functions = [old.functions[f] / new.functions[f] for f in old.functions]
    ratios = np.concatenate([functions, *(old.arrays()[name] / own for name, own in new.arrays().items())])
    return bool(np.abs(np.log(ratios)).max() <= np.log(SAFE_RATIO))


def _has_traces(problem: Problem, program: CompiledProblem) -> bool:
    is_as_stated = tuple(operation_as_read(problem).constraints) == tuple(problem.operation.constraints)
    return not is_as_stated or with_room(program) != [*program.blocks]


def _needed_no_checks(problem: Problem, units: Units) -> bool:
    sizes = magnitudes(problem)
    steep = any(sizes.prices[f].steepest > sizes.prices[f].ceiling for f in units.functions)
    return not steep and sizes.largest_limit < SAFE_LIMIT


def _rescaled(saved: Checkpoint, old: CompiledProblem, new: CompiledProblem) -> Checkpoint:
    state = {}
    for before, after in zip(
        [*old.blocks, *tightened(old).blocks], [*new.blocks, *tightened(new).blocks], strict=True
    ):
        if (labels := saved.state.get(f"{before.digest}/clusters")) is not None:
            state[f"{after.digest}/clusters"] = labels
    if (plan := saved.plan) is not None:
        operation = OperationStore()
        for node in new.operations:
            columns, ratios = plan.operation[node], old.operation_units(node) / new.operation_units(node)
            operation.put(node, columns * ratios.reshape(columns.shape))
        values = plan.values * old.column_units / new.column_units
        plan = Plan(plan.objective * old.scale / new.scale, values, operation)
    return Checkpoint(new.units, None, -np.inf, state, plan)


def _function_scales(problem: Problem) -> dict[str, float]:
    """The functions' units in format 1. This rule must never change."""
    root = problem.tree.nodes[0].parameters
    seen = problem.scenarios_at(0).seen_from(root)
    operational = [activity.values for activity in problem.operation.activities]
    strategic = [e.values for e in problem.elements] + [e.fixed_charge for e in problem.elements]
    strategic += [e.upkeep for e in problem.elements] + [v.values for v in problem.strategy.variables]
    flows = [activity.values for activity in problem.operation.activities if not activity.integer]
    amounts = [e.values for e in problem.elements if e.type == "continuous"]
    amounts += [v.values for v in problem.strategy.variables if not v.integer]

    def typical(function: str, tables: Sequence[Mapping[str, Any]], default: float) -> float:
        sizes = []
        for coefficient in {values[function] for values in tables if function in values}:
            try:
                sizes.append(np.mean(np.abs(evaluate(coefficient, seen))))
            except KeyError:  # a parameter of later stages only
                continue
        return float(np.median([size for size in sizes if 0 < size < np.inf] or [default]))

    scales = {}
    for function in {problem.objective, *(p.function for p in problem.risk)}:
        most = 1e3 * min(typical(function, kind, np.inf) for kind in (operational, flows, amounts))
        size = typical(function, operational + strategic, 10.0)
        scales[function] = problem.sign(function) * min(size, max(most, size / 1e7)) / 10
    return scales

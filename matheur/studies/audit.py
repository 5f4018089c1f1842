"""Check a saved result as a sceptic would: its plan, its operation and its claims."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from matheur.formats.text import read_text
from matheur.methods.base import Method
from matheur.model.solution import Solution
from matheur.result import Result
from matheur.runtime.progress import relative_gap
from matheur.saved.schema import FILE_NAME
from matheur.solving import any_operation, solve_fixed
from matheur.verification.verify import verify

TOLERANCE = 1e-6  # relative, as the verifier's


def claim_faults(result: Result, folder: Path) -> Iterator[str]:
    """Where `result.json` contradicts itself. A bound can be refuted here, but only a solve proves one."""
    saved: dict[str, Any] = json.loads(read_text(folder / FILE_NAME if folder.is_dir() else folder))
    objective, bound, gap = saved["objective"], saved["bound"], saved.get("gap")
    if bound is not None and _worse(result, bound, objective):
        yield f"the bound, {bound:.10g}, is worse than the plan's objective, {objective:.10g}"
    true_gap = relative_gap(objective, bound)
    if true_gap is None or not isinstance(gap, int | float):
        agrees = true_gap is None and gap is None
    else:
        agrees = abs(gap - true_gap) <= TOLERANCE * max(1, true_gap)
    if not agrees:
        yield f"the gap is given as {json.dumps(gap)}, but objective and bound give {json.dumps(true_gap)}"
    asked = result.settings.get("gap")
    if saved["status"] == "solved" and true_gap is None:
        yield "the status is 'solved', but there is no bound"
    elif (
        saved["status"] == "solved" and isinstance(asked, int | float) and (true_gap or 0) > asked + TOLERANCE
    ):
        yield f"the status is 'solved', but the gap, {true_gap:.6g}, is wider than the {asked:g} asked for"


def solve_again(result: Result, method: Method) -> Result:
    """The best operation of a saved plan."""
    variables = {node: row.dropna().to_dict() for node, row in result.variables.iterrows()}
    plan = {node: row.to_dict() for node, row in result.plan.iterrows()}
    with any_operation():  # the method's gap is what the check allows
        return solve_fixed(result.problem, plan, method, variables)


def value_faults(result: Result, saved: Solution, again: Result) -> Iterator[str]:
    """Where a saved plan and its objective disagree with that plan solved again."""
    if again.solution is None or again.objective is None or (claim := result.objective) is None:
        yield f"with this plan fixed, the problem is {again.status}. {again.reason}".strip()
        return
    # With the saved levels, because a solve rounds those that it is given.
    yield from map(str, verify(result.problem, replace(again.solution, levels=saved.levels)).violations)
    value, allowed = again.objective, max(result.gap or 0, again.gap or 0) * abs(claim)
    if again.bound is not None and _worse(result, again.bound, claim):
        yield f"the objective is given as {claim:.10g}, but this plan gives at best {again.bound:.10g}"
    elif result.bound is not None and _worse(result, result.bound, value):
        yield f"the bound is given as {result.bound:.10g}, but this very plan gives {value:.10g}"
    elif abs(value - claim) > allowed + TOLERANCE * max(1, abs(claim)) and (
        result.gap is not None
        or _worse(result, value, claim)  # without a bound, any operation may be claimed
    ):
        yield f"the objective is given as {claim:.10g}, but this plan gives {value:.10g}"


def _worse(result: Result, first: float, second: float) -> bool:
    sign = result.problem.sign(result.problem.objective)
    return sign * (first - second) > TOLERANCE * max(1, abs(first), abs(second))

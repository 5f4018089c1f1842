"""Warnings about a solution that is valid, but that no real system would follow.

A problem asks for these checks in `metadata["checks"]`, as the ready models do.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import TypeAdapter, ValidationError

from matheur.model.fields import some
from matheur.model.metadata import Opposed, SolutionChecks
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.model.times import time_of
from matheur.verification.rows import TOLERANCE
from matheur.verification.timeline import Timeline

OVERLAP = 1e-4  # of the largest flow: less than this both ways is a solver's noise
_CHECKS = TypeAdapter(SolutionChecks)


def solution_doubts(problem: Problem, solution: Solution) -> list[str]:
    """What a planner should be told about this solution."""
    try:
        checks = _CHECKS.validate_python(problem.metadata.section("checks"))
    except ValidationError:  # metadata is free, and this key may be the user's own
        return []
    return [
        *checks.get("caveats", []),
        *_both_ways(problem, solution, checks.get("opposed", [])),
        *(_outlived(problem, solution) if checks.get("lifetimes") else ()),
    ]


def _both_ways(problem: Problem, solution: Solution, pairs: list[Opposed]) -> Iterator[str]:
    if not pairs or solution.operation is None:
        return
    column = {activity.name: position for position, activity in enumerate(problem.operation.activities)}
    columns = []
    for pair in pairs:
        steps: list[tuple[int, int]] = []
        while (one := f"{pair['forward']}{len(steps)}]") in column and (
            other := f"{pair['backward']}{len(steps)}]"
        ) in column:
            steps.append((column[one], column[other]))
        columns.append(np.array(steps, dtype=int).reshape(-1, 2))
    found: dict[str, tuple[float, str]] = {}
    for node, name in enumerate(problem.tree.names):
        operation, scenarios = solution.operation[node], problem.scenarios_at(node)
        counts = scenarios.probabilities * problem.tree.weight[node] > 0  # else any operation costs nothing
        for pair, own in zip(pairs, columns, strict=True):
            flows = operation[:, :, own] * counts[:, None, None, None]
            both = flows.min(axis=3)
            least = max(TOLERANCE, OVERLAP * flows.max(initial=0), found.get(pair["what"], (0.0,))[0])
            if both.max(initial=0) > least:
                scenario, period, step = map(int, np.unravel_index(both.argmax(), both.shape))
                time = time_of(problem, node, scenario, period, f"{pair['forward']}{step}]")
                found[pair["what"]] = (
                    both.max(),
                    f"node {name!r}, scenario {scenarios.labels[scenario]!r}, {time or f'step {step}'}",
                )
    if found:
        worst = max(found, key=lambda what: found[what][0])
        yield (
            "the operation burns energy in losses by running both ways at once, in "
            f"{', '.join(list(found)[:8])}{', ...' * (len(found) > 8)}: {worst} carries "
            f"{found[worst][0]:.4g} or more each way at {found[worst][1]}. No real one can, so the cost may "
            "be too low; forbid it with the setting one_way = true"
        )


def _outlived(problem: Problem, solution: Solution) -> Iterator[str]:
    tree, timeline = problem.tree, Timeline(problem, solution.levels)
    ends = timeline.start[:, None] + timeline.latency + timeline.lifetime  # the first period without it
    for stage in range(tree.graph_stages + 1, len(tree.periods) + 1):
        periods = tree.periods_of(stage)
        serves = (timeline.start[:, None] + timeline.latency <= periods[0]) & (periods[0] < ends)
        late = (serves & (ends <= periods[-1]) & timeline.expands).any(axis=0)
        if names := [problem.elements[k].name for k in np.flatnonzero(late)]:
            yield (
                f"element(s) {some(names)}: the lifetime of what the plan builds ends inside stage {stage} "
                f"(periods {periods[0]} to {periods[-1]}), yet it serves the whole stage; choose stages that "
                f"start where lifetimes end, or set graph_stages = {stage} to spell its periods out"
            )

"""When each period or step of a scenario begins, so that messages can name a date and hour.

`metadata["times"]` holds this, so it is no part of a fingerprint:

    steps       in a period. A name that ends in ",7]" is of step 7. Absent where periods have no steps.
    sets        by scenario set and then by scenario, or under "" for all of them: the runs of its times.
    hours       where periods are snapshots: by stage, the hours that each stands for, or that all do.

A run is [first time, seconds apart, count], or else one text, for a snapshot that is no date.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from matheur.model.problem import Problem

_STEP = re.compile(r",(\d+)\]['\"]?$")


def as_runs(times: Iterable[Any]) -> list[Any]:
    """Times as the metadata holds them."""
    stamps, runs, first = np.asarray(times, "M8[s]").ravel(), [], 0
    apart = np.append(np.diff(stamps).astype(np.int64), 0)
    for last in np.flatnonzero(np.diff(apart, append=apart[-1] + 1)).tolist():
        if first <= last:
            end = min(last + 2, len(stamps))
            runs.append([str(stamps[first]), int(apart[first]), end - first])
            first = end
    return runs


def step_of(name: str) -> int | None:
    """The step that the name of an activity or a row ends in. It may stand in quotes."""
    return int(match[1]) if (match := _STEP.search(name)) else None


def time_of(problem: Problem, node: int, scenario: int, period: int, name: str = "") -> str | None:
    """When a row or an activity of this `name` takes place, or None if that is not known.

    `scenario` and `period` are positions in the node's set.
    """
    times, own = problem.metadata.section("times"), problem.scenarios_at(node)
    of_set = times.section("sets", str(problem.tree.nodes[node].scenarios))
    steps, step = int(times.number("steps") or 0), step_of(name)
    if steps and (step is None or step >= steps):
        return None
    position = period * steps + (step or 0) if steps else period
    with suppress(TypeError, ValueError, OverflowError):  # metadata is free, and this key may be the user's
        for run in of_set.get(own.labels[scenario]) or of_set.get("") or ():
            if isinstance(run, str):
                if not position:
                    return run
                position -= 1
                continue
            first, seconds, count = run
            if position < count:
                time = datetime.fromisoformat(first) + timedelta(seconds=seconds * position)
                text = time.isoformat(" ", "seconds" if time.second else "minutes")
                # A series repeats from period to period, so its date does not tell which one this is.
                start = problem.tree.periods_of(problem.tree.stage[node])[0]
                return f"{text} of period {start + period}" if steps and own.periods > 1 else text
            position -= count
    return None


def with_scenarios_of(problem: Problem, scenarios: Any, times: Any = None) -> Problem:
    """The problem with other scenarios, and their `times`. The old ones might match by label, and mislead."""
    if "times" not in problem.metadata and times is None:
        return problem.replace(scenarios=scenarios)
    times = {**problem.metadata.section("times"), "sets": {}} if times is None else times
    return problem.replace(scenarios=scenarios, metadata={**problem.metadata, "times": times})

"""Say in the user's own names why a problem is infeasible or unbounded."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from matheur.diagnosis.conflicts import Excerpt, Label
from matheur.diagnosis.farkas_rays import Limit, limits_in
from matheur.diagnosis.suspects import MAX_COLUMNS, Suspects
from matheur.engine.highs import Solver
from matheur.engine.mip import descent
from matheur.model.problem import Problem
from matheur.model.risk import CVaR, RiskProfile
from matheur.model.times import step_of, time_of
from matheur.program.assemble import assemble, column_names
from matheur.program.farkas import FarkasRay
from matheur.program.linear import LinearModel
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline, Stop

SECONDS = 8.0
MAX_NAMED = 8
REMEDY = "`matheur relax`, or `relax_profiles` in Python, finds the least change that can be met"


def diagnose(problem: Problem, program: Program, verdict: str, deadline: Deadline) -> str:
    """The cause of a verdict, or else where to look for it."""
    deadline = Deadline(min(SECONDS, deadline.remaining))
    # The verdict is proved already, and no failure to explain it may take it from the user.
    with suppress(Exception):
        deadline.check()
        if cause := (_unbounded if verdict == "unbounded" else _infeasible)(problem, program, deadline):
            return cause
    if verdict == "unbounded":
        return "the variable was not found; look for one that improves the objective and lacks a bound"
    if limits := _limits(problem):
        labels = listed(dict.fromkeys(profile.label for profile in limits))
        return f"no small conflict was found, so suspect the risk profiles: {labels}; {REMEDY}"
    return "no small conflict was found; `matheur evaluate` lists where a plan of yours cannot be operated"


def refuted(problem: Problem, farkas: FarkasRay) -> str:
    """The demands and limits that a proof of infeasibility rests on."""
    program = farkas.model.program
    families: dict[tuple[str, bool, bool], list[Limit]] = defaultdict(list)
    for limit in limits_in(farkas):
        name = limit.label.name if limit.label.scenario is None else _timed(problem, limit.label)[0]
        families[name, limit.column < 0, limit.column >= program.model.width].append(limit)
    rows, activities, decisions = {}, [], []
    # A cap stands once in a year's proof, and must come before the many limits that stand in every hour.
    for (name, is_row, is_activity), own in sorted(families.items(), key=lambda item: -_prominence(item[1])):
        if is_row:
            rows[name] = [limit.label for limit in own]
        elif is_activity:
            activities.append(repr(name))
        elif program.column_role[own[0].column] == Role.DECISION:
            decisions += [_bound(program, farkas.model, limit.column, limit.is_upper) for limit in own]
    labels = [label for own in rows.values() for label in own]
    where = _place(problem, [label for label in labels if label.scenario is not None] or labels)
    text = f"{listed(rows or ['the constraints'])} cannot hold{' together' * (len(rows) > 1)}"
    text += f" within the bounds of {listed(activities)}" if activities else ""
    text += f", with {listed(decisions)}" if decisions else ""
    is_risk = any(profile.label in name for profile in _limits(problem) for name in rows)
    return _at(where, f"{text}; {REMEDY}" if is_risk else text)


def _prominence(family: list[Limit]) -> float:
    return max(limit.weight for limit in family) / len(family)


def _bound(program: Program, model: LinearModel, column: int, is_upper: bool = True) -> str:
    value = (model.upper if is_upper else model.lower)[column] * program.column_units[column]
    return (
        f"{program.column_names[column]!r} at {'most' if is_upper else 'least'} {value:g} at node "
        f"{program.node_names[program.column_node[column]]!r}"
    )


def _limits(problem: Problem) -> list[RiskProfile]:
    return [profile for profile in problem.risk if not isinstance(profile, CVaR) or profile.limit is not None]


def _infeasible(problem: Problem, program: Program, deadline: Deadline) -> str:
    model = program.model
    for column in np.flatnonzero(model.lower > model.upper).tolist():
        where = _place(problem, [Label("", int(program.column_node[column]))])
        lower, upper = program.column_units[column] * np.array([model.lower[column], model.upper[column]])
        bounds = f"{lower:g} is above its upper bound {upper:g}"
        return _at(where, f"{program.column_names[column]!r} has no value, since its lower bound {bounds}")
    if (excerpt := Suspects(program, deadline).infeasible()) is None:
        return ""
    profiles = _profile_rows(problem, excerpt)
    excerpt = excerpt.without([np.array(rows) for rows in profiles.values()], deadline)
    if needed := _profile_rows(problem, excerpt):
        where = _place(
            problem, [excerpt.labels[row] for rows in needed.values() for row in rows], single=True
        )
        fault = f"the risk profile {listed(needed)} cannot be met"
        if len(needed) > 1:
            fault = f"the risk profiles {listed(needed)} cannot be met together"
        return _at(where, f"{fault}; {REMEDY}")
    limits: list[int] = []
    with suppress(Stop):
        excerpt = excerpt.conflict(deadline)
        limits = excerpt.needed_limits(np.flatnonzero(program.column_role == Role.DECISION), deadline)
    return _described(problem, program, excerpt, limits)


def _profile_rows(problem: Problem, excerpt: Excerpt) -> dict[str, list[int]]:
    """The rows of each profile's label. A block's rows name only the kind of profile and its function."""
    labels: dict[tuple[str, int], list[str]] = defaultdict(list)
    for profile in _limits(problem):
        kind = f"{type(profile).__name__} on {profile.function!r}"
        for node in [-1, *problem.nodes_of(profile).tolist()]:
            for name in (profile.label, f"expected surplus of {profile.label}", kind):
                labels[name, node].append(profile.label)
    rows = defaultdict(list)
    for row, label in enumerate(excerpt.labels):
        if owners := labels.get(label[:2]):
            rows[" with ".join(dict.fromkeys(owners))].append(row)
    return rows


def _described(problem: Problem, program: Program, conflict: Excerpt, limits: list[int]) -> str:
    """The rows of a conflict, the user's own first, and the columns whose upper `limits` are part of it."""
    model, labels = conflict.model, conflict.labels
    named: dict[str, list[Label]] = defaultdict(list)
    for label in sorted(labels, key=lambda label: not label.name.startswith(("operational", "strategic"))):
        named[_timed(problem, label)[0]].append(label)
    where = _place(problem, [label for label in labels if label.scenario is not None] or labels)
    parts = []
    for name, own in named.items():
        apart = [part for part in _place(problem, own) if part not in where]
        parts.append(f"{name} ({', '.join(apart)})" if apart else name)
    text = f"{listed(parts)} cannot hold{' together' * (len(parts) > 1)}"
    if model.integer[model.rows.matrix.indices].any():
        text += " in whole numbers"
    ranges = [_bound(program, model, column) for column in limits]
    return _at(where, f"{text}, with {listed(ranges)}" if ranges else text)


def _unbounded(problem: Problem, program: Program, deadline: Deadline) -> str:
    small = sum(map(program.operation_size, program.operations)) <= MAX_COLUMNS
    if not small:  # a direction that improves on the mean scenario improves on all together
        means = [block.means(np.zeros(block.scenarios, dtype=np.int64)) for block in program.blocks]
        program = replace(program, blocks=means)
    model = assemble(program)
    solver = Solver(model.relaxed(), {"presolve": "off"})
    if solver.solve_lp(deadline) != "unbounded":
        return ""
    if (ray := solver.ray()) is None:  # HiGHS has none for a model without rows
        ray = descent(model, deadline)
    moves = np.abs(ray) > 1e-9 * np.abs(ray).max()
    moves[: program.model.width] &= program.column_role == Role.DECISION
    columns, names = np.flatnonzero(moves), list(column_names(model))
    labels, directions = [], {}
    for column in columns[np.argsort((model.cost * ray)[columns], kind="stable")]:
        name, node, scenario = names[column]
        if not name.startswith(("surplus of ", "value at risk of ")):
            labels.append(Label(name, problem.tree.index[node], scenario if small else None))
            directions[_timed(problem, labels[-1])[0]] = "rise" if ray[column] > 0 else "fall"
    movements = listed(f"{name!r} can {direction}" for name, direction in directions.items())
    where = _place(problem, labels[:1])
    return _at(where, f"{movements} without limit, and the objective improves; add a bound or a constraint")


def _timed(problem: Problem, label: Label) -> tuple[str, int | None]:
    """A name without its period, and that period. Blocks count periods from the start of their stage."""
    periods = problem.tree.periods_of(problem.tree.stage[label.node])
    if match := re.fullmatch(r"(.*) in period (\d+)", label.name, re.DOTALL):
        return match[1], periods[0] + int(match[2]) - 1
    return label.name, None if label.scenario is None else periods[0]


def _place(problem: Problem, labels: list[Label], *, single: bool = False) -> list[str]:
    """The nodes of some rows and, if that is one node, their scenarios and periods. `single` omits lists."""
    nodes = sorted({label.node for label in labels} - {-1})
    places = {"node": [repr(problem.tree.names[node]) for node in nodes]}
    if len(nodes) == 1:
        own = [label for label in labels if label.node >= 0]
        scenarios = sorted({label.scenario for label in own if label.scenario is not None})
        places["scenario"] = [repr(problem.scenarios_at(nodes[0]).labels[s]) for s in scenarios]
        periods = {_timed(problem, label)[1] or 0 for label in own} - {0}
        if not single:
            times = _times(problem, own) if "times" in problem.metadata else []
            places |= {"": times} if times else {"period": list(map(str, sorted(periods)))}
    return [
        f"{kind}{'s' * (len(names) > 1)} {listed(names, 4)}" if kind else listed(names, 4)
        for kind, names in places.items()
        if len(names) == 1 or (names and not single)
    ]


def _times(problem: Problem, labels: list[Label]) -> list[str]:
    """The dates and hours of one node's rows, in order. Of many, only the span."""
    steps = set()
    for label in (label for label in labels if label.scenario is not None):
        name, period = _timed(problem, label)
        start = problem.tree.periods_of(problem.tree.stage[label.node])[0]
        steps.add((label.scenario or 0, (period or start) - start, step_of(name) or 0, name))
    times = [time_of(problem, labels[0].node, s, t, name) for s, t, _, name in sorted(steps)]
    known = list(dict.fromkeys(filter(None, times)))
    return known if len(known) <= 4 else [f"{len(known):,} times from {known[0]} to {known[-1]}"]


def _at(place: list[str], fault: str) -> str:
    return f"{', '.join(place)}: {fault}" if place else fault


def listed(names: Iterable[str], most: int = MAX_NAMED) -> str:
    *others, last = names = list(names)
    if len(names) > most:
        others, last = names[: most - 1], f"{len(names) - most + 1} more"
    return f"{', '.join(others)} and {last}" if others else last

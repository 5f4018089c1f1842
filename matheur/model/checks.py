"""Checks across the parts of a problem: names that must resolve, and parameters that must exist."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from matheur.errors import InputError
from matheur.model.coefficients import Coefficient, Formula, evaluate, parameters_in
from matheur.model.discounting import discounting_faults
from matheur.model.elements import VALUE_FIELDS
from matheur.model.fields import ROUND_OFF, unknown
from matheur.model.statements import Terms, applies_in, row_label
from matheur.model.tree import Tree

if TYPE_CHECKING:
    from matheur.model.problem import Problem

MAX_MESSAGES = 50
Places = dict[Coefficient, str]  # each coefficient that is not a plain number -> where it first stands


def check_problem(problem: "Problem") -> None:
    """Raise one error that lists the faults found."""
    faults = chain(
        _references(problem),
        _precedence(problem),
        _risk(problem),
        discounting_faults(problem),
        _strategic_parameters(problem),
        _operational_parameters(problem),
    )
    if messages := list(islice(faults, MAX_MESSAGES)):
        raise InputError(*dict.fromkeys(messages))


def _resolve(names: Iterable[str], kind: str, known: Collection[str], place: str) -> Iterator[str]:
    return (f"{place}: {unknown(kind, name, known)}" for name in names if name not in known)


def _references(problem: "Problem") -> Iterator[str]:
    stages = range(1, len(problem.tree.periods) + 1)
    elements = dict.fromkeys(element.name for element in problem.elements)
    activities = dict.fromkeys(activity.name for activity in problem.operation.activities)
    visible: dict[int, dict[str, None]] = {0: {}}
    for stage in stages:
        own: dict[str, None] = {}
        for variable in problem.strategy.variables:
            if applies_in(variable, stage):
                if variable.name in own:
                    yield f"variable {variable.name!r} is defined twice in stage {stage}; names must differ"
                own[variable.name] = None
        visible[stage] = visible[stage - 1] | own
    for variable in problem.strategy.variables:
        if any(stage not in stages for stage in variable.stages or ()):
            yield f"variable {variable.name!r}: stages {variable.stages} must lie in 1..{len(stages)}"

    for position, row in enumerate(problem.strategy.constraints):
        place = row_label(row, position)
        row_stages = stages if row.stages is None else row.stages
        first = min(row_stages, default=1)
        if max(row_stages, default=1) not in stages or any(stage >= first for stage in row.ancestors):
            yield f"{place}: its stages must lie in 1..{len(stages)}, and after those of its ancestors"
            continue
        yield from _resolve(row.expected, "function", problem.functions, place)
        for stage, terms in {first: row, **row.ancestors}.items():
            yield from _resolve([*terms.level, *terms.increase], "element", elements, place)
            yield from _resolve(terms.variables, "variable", visible[stage], f"{place} in stage {stage}")

    for activity in problem.operation.activities:
        if (
            not activity.requires.keys() <= elements.keys()
        ):  # spelling out each place takes seconds for a year
            yield from _resolve(activity.requires, "element", elements, f"activity {activity.name!r}")
    for position, constraint in enumerate(problem.operation.constraints):
        place = row_label(constraint, position)
        yield from _resolve([*constraint.activities, *constraint.previous], "activity", activities, place)
        yield from _resolve(constraint.capacity, "element", elements, place)
        yield from _resolve(constraint.variables, "variable", visible[1], f"{place} in stage 1")


def _precedence(problem: "Problem") -> Iterator[str]:
    elements = {element.name: element for element in problem.elements}
    order: TopologicalSorter[str] = TopologicalSorter()
    for rule in problem.precedence:
        place = f"precedence of {rule.before!r} before {rule.after!r}"
        yield from _resolve([rule.before, rule.after], "element", elements, place)
        order.add(rule.after, rule.before)
        if rule.before in elements and (elements[rule.before].type == "binary") != (rule.ratio is None):
            yield f"{place}: give a ratio after a continuous element, and none after a binary one"
    try:
        order.prepare()
    except CycleError as cycle:
        yield f"precedence: {' before '.join(map(repr, cycle.args[1]))} is a cycle; remove one of these"


def _risk(problem: "Problem") -> Iterator[str]:
    stages = len(problem.tree.periods)
    if len(problem.functions) > 1 and not has_values(problem, problem.objective):
        yield f"objective: {unknown('function', problem.objective, problem.functions[1:])}"
    for profile in problem.risk:
        yield from _resolve([profile.function], "function", problem.functions, profile.label)
        if (node := getattr(profile, "node", None)) is not None:
            yield from _resolve([node], "node", problem.tree.index, profile.label)
        if profile.stage is not None and profile.stage > stages:
            yield f"{profile.label}: unknown stage {profile.stage}; the stages are 1..{stages}"


def has_values(problem: "Problem", function: str) -> bool:
    columns: list[Any] = [*problem.operation.activities, *problem.strategy.variables]
    return any(function in column.values for column in columns) or any(
        function in getattr(element, key) for element in problem.elements for key in VALUE_FIELDS
    )


def _note(places: Places, place: str, *values: Coefficient | None) -> None:
    for value in values:
        if value is not None and not isinstance(value, float):
            places.setdefault(value, place)


def _term_values(terms: Terms) -> list[Coefficient]:
    return [*terms.level.values(), *terms.increase.values(), *terms.variables.values()]


def _largest_parameter(problem: "Problem") -> float:
    sizes = [abs(value) for node in problem.tree.nodes for value in node.parameters.values()]
    sizes += [np.nanmax(np.abs(scenarios.values), initial=0) for scenarios in problem.scenarios.values()]
    return float(max([1.0, *sizes]))


def _needs(places: Places, largest: float) -> tuple[dict[str, str], Places]:
    """The parameters that some coefficients use, and the coefficients that may still not be finite."""

    def has_formula(value: Coefficient) -> bool:
        return isinstance(value, Formula) or (isinstance(value, tuple) and any(map(has_formula, value)))

    needed = {name: place for value, place in reversed(places.items()) for name in parameters_in(value)}
    extreme: dict[str, float] = defaultdict(lambda: largest)  # shows which products could overflow
    return needed, {
        c: at for c, at in places.items() if has_formula(c) or not abs(evaluate(c, extreme)) < 1e308
    }


@np.errstate(all="ignore")
def _unusable(needed: Mapping[str, str], formulas: Places, seen: Mapping[str, Any], at: str) -> list[str]:
    missing = [name for name in needed if name not in seen][:MAX_MESSAGES]
    return [f"{needed[name]} {at}: {unknown('parameter', name, seen)}" for name in missing] or [
        f"{place} {at}: a coefficient is not finite; look for a division by 0, a negative logarithm "
        "or an overflow"
        for value, place in formulas.items()
        if not np.isfinite(evaluate(value, seen)).all()
    ]


def _strategic_parameters(problem: "Problem") -> Iterator[str]:
    tree, largest = problem.tree, _largest_parameter(problem)
    for stage in range(1, len(tree.periods) + 1):
        places: Places = {}
        for element in problem.elements:
            keys = [key for key in VALUE_FIELDS if key != "salvage" or stage == len(tree.periods)]
            _note(
                places, f"element {element.name!r}", *(c for k in keys for c in getattr(element, k).values())
            )
        for variable in problem.strategy.variables:
            if applies_in(variable, stage):
                place = f"variable {variable.name!r}"
                _note(places, place, variable.lower, variable.upper, *variable.values.values())
        for position, row in enumerate(problem.strategy.constraints):
            if applies_in(row, stage):
                values = [c for terms in (row, *row.ancestors.values()) for c in _term_values(terms)]
                _note(places, row_label(row, position), row.rhs, *values)
        needed, formulas = _needs(places, largest)
        charges = [(e.name, f, c) for e in problem.elements for f, c in e.fixed_charge.items()]
        for node in (tree.nodes[n] for n in np.flatnonzero(tree.stage == stage).tolist()):
            faults = _unusable(needed, formulas, node.parameters, f"at node {node.name!r}") or [
                f"element {name!r} at node {node.name!r}: fixed_charge on {function!r} is a reward; "
                "it must be a charge or 0"
                for name, function, charge in charges
                if problem.sign(function) * evaluate(charge, node.parameters) < -ROUND_OFF
            ]
            if faults:
                yield from faults
                return  # the other nodes would repeat them


def _period_misfit(tree: Tree, stage: int, given: int) -> str:
    """Why scenarios of `given` periods do not fit the stage, or nothing if they do."""
    if given == (needed := len(tree.operational_periods(stage))):
        return ""
    if stage <= tree.graph_stages:
        kind, remedy = "graph", f"index the table by (scenario, period), with {needed} period(s) each"
    elif given == tree.periods[stage - 1]:
        fitting = next((e for e in range(stage, len(tree.periods)) if tree.periods[e] != given), None)
        kind, remedy = "tree", f"to use every period, set graph_stages={fitting or len(tree.periods)}"
    else:
        kind, remedy = "tree", f"to use every period, give the stage {given} periods and raise graph_stages"
    return (
        f"has {given} period(s), but {kind} stage {stage} needs {needed}; {remedy}, "
        "or give the stage a set of its own"
    )


def _operational_parameters(problem: "Problem") -> Iterator[str]:
    places: Places = {}
    floors: dict[Coefficient | None, str] = {}
    for activity in problem.operation.activities:
        values = (*activity.values.values(), *activity.requires.values())
        for value in (activity.lower, activity.upper, *values):
            if value is not None and type(value) is not float and value not in places:
                places[value] = f"activity {activity.name!r}"
        if activity.requires:
            floors.setdefault(activity.lower, activity.name)
    for position, row in enumerate(problem.operation.constraints):
        terms = (row.activities, row.previous, row.capacity, row.variables)
        _note(places, row_label(row, position), row.rhs, *(c for group in terms for c in group.values()))
    needed, formulas = _needs(places, _largest_parameter(problem))
    blanks = {
        name: np.flatnonzero(np.isnan(scenarios.values).any(axis=(0, 1)))
        for name, scenarios in problem.scenarios.items()
    }

    misfits: set[str | None] = set()
    for position, node in enumerate(problem.tree.nodes):
        scenarios, at = problem.scenarios_at(position), f"at node {node.name!r}"
        if misfit := _period_misfit(problem.tree, int(problem.tree.stage[position]), scenarios.periods):
            if node.scenarios not in misfits:
                yield f"node {node.name!r}: scenario set {node.scenarios!r} {misfit}"
            misfits.add(node.scenarios)
            continue
        faults = []
        for column in blanks[str(node.scenarios)]:
            if (name := scenarios.parameters[column]) in needed and name not in node.parameters:
                scenario, period = np.argwhere(np.isnan(scenarios.values[:, :, column]))[0]
                faults.append(
                    f"{needed[name]} {at}: parameter {name!r} has no value in scenario "
                    f"{scenarios.labels[scenario]!r}, period {period + 1} of set {node.scenarios!r}"
                )
        seen = scenarios.seen_from(node.parameters)
        faults = faults or _unusable(needed, formulas, seen, at)
        faults = faults or [
            f"activity {name!r} {at}: it requires an element, so its lower bound must be at least 0; "
            "limit a two-way flow with `capacity` terms"
            for floor, name in floors.items()
            if floor is None or np.min(evaluate(floor, seen)) < -ROUND_OFF
        ]
        if faults:
            yield from faults
            return

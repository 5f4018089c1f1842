"""A `Problem` from the three parsed files."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from matheur.errors import InputError
from matheur.formats.smps.core import Core, Entry
from matheur.formats.smps.outcomes import AS_WRITTEN, Outcomes
from matheur.formats.smps.periods import Periods
from matheur.model.coefficients import Coefficient, Formula, evaluate, parameters_in
from matheur.model.fields import Floats, Ints, require_distinct
from matheur.model.problem import Problem
from matheur.model.scenarios import Scenarios
from matheur.model.statements import (
    Activity,
    Operation,
    OperationalConstraint,
    Sense,
    StrategicConstraint,
    Strategy,
    Variable,
)
from matheur.model.tree import Node, Tree

Values = dict[Entry, Coefficient]  # a random entry holds its parameter's name


def build_problem(core: Core, periods: Periods, outcomes: Outcomes, name: str) -> Problem:
    values: Values = dict(core.values)
    random: dict[int, dict[str, int]] = defaultdict(dict)  # stage -> parameter -> its place in the outcomes
    require_distinct(map(str, outcomes.entries), "random entry")
    for place, entry in enumerate(outcomes.entries):
        drawn, stage = outcomes.values[:, place], periods.of(entry)
        if (drawn == drawn[0]).all():
            values[entry] = float(drawn[0])
            continue
        _check_random(entry, drawn, outcomes.nodes[:, stage - 1], periods.names[stage - 1])
        values[entry] = str(entry)
        random[stage][str(entry)] = place

    two_stage = len(periods.names) == 2
    variables, activities = [], []
    for column, stage, fields in _columns(core, periods, values):
        if two_stage and stage == 2:
            activities.append(Activity(column, **fields))
        else:
            variables.append(Variable(column, stages=None if two_stage else [stage], **fields))
    strategic, operational = [], []
    for stage, terms, fields in _rows(core, periods, values):
        if two_stage and stage == 2:
            first = {column: c for column, c in terms.items() if periods.columns[column] == 1}
            second = {column: c for column, c in terms.items() if column not in first}
            operational.append(OperationalConstraint(activities=second, variables=first, **fields))
        else:
            stages = None if two_stage else [stage]
            strategic.append(StrategicConstraint(variables=terms, stages=stages, **fields))

    scenarios = None
    if two_stage:
        tree = Tree([Node("root")], [1], probability_tolerance=AS_WRITTEN)
        data = {parameter: outcomes.values[:, place] for parameter, place in random[2].items()}
        chances = outcomes.chances[:, 1]
        scenarios = Scenarios(data, chances, labels=outcomes.labels, probability_tolerance=AS_WRITTEN)
    else:
        tree = _tree(outcomes, random)
    operation, strategy = Operation(activities, operational), Strategy(strategic, variables)
    return Problem(tree, (), scenarios, operation, strategy=strategy, sense=core.sense, name=name)


def _check_random(entry: Entry, drawn: Floats, nodes: Ints, period: str) -> None:
    if np.isinf(drawn).any():
        raise InputError(f"{entry} is infinite in some scenarios only; give it a finite value in all")
    _, first, node = np.unique(nodes, return_index=True, return_inverse=True)
    if (drawn != drawn[first][node]).any():
        raise InputError(
            f"{entry} belongs to period {period!r}, but differs between scenarios that part only later; "
            "move its row or column to a later period, or let the scenarios branch earlier"
        )


def _columns(core: Core, periods: Periods, values: Values) -> Iterator[tuple[str, int, dict[str, Any]]]:
    for column, integer in core.columns.items():
        lower = values.get(Entry("lower", column=column), 0.0)
        upper = values.get(Entry("upper", column=column), math.inf)
        cost = values.get(Entry("cost", column=column))
        fields = {
            "integer": integer,
            "lower": None if lower == -math.inf else lower,
            "upper": None if upper == math.inf else upper,
            "values": {"cost": cost} if cost else {},
        }
        yield column, periods.columns[column], fields
    # The right-hand side of the objective is minus its constant.
    if constant := values.get(Entry("rhs", core.objective)):
        column = "constant"
        while column in core.columns:
            column += "'"
        fields = {"lower": 1.0, "upper": 1.0, "values": {"cost": _folded((-1.0, constant))}}
        yield column, 1 if isinstance(constant, float) else len(periods.names), fields


def _rows(
    core: Core, periods: Periods, values: Values
) -> Iterator[tuple[int, dict[str, Coefficient], dict[str, Any]]]:
    terms: dict[str, dict[str, Coefficient]] = defaultdict(dict)
    for entry, value in values.items():
        if entry.kind == "matrix" and value:
            terms[entry.row][entry.column] = value
    for row, kind in core.rows.items():
        rhs = values.get(Entry("rhs", row), 0.0)
        if kind != "N" and rhs not in (math.inf, -math.inf):
            for suffix, sense, side in _sides(kind, rhs, values.get(Entry("range", row))):
                yield periods.rows[row], terms[row], {"name": row + suffix, "sense": sense, "rhs": side}


def _sides(kind: str, rhs: Coefficient, span: Coefficient | None) -> list[tuple[str, Sense, Coefficient]]:
    """A row's limits. A range reaches down from an L row, up from a G row, and by its sign from an E row."""
    senses: dict[str, Sense] = {"L": "<=", "G": ">=", "E": "=="}
    if span is None:
        return [("", senses[kind], rhs)]
    reach = span if kind == "E" else (-1.0 if kind == "L" else 1.0, Formula("abs", (span,)))
    lower, upper = (_folded(Formula(end, (0.0, reach))) for end in ("min", "max"))
    return [
        (".lower", ">=", _folded(Formula("sum", (rhs, lower)))),
        (".upper", "<=", _folded(Formula("sum", (rhs, upper)))),
    ]


def _folded(value: Coefficient) -> Coefficient:
    return value if any(parameters_in(value)) else float(evaluate(value, {}))


def _tree(outcomes: Outcomes, random: dict[int, dict[str, int]]) -> Tree:
    nodes, names = [Node("root")], {0: "root"}
    stages = outcomes.nodes.shape[1]
    for stage in range(2, stages + 1):
        parents, names = names, {}
        children: dict[str, int] = defaultdict(int)
        places = list(random[stage].values())
        for number, scenario in zip(*np.unique(outcomes.nodes[:, stage - 1], return_index=True), strict=True):
            parent = parents[outcomes.nodes[scenario, stage - 2]]
            children[parent] += 1
            names[number] = f"{parent}.{children[parent]}"
            parameters = dict(zip(random[stage], outcomes.values[scenario, places].tolist(), strict=True))
            nodes.append(Node(names[number], parent, outcomes.chances[scenario, stage - 1], parameters))
    return Tree(nodes, [1] * stages, probability_tolerance=AS_WRITTEN)

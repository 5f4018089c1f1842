"""The limits that a solution reaches: budgets, caps, risk profiles, and the most that may be built."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from matheur.model.coefficients import evaluate, is_zero
from matheur.model.fields import Flags
from matheur.model.problem import Problem
from matheur.model.risk import CVaR
from matheur.model.stand_ins import BUDGET, SPENDING_LIMIT, unlimited
from matheur.model.statements import OperationalConstraint, StrategicConstraint, applies_in, row_label
from matheur.presentation.labels import auxiliary, retirements, standing
from matheur.presentation.reliance.dispatch import Dispatch, NodeDispatch
from matheur.presentation.reliance.penalties import is_ready_model, words_of
from matheur.verification.outcomes import PARTS, Outcomes
from matheur.verification.risk import profile_figures

NEAR = 0.005  # of a limit: a plan within the gap may stop so far short of one that binds
_CAP = re.compile(r"\b(cap|budget|quota)\b")
_POLICY = re.compile(r"policy\[(.*),(min|max)\]", re.DOTALL)
_TOTAL = ", running total"  # of a PyPSA network's sums over snapshots


@dataclass(eq=False)
class Limit:
    """A budget or a cap, and where it binds."""

    label: str
    row: str = ""  # the operational row that states it, if one does
    functions: frozenset[str] = frozenset()  # that it limits
    activities: frozenset[str] = frozenset()  # or that it counts
    binds: dict[int, Flags | None] = field(default_factory=dict)  # by node: in which scenarios, if not in all


def strategic_limits(dispatch: Dispatch, outcomes: Outcomes | None) -> list[Limit]:
    problem, found = dispatch.problem, dict[str, Limit]()
    for position, row in enumerate(problem.strategy.constraints):
        if not _is_limit(dispatch, row) or (row.expected and outcomes is None):
            continue
        policy = _POLICY.fullmatch(row.name)
        label = f"the policy {policy[1]!r}" if policy else row_label(row, position)
        label = "the budget" if row.name == BUDGET else label
        for node in dispatch.nodes:
            if applies_in(row, problem.tree.stage[node]) and _binds(dispatch, outcomes, row, node):
                found.setdefault(label, Limit(label, functions=frozenset(row.expected))).binds[node] = None
    return list(found.values())


def _is_limit(dispatch: Dispatch, row: StrategicConstraint) -> bool:
    """Whether a planner set it to hold the plan back. Other rows are logic, or only serve a formulation."""
    problem = dispatch.problem
    if row.sense != "<=":
        return False
    if is_ready_model(problem):
        return row.name == BUDGET or bool(_POLICY.fullmatch(row.name))
    terms = {**row.level, **row.increase}
    is_count = all(
        c in (1, -1) and problem.elements[dispatch.element[e]].type == "binary" for e, c in terms.items()
    )
    is_choice = bool(terms) and is_count and (row.rhs == 1 or not row.name)
    is_own = row.name == BUDGET or auxiliary(problem, "variables").isdisjoint(row.variables)
    return bool(row.expected) or (is_own and not is_choice and row.rhs != 0)


def _binds(dispatch: Dispatch, outcomes: Outcomes | None, row: StrategicConstraint, node: int) -> bool:
    problem, timeline = dispatch.problem, dispatch.timeline
    parameters, path = problem.tree.nodes[node].parameters, problem.tree.paths[node]
    if row.rhs == SPENDING_LIMIT and BUDGET not in parameters:
        return False
    terms, steps = [], []  # steps: for each further purchase, whether the plan shuns it, and its least price
    for stage, part in {len(path): row, **row.ancestors}.items():
        at = path[stage - 1]
        for values, prices in ((timeline.levels, part.level), (timeline.increases, part.increase)):
            for name, price in prices.items():
                element = problem.elements[column := dispatch.element[name]]
                terms.append((price := evaluate(price, parameters)) * values[at, column])
                if price > 0 and timeline.levels[at, column] < (1 - 1e-6) * element.max_level:
                    steps.append(
                        (
                            not timeline.expands[:, column].any(),
                            price * (element.type == "binary" or element.min_step),
                        )
                    )
        for name, price in part.variables.items():
            terms.append(
                evaluate(price, parameters) * dispatch.variables[at, problem.variable_names.index(name)]
            )
    limit, scale = evaluate(row.rhs, parameters), 0.0
    for function, share in row.expected.items():
        assert outcomes is not None
        column = problem.functions.index(function)
        terms.append(share * outcomes.by_node[node, column, PARTS.index("operation")])
        scale = max(scale, share * outcomes.node_terms[node, column])  # a share's limit is 0
    if row.expected:
        if _counts_idle_hours(problem, row, outcomes, node):
            return False
        return bool(limit - sum(terms) <= NEAR * (abs(limit) or scale))
    # What is left may be too little for anything that comes in whole units.
    left = limit - sum(terms)
    least = min(steps)[1] if steps else 0.0
    return bool((sum(terms) > 0 or steps) and (left <= NEAR * limit or left < least * (1 - 1e-9)))


def _counts_idle_hours(
    problem: Problem, row: StrategicConstraint, outcomes: Outcomes | None, node: int
) -> bool:
    """The 0-1 activities of a limit on lost hours cost nothing, and may be 1 where no load is lost."""
    policies = problem.metadata.records("energy", "policies")
    if outcomes is None or (row.name, "loss_of_load_hours") not in {
        (p.text("row"), p.text("type")) for p in policies
    }:
        return False
    unserved = [function.startswith("unserved") for function in problem.functions]
    return not outcomes.by_node[node, unserved].any()


def risk_limits(problem: Problem, outcomes: Outcomes) -> list[Limit]:
    found: dict[str, Limit] = {}
    for figure in profile_figures(problem, outcomes):
        profile, limit = figure.profile, figure.limit
        if limit is None or (figure.name == "probability" and limit in (0, 1)):
            continue
        value = figure.value
        if limit == 0 and not isinstance(profile, CVaR):  # no surplus at all: the threshold is the limit
            seen = (
                outcomes.over_paths(problem, profile.function, profile.stage or 0)
                if figure.node is None
                else outcomes.over_scenarios(problem, profile.function, figure.node)
            )
            sign = problem.sign(profile.function)
            value, limit = sign * (sign * seen.values).max(), profile.threshold
        if abs(value - limit) <= NEAR * abs(limit) < np.inf:
            label = f"the risk profile {profile.label}"
            own = found.setdefault(label, Limit(label, functions=frozenset([profile.function])))
            nodes = problem.nodes_of(profile) if figure.node is None else [figure.node]
            paths = (problem.tree.paths[node] if figure.node is None else [node] for node in nodes)
            own.binds |= {int(node): None for path in paths for node in path if problem.tree.weight[node]}
    return [limit for limit in found.values() if limit.binds]


def operational_caps(dispatch: Dispatch) -> list[tuple[Limit, OperationalConstraint]]:
    """The caps that each scenario must keep, as rows. `note_where_binding` tells where they bind."""
    problem, caps = dispatch.problem, []
    if is_ready_model(problem):
        return []
    rows = problem.operation.constraints
    totals = {row.name: row for row in rows if row.name.endswith(_TOTAL) and row.name in dispatch.column}
    bounded = (dispatch.activities[dispatch.column[name]] for name in totals)
    implied = [
        OperationalConstraint(
            name=a.name.removesuffix(_TOTAL), activities={a.name: 1}, sense="<=", rhs=a.upper
        )
        for a in bounded
        if a.upper is not None
    ]
    for row in (*rows, *implied):
        total = totals.get(row.name + _TOTAL)
        if row.sense != "<=" or row.capacity or row.previous or row.variables:
            continue
        if (
            total
            or row.name.startswith("GlobalConstraint ")
            or _CAP.search(words_of(row.name.partition("[")[0]))
        ):
            caps.append(
                (
                    Limit(f"the cap {row.name!r}", row.name, activities=frozenset((total or row).activities)),
                    row,
                )
            )
    return caps


def note_where_binding(limit: Limit, row: OperationalConstraint, own: NodeDispatch) -> None:
    applies = np.any([own(c) != 0 for c in row.activities.values()], axis=0)
    is_tight = applies & (own.room(row) <= NEAR * np.abs(own(row.rhs)) + 1e-9)
    if (scenarios := is_tight.any(axis=1) & (own.scenarios.probabilities > 0)).any():
        limit.binds[own.node] = scenarios


def elements_at_limits(dispatch: Dispatch) -> Iterator[tuple[int, float, float, Flags, bool]]:
    """For each: its position, what is built, the most, at which nodes, and whether that is its max_step.

    A choice of all or nothing has no limit to reach, nor has what the plan must build or gets for nothing.
    """
    problem, timeline = dispatch.problem, dispatch.timeline
    retired = retirements(problem)
    forced = {
        name: row.rhs
        for row in problem.strategy.constraints
        if row.sense != "<=" and isinstance(row.rhs, float) and list(row.level.values()) == [1]
        for name in row.level
    }
    is_open, there = unlimited(problem), standing(problem)
    for k, element in enumerate(problem.elements):
        size, most = element.capacity_per_level, element.max_level
        least = max(forced.get(element.name, 0.0), there[k] / (size or 1), element.min_step)
        is_priced = not all(
            is_zero(v.get(problem.objective, 0.0))
            for v in (element.values, element.upkeep, element.fixed_charge)
        )
        if (
            element.name in retired
            or not is_priced
            or most <= least
            or (element.type == "binary" and most < 2)
        ):
            continue
        limits = [] if is_open[k] else [(timeline.levels[:, k], most, False)]
        if element.min_step < element.max_increase < most:
            limits.append((timeline.increases[:, k], element.max_increase, True))
        for built, limit, is_step in limits:
            if (nodes := (built >= (1 - NEAR) * limit) & (problem.tree.weight > 0)).any():
                yield k, size * built[nodes].max(), size * limit, nodes, is_step
                break

"""What a plan leans on, in a few sentences: the penalties that it pays, and the limits that it reaches."""

from collections.abc import Collection, Iterator

import numpy as np

from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.model.times import time_of
from matheur.presentation.labels import element_units
from matheur.presentation.layout import amount, listed, percent
from matheur.presentation.reliance.dispatch import Dispatch, NodeDispatch
from matheur.presentation.reliance.limits import (
    Limit,
    elements_at_limits,
    note_where_binding,
    operational_caps,
    risk_limits,
    strategic_limits,
)
from matheur.presentation.reliance.penalties import Penalty, penalties_of
from matheur.verification.outcomes import Outcomes
from matheur.verification.verify import verify

MAX_PENALTIES, MAX_NAMED = 3, 3
TRACED = 12  # of the places at a node where a penalty is paid, spread evenly
DIGITS = 4


def leans_on(problem: Problem, solution: Solution, outcomes: Outcomes | None = None) -> list[str]:
    """Sentences, the gravest first, and none for a plan that pays no penalty and reaches no limit.

    Without a stored operation, they cannot tell of penalties. `outcomes` save verifying the solution again.
    """
    if outcomes is None and solution.operation is not None:
        outcomes = verify(problem, solution).outcomes
    total = 0.0 if outcomes is None else float(problem.tree.weight @ outcomes.by_node[:, 0].sum(axis=1))
    dispatch = Dispatch(problem, solution, total)
    penalties, caps = penalties_of(dispatch), operational_caps(dispatch)
    limits = strategic_limits(dispatch, outcomes) + [limit for limit, _ in caps]
    limits += [] if outcomes is None else risk_limits(problem, outcomes)
    causes: dict[Penalty, dict[int, Limit]] = {penalty: {} for penalty in penalties}
    for own in dispatch.by_node() if penalties or caps else ():
        for limit, row in caps:
            note_where_binding(limit, row, own)
        for penalty in penalties:
            if (places := penalty.take(own)) and (cause := _cause(own, places, limits, penalties)):
                causes[penalty][own.node] = cause

    paid = [penalty for penalty in penalties if penalty.peak[0] > 0]
    paid.sort(key=lambda penalty: (not causes[penalty], -abs(penalty.cost)))
    sentences = [_paid(problem, penalty, causes[penalty], total) for penalty in paid[:MAX_PENALTIES]]
    if rest := paid[MAX_PENALTIES:]:
        sentences.append(f"It also leans on {listed([penalty.action for penalty in rest], MAX_NAMED)}.")
    if elements := list(_elements(dispatch)):
        sentences.append(f"The plan builds all that it may of {listed(elements, MAX_NAMED)}.")
    said = {limit for penalty in paid[:MAX_PENALTIES] for limit in causes[penalty].values()}
    if binding := [f"{o.label}{_at(problem, o.binds)}" for o in limits if o.binds and o not in said]:
        sentences.append(f"The plan is at the limit of {listed(binding, MAX_NAMED)}.")
    return sentences


def _cause(
    own: NodeDispatch, places: list[tuple[str, int, int]], limits: list[Limit], penalties: list[Penalty]
) -> Limit | None:
    """A cap that binds here, and keeps something idle that could take a penalty's place."""
    activities = own.whole.activities
    others = {activities[column].name for penalty in penalties for column in penalty.columns}
    for limit in (limit for limit in limits if own.node in limit.binds):
        functions, scenarios = limit.functions - {own.whole.problem.objective}, limit.binds[own.node]
        capped = {a.name for a in activities if not functions.isdisjoint(a.values)} | limit.activities
        inside = [place for place in places if scenarios is None or scenarios[place[1]]]
        if capped.isdisjoint(others) and capped:  # a limit on the penalty itself does not cause it
            for name, scenario, period in inside[:: 1 + len(inside) // TRACED]:
                if own.has_substitute(name, (scenario, period), capped, limit.row):
                    return limit
    return None


def _paid(problem: Problem, penalty: Penalty, causes: dict[int, Limit], total: float) -> str:
    size = amount(sum(penalty.amounts.values()), penalty.unit, DIGITS)
    text = f"The plan leans on {penalty.action}: {size}"
    if causes:
        caps = listed(list(dict.fromkeys(limit.label for limit in causes.values())), MAX_NAMED)
        part = amount(sum(penalty.amounts[node] for node in causes), penalty.unit, DIGITS)
        means = penalty.action if not penalty.action.startswith("the ") else f"paying {penalty.action}"
        text = f"The plan meets {caps} by {means}: {size if part == size else f'{part} out of {size}'}"
    text += ", expected over the horizon"
    if problem.sense == "minimize" and 0 < 1e-5 * total <= penalty.cost <= total * (1 + 1e-9):
        text += f", for {percent(penalty.cost / total)} of its {problem.objective}"
    _, node, scenario, period, activity = penalty.peak
    scenarios = problem.scenarios_at(node)
    place = [f"node {problem.tree.names[node]!r}"] * (len(problem.tree.nodes) > 1)
    place += [f"scenario {scenarios.labels[scenario]!r}"] * (len(scenarios) > 1)
    place += filter(None, [time_of(problem, node, scenario, period, activity)])
    return f"{text}. The worst is at {', '.join(place)}." if place else f"{text}."


def _elements(dispatch: Dispatch) -> Iterator[str]:
    problem = dispatch.problem
    units = element_units(problem)
    for k, built, most, nodes, is_step in elements_at_limits(dispatch):
        sizes = " of ".join(dict.fromkeys(amount(size, "", DIGITS) for size in (built, most)))
        where = _at(problem, np.flatnonzero(nodes).tolist())
        sizes = f"{sizes} {units[k]}".rstrip() + " in one step" * is_step
        yield f"{problem.elements[k].name!r} ({sizes}{where})"


def _at(problem: Problem, nodes: Collection[int]) -> str:
    names = problem.tree.names
    if len(names) == 1:
        return ""
    if len(nodes) == 1:
        return f" at node {names[min(nodes)]!r}"
    return " at every node" if len(nodes) == len(names) else f" at {len(nodes):,} nodes"

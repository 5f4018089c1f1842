"""Warnings about a problem that is valid, but is probably not the one that was meant."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import SequenceMatcher
from typing import TYPE_CHECKING, Any

import numpy as np

from matheur.errors import warn
from matheur.model.checks import has_values
from matheur.model.discounting import discounted_quantities
from matheur.model.elements import as_credited
from matheur.model.fields import some
from matheur.model.risk import CVaR
from matheur.model.statements import Activity, Variable
from matheur.model.tree import Unstated

if TYPE_CHECKING:
    from matheur.model.problem import Problem

_SILENCED: ContextVar[frozenset[str] | None] = ContextVar("silenced", default=frozenset())  # None is all


@contextmanager
def silenced(messages: Iterable[str] | None = None) -> Iterator[None]:
    """Problems that are built within raise none of these doubts, by default none at all."""
    outer = _SILENCED.get()
    token = _SILENCED.set(None if messages is None or outer is None else outer.union(messages))
    try:
        yield
    finally:
        _SILENCED.reset(token)


def warn_of_doubts(problem: "Problem", operation_rule: bool, strategy_rule: bool) -> None:
    if (known := _SILENCED.get()) is not None:
        for message in doubts(problem, operation_rule, strategy_rule):
            if message not in known:
                warn(message)


def doubts(problem: "Problem", operation_rule: bool = False, strategy_rule: bool = False) -> Iterator[str]:
    """The flags say which parts were traced from Pyomo rules, where further slips are easy."""
    yield from _objective(problem)
    yield from _hidden_parameters(problem)
    yield from _latencies(problem)
    yield from _retirements(problem)
    yield from _single_paths(problem)
    elements = map(as_credited, problem.elements)
    if twice := [e.name for e in elements if e.salvage.keys() & e.salvage_at_cost.keys()]:
        yield f"element(s) {some(twice)}: both salvage and salvage_at_cost are credited; you may mean one"
    yield from discounted_quantities(problem)
    operation, strategy = problem.operation, problem.strategy
    if operation_rule:
        yield from _stock(problem)
        used = [name for row in operation.constraints for name in (*row.activities, *row.previous)]
        yield from _loose("operation", operation.activities, operation.constraints, used)
    if strategy_rule:
        terms: list[Any] = [*operation.constraints, *strategy.constraints]
        terms += [ancestor for row in strategy.constraints for ancestor in row.ancestors.values()]
        used = [name for own in terms for name in own.variables]
        yield from _loose("strategy", strategy.variables, strategy.constraints, used)


def _objective(problem: "Problem") -> Iterator[str]:
    objective, limited = problem.objective, {profile.function for profile in problem.risk}
    if not has_values(problem, objective):
        yield (
            f"nothing has a value in the objective {objective!r}, so any feasible plan is optimal; "
            "give elements `values`, or return the objective from the rule"
        )
    for name in problem.functions[1:]:
        likeness = SequenceMatcher(None, name.strip().casefold(), objective.casefold()).ratio()
        if likeness >= 0.85 and name not in limited:
            yield (
                f"function {name!r} is only reported, and is no part of the objective {objective!r}; "
                f"write {objective!r} if you meant that, or else choose a name less like it"
            )


def _hidden_parameters(problem: "Problem") -> Iterator[str]:
    nodes = problem.tree.nodes
    # A blank in a scenario lets the node's value through.
    filled = {
        name: {p for column, p in enumerate(s.parameters) if not np.isnan(s.values[:, :, column]).any()}
        for name, s in problem.scenarios.items()
    }
    everywhere = set.intersection(*(filled[name] for name in {str(node.scenarios) for node in nodes}))
    for name in sorted(everywhere & {name for node in nodes for name in node.parameters}):
        if len({node.parameters[name] for node in nodes if name in node.parameters}) > 1:
            yield (
                f"parameter {name!r} varies between nodes, but operation sees the scenarios' {name!r} in its "
                "place at every node; rename one of the two, and multiply them if both should count"
            )


def _latencies(problem: "Problem") -> Iterator[str]:
    tree = problem.tree
    last = tree.operational_periods(len(tree.periods))[-1]
    if late := [e.name for e in problem.elements if e.latency >= last and e.max_level]:
        why = (
            "" if last == sum(tree.periods) else ", because a tree stage has the capacity of its first period"
        )
        yield (
            f"element(s) {some(late)}: nothing built comes into service within the horizon of "
            f"{sum(tree.periods)} period(s); latency counts periods, and must be at most {last - 1}{why}"
        )


def _retirements(problem: "Problem") -> Iterator[str]:
    tree = problem.tree
    for stage in range(tree.graph_stages + 1, len(tree.periods) + 1):
        periods = tree.periods_of(stage)
        if late := [e for e in problem.elements if e.existing and (e.retirement or 0) in periods[1:]]:
            yield (
                f"element(s) {some([e.name for e in late])}: the retirement falls inside stage {stage} "
                f"(periods {periods[0]} to {periods[-1]}), so the existing capacity serves the whole stage, "
                f"which has the capacity of its first period; start a stage at period {late[0].retirement}, "
                f"or set graph_stages = {stage} to spell its periods out"
            )


def _single_paths(problem: "Problem") -> Iterator[str]:
    for profile in problem.risk:
        if isinstance(profile, CVaR) and profile.over == "paths" and len(problem.nodes_of(profile)) == 1:
            yield (
                f"{profile.label}: it is taken over paths, and this stage has only one, so it is the plain "
                'expected value and sees no risk; for the worst scenarios, give over="scenarios"'
            )


def _stock(problem: "Problem") -> Iterator[str]:
    tree, rows = problem.tree, problem.operation.constraints
    if isinstance(tree.graph_stages, Unstated) and sum(tree.periods) > 1 and any(r.previous for r in rows):
        yield (
            "operation rule: previous() carries nothing from period to period without graph stages: it is "
            "the initial value in every period of stage 1, and 0 later. Give the tree "
            f"graph_stages={len(tree.periods)}, or graph_stages=0 if you mean this"
        )


def _loose(
    rule: str, columns: Sequence[Activity | Variable], rows: Sequence[Any], used: Iterable[str]
) -> Iterator[str]:
    """Variables that nothing ties to the data, as when a constraint was not put on the block."""

    def family(name: str) -> str:  # some members of an indexed variable are often left over
        return re.sub(r"\[.*?\]", "", name)

    tied = set(map(family, set(used)))
    for column in columns:
        bounds = [bound for bound in (column.lower, column.upper) if bound is not None]
        if not all(isinstance(b, float) for b in bounds) or (bounds and column.lower == column.upper):
            tied.add(family(column.name))
    # Tracing adds rows of its own, for offsets and for bounds that hold a capacity.
    names = {column.name for column in columns}
    stated = any(row.name not in names and row.name.rpartition(".")[0] not in names for row in rows)
    suspects = dict.fromkeys(family(column.name) for column in columns if column.values or not stated)
    if loose := [name for name in suspects if name not in tied]:
        yield (
            f"{rule} rule: no constraint holds the variable(s) {some(loose)}; a constraint counts only "
            "once it is put on the block, as in m.balance = pyo.Constraint(expr=...)"
        )

"""The prices of buses and of global constraints, in the units of a network that stands alone."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from matheur.domains.pypsa.assets import NetworkData
from matheur.domains.pypsa.nodes import snapshots_at
from matheur.errors import SolverError, warn
from matheur.model.fields import Flags, Floats
from matheur.model.problem import Problem
from matheur.presentation.labels import stage_starts
from matheur.result import FIXED, Result
from matheur.sensitivity.long_run import RowDuals, long_run_duals

NEAR = 0.05  # the widest gap at which prices about fit the plan
_TOTAL = ", running total"
_DUALS: "WeakKeyDictionary[Result, RowDuals]" = WeakKeyDictionary()  # one solve serves all nodes


class Prices(NamedTuple):
    """Given the node and the scenario, and undiscounted. NaN where these have no weight."""

    buses: dict[str, Floats]  # scenario x snapshot
    limits: dict[str, Floats]  # by scenario: what the cost gains with a unit more of `constant`


def is_priced(result: Result) -> bool:
    """Whether its prices have been solved for."""
    return result in _DUALS


def prices_at(result: Result, data: NetworkData, node: int) -> Prices:
    """`data` is of the whole network that was solved."""
    problem, tree = result.problem, result.problem.tree
    if not data.periods and "stage_lengths" not in problem.metadata:
        raise SolverError("this problem's file is too old to give its stages' lengths; state it again")
    names = _priced_rows(problem, data)
    if result not in _DUALS:
        n_jobs, held = result.settings.get("n_jobs"), bool(result.settings.get(FIXED))
        if not held and (result.gap is None or result.gap > NEAR):
            warn("the plan may be far from the optimum, whose prices these are; solve to a smaller gap")
        _DUALS[result] = long_run_duals(
            _with_free_totals(problem, names[1]), result._solution(), names, n_jobs, held
        )
    strategic, operational = _DUALS[result].strategic, _DUALS[result].operational[node]
    stage, own = tree.stage[node], snapshots_at(data, tree, node)
    years = 1.0
    if not data.periods:
        years = np.diff(stage_starts(problem))[stage - 1] * tree.discount[tree.periods_of(stage)[0] - 1]
    chances = problem.scenarios_at(node).probabilities
    by_row = _over(operational, (tree.weight[node] * years * chances)[:, None, None])
    rows = dict(zip(names[1], np.moveaxis(by_row, 2, 0), strict=True))
    hours = np.broadcast_to(data.horizon_weights("objective", "objective"), data.first.shape)[:, own]
    buses = {
        bus.name: _over(rows[bus.named("balance")], hours)
        for bus in data.assets("Bus")
        if bus.named("balance") in rows
    }

    # A limit on capacity over investment periods is stated in one stage, and binds each path through it.
    related = [k for k, path in enumerate(tree.paths) if node in path or k in tree.paths[node]]
    related = related if data.periods else [node]
    weights = years * np.maximum(tree.weight[related], tree.weight[node])
    on_plan = dict(zip(names[0], _over(strategic[related], weights[:, None]).sum(axis=0), strict=True))
    limits = {}
    for rule, listed in _rows_by_limit(data, [*on_plan, *rows]).items():
        within, mu = holds_in(data, rule)[data.period_of[0, own]], np.zeros(len(chances))
        for name in listed:
            if name in on_plan:
                mu += on_plan[name]
            elif not name.endswith(_TOTAL):
                mu += rows[name].sum(axis=1)
            elif within.any():  # it prices one snapshot's part, which only the limits from there on see
                parts = rows[name][:, within]
                mu -= parts[range(len(parts)), np.abs(parts).argmax(axis=1)]
        limits[rule] = mu + 0.0
    return Prices(buses, limits)


def holds_in(data: NetworkData, limit: str) -> Flags:
    """The investment periods of a global constraint."""
    years = [
        rule.common("investment_period") for rule in data.assets("GlobalConstraint") if rule.name == limit
    ]
    periods = np.array(data.periods or [0])
    return np.isin(periods, years) | np.isnan(years).all()


def _priced_rows(problem: Problem, data: NetworkData) -> tuple[list[str], list[str]]:
    """The names of the strategic and of the operational ones."""
    balances = {bus.named("balance") for bus in data.assets("Bus")}

    def priced(rows: Iterable[Any]) -> list[str]:
        names = dict.fromkeys(row.name for row in rows)
        limits = {name for listed in _rows_by_limit(data, names).values() for name in listed}
        return [name for name in names if name in balances or name in limits]

    return priced(problem.strategy.constraints), priced(problem.operation.constraints)


def _with_free_totals(problem: Problem, rows: list[str]) -> Problem:
    """A running total's bound at 0 says nothing new, and its dual would pass for the limit's."""
    if not (totals := {name for name in rows if name.endswith(_TOTAL)}):
        return problem
    activities = [replace(a, lower=None) if a.name in totals else a for a in problem.operation.activities]
    return problem.replace(operation=replace(problem.operation, activities=activities))


def _rows_by_limit(data: NetworkData, names: Collection[str]) -> dict[str, list[str]]:
    """The rows that price each global constraint: its running totals, or else the limit itself.

    `extra_functionality` may have stated constraints that the network does not list.
    """
    rows: dict[str, list[str]] = {rule.name: [] for rule in data.assets("GlobalConstraint")}
    listed = [re.escape(name) for name in sorted(rows, key=len, reverse=True)]
    pattern = re.compile(
        rf"GlobalConstraint ({'|'.join([*listed, '.*?'])})( on Store .*|\[.*\])?({_TOTAL})?", re.S
    )
    for name in names:
        if (found := pattern.fullmatch(name)) and name + _TOTAL not in names:
            rows.setdefault(found[1], []).append(name)
    return rows


def _over(values: Floats, weights: Floats) -> Floats:
    return values / np.where(weights > 0, weights, np.nan) + 0.0

"""The prices of buses and of global constraints, in the units of a network that stands alone."""

import re
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from matheur.domains.pypsa.assets import Asset, NetworkData
from matheur.domains.pypsa.nodes import snapshots_at
from matheur.errors import SolverError, warn
from matheur.model.fields import Floats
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
    for rule in data.assets("GlobalConstraint"):
        year = rule.common("investment_period")
        within = np.isnan(year) | (np.array(data.periods or [0])[data.period_of[0, own]] == year)
        mu = np.zeros(len(chances)) + sum(on_plan[name] for name in _rows_of(rule, list(on_plan)))
        for name in _rows_of(rule, list(rows)) if within.any() else ():
            # A running total's row prices one snapshot's part, which all later bounds on it hold back.
            mu += -rows[name][:, within].max(axis=1) if name.endswith(_TOTAL) else rows[name].sum(axis=1)
        limits[rule.name] = mu + 0.0
    return Prices(buses, limits)


def _priced_rows(problem: Problem, data: NetworkData) -> tuple[list[str], list[str]]:
    """The names of the strategic and of the operational ones."""
    strategic = list(dict.fromkeys(row.name for row in problem.strategy.constraints))
    operational = list(dict.fromkeys(row.name for row in problem.operation.constraints))
    balances, rules = {bus.named("balance") for bus in data.assets("Bus")}, data.assets("GlobalConstraint")
    on_plan, on_operation = (
        [name for rule in rules for name in _rows_of(rule, names)] for names in (strategic, operational)
    )
    return on_plan, [name for name in operational if name in balances] + on_operation


def _with_free_totals(problem: Problem, rows: list[str]) -> Problem:
    """A running total's bound at 0 says nothing new, and its dual would pass for the limit's."""
    if not (totals := {name for name in rows if name.endswith(_TOTAL)}):
        return problem
    activities = [replace(a, lower=None) if a.name in totals else a for a in problem.operation.activities]
    return problem.replace(operation=replace(problem.operation, activities=activities))


def _rows_of(rule: Asset, names: list[str]) -> list[str]:
    """The rows that price a global constraint: each running total, or else the limit itself."""
    own = re.compile(rf"{re.escape(rule.label)}( on Store .*|\[.*\])?({_TOTAL})?", re.DOTALL)
    others = tuple(r.label for r in rule.data.assets(rule.component) if len(r.label) > len(rule.label))
    found = [name for name in names if own.fullmatch(name) and not name.startswith(others)]
    return [name for name in found if name + _TOTAL not in found]


def _over(values: Floats, weights: Floats) -> Floats:
    return values / np.where(weights > 0, weights, np.nan) + 0.0

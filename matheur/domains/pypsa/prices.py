"""The prices of buses and of global constraints, in the units of a network that stands alone."""

import re
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from matheur.domains.pypsa.assets import Asset, NetworkData
from matheur.domains.pypsa.nodes import snapshots_at
from matheur.errors import SolverError
from matheur.model.fields import Floats
from matheur.presentation.labels import stage_starts
from matheur.result import FIXED, Result
from matheur.sensitivity.long_run import LongRunDuals

_TOTAL = ", running total"
_DUALS: "WeakKeyDictionary[Result, LongRunDuals]" = WeakKeyDictionary()  # one solve serves all nodes


class Prices(NamedTuple):
    """Given the node and the scenario, and undiscounted. NaN where these have no weight."""

    buses: dict[str, Floats]  # scenario x snapshot
    limits: dict[str, Floats]  # by scenario: what the cost gains with a unit more of `constant`


def is_priced(result: Result) -> bool:
    """Whether all nodes' prices have been solved for."""
    return result in _DUALS and _DUALS[result].is_solved


def prices_at(result: Result, data: NetworkData, node: int) -> Prices:
    """`data` is of the whole network that was solved."""
    problem, tree = result.problem, result.problem.tree
    if not data.periods and "stage_lengths" not in problem.metadata:
        raise SolverError("this problem's file is too old to give its stages' lengths; state it again")
    duals = _DUALS.get(result) or _duals(result, data)
    strategic, operational = duals.at(node)
    _DUALS[result] = duals
    stage, own = tree.stage[node], snapshots_at(data, tree, node)
    years = 1.0
    if not data.periods:
        years = np.diff(stage_starts(problem))[stage - 1] * tree.discount[tree.periods_of(stage)[0] - 1]
    chances = problem.scenarios_at(node).probabilities
    by_row = _over(operational, (tree.weight[node] * years * chances)[:, None, None])
    rows = dict(zip(duals.rows[1], np.moveaxis(by_row, 2, 0), strict=True))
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
    on_plan = dict(zip(duals.rows[0], _over(strategic[related], weights[:, None]).sum(axis=0), strict=True))
    limits = {}
    for rule in data.assets("GlobalConstraint"):
        year = rule.common("investment_period")
        within = np.isnan(year) | (np.array(data.periods or [0])[data.period_of[0, own]] == year)
        mu = np.zeros(len(chances)) + sum(on_plan[name] for name in _rows_of(rule, list(on_plan)))
        for name in _rows_of(rule, list(rows)) if within.any() else ():
            # A running total's row prices one snapshot's part. Its bound at 0 can only lower that price.
            mu += -rows[name][:, within].max(axis=1) if name.endswith(_TOTAL) else rows[name].sum(axis=1)
        limits[rule.name] = mu + 0.0
    return Prices(buses, limits)


def _duals(result: Result, data: NetworkData) -> LongRunDuals:
    problem, rules = result.problem, data.assets("GlobalConstraint")
    strategic = list(dict.fromkeys(row.name for row in problem.strategy.constraints))
    operational = list(dict.fromkeys(row.name for row in problem.operation.constraints))
    balances = {bus.named("balance") for bus in data.assets("Bus")}
    return LongRunDuals(
        problem,
        result._solution(),
        [name for rule in rules for name in _rows_of(rule, strategic)],
        [
            *(name for name in operational if name in balances),
            *(name for rule in rules for name in _rows_of(rule, operational)),
        ],
        result.settings.get("n_jobs"),
        held=bool(result.settings.get(FIXED)),
    )


def _rows_of(rule: Asset, names: list[str]) -> list[str]:
    """The rows that price a global constraint: each running total, or else the limit itself."""
    own = re.compile(rf"{re.escape(rule.label)}( on Store .*|\[.*\])?({_TOTAL})?", re.DOTALL)
    others = tuple(r.label for r in rule.data.assets(rule.component) if len(r.label) > len(rule.label))
    found = [name for name in names if own.fullmatch(name) and not name.startswith(others)]
    return [name for name in found if name + _TOTAL not in found]


def _over(values: Floats, weights: Floats) -> Floats:
    return values / np.where(weights > 0, weights, np.nan) + 0.0

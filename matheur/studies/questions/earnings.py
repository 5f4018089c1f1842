"""Who earns what? Each asset's revenue at the plan's prices, against its costs."""

import time
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matheur.analysis import Analysis, digest_of
from matheur.errors import InputError
from matheur.model.doubts import silenced
from matheur.model.elements import VALUE_FIELDS
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.presentation.exhibit import Exhibit, Scale, Stretch, chart
from matheur.presentation.labels import unit_of
from matheur.presentation.layout import amount
from matheur.result import Result
from matheur.sensitivity import Duals
from matheur.studies.questions.assets import Part, assets_of, markets, terms_of
from matheur.studies.questions.inquiry import checked
from matheur.studies.questions.tracking import tracked
from matheur.verification.outcomes import PARTS
from matheur.verification.rows import Row, Rows
from matheur.verification.timeline import Timeline, variables_seen
from matheur.verification.verify import verify

MONEY = ["revenue", "purchases", "operating_cost", "allowances", "fixed_cost", "margin"]
OPERATION = PARTS.index("operation")
NOISE = 1e-6  # of an asset's largest sum


def earnings(result: Result, *, n_jobs: int | None = None, track: bool | str = False) -> Analysis:
    """Each asset's expected revenue, costs and margin, discounted, at the prices of the plan's LP.

    A price is the dual of a row that joins several assets, such as a zone's balance. In a small problem that
    LP may resize continuous capacity, so its prices pay for it. In a large one all capacity is fixed.

    Parameters
    ----------
    result : Result
        What `solve` or `read_result` gave, with its operation.
    n_jobs, track
        As in `ranges`.

    Returns
    -------
    Analysis
        Its table has a row for each `asset`: an element with the activities that it alone limits, or other
        activities by name. `revenue` is the worth of what it gives, and `purchases` of what it takes.
        `allowances` is the worth of what it uses of caps on expectations, such as on emissions, at their
        shadow prices. `fixed_cost` is investment and upkeep, less salvage. `margin` is the revenue less
        these three and its `operating_cost`.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 3, values={"cost": 2})
    >>> activities = [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": 5})]
    >>> meet = mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs=4)
    >>> problem = mh.Problem(mh.Tree([mh.Node("now")], [1]), [plant], None, mh.Operation(activities, [meet]))
    >>> mh.earnings(mh.solve(problem, "full")).table.set_index("asset")["margin"].round(6).to_dict()
    {'plant': 9.0, 'buy': 0.0}
    """
    started, problem, solution = time.monotonic(), checked(result).problem, result.solution
    assert solution is not None
    result._operation()
    assets = assets_of(problem)
    if not (traded := markets(problem, assets)):
        raise InputError("no operational constraint joins assets or states a demand, so nothing has a price")
    names = {name: position for position, name in enumerate(dict.fromkeys(assets.values()))}
    numbers = {part: names[name] for part, name in assets.items()}
    duals, values = _duals(problem, solution, traded, n_jobs), _values(problem, solution, numbers, len(names))
    costs = np.tensordot(problem.tree.weight, values[problem.objective], 1)
    allowances = np.zeros(len(names))
    for column, rule in enumerate(rule for rule in problem.strategy.constraints if rule.expected):
        used = sum(factor * values[function][:, :, OPERATION] for function, factor in rule.expected.items())
        allowances += np.abs(duals.strategic[:, column]) @ used
    own = costs[:, OPERATION], allowances, costs[:, :OPERATION].sum(axis=1)
    money = np.column_stack([_trade(problem, solution, numbers, traded, duals), *own])
    money = np.column_stack([money, money[:, 0] - money[:, 1:].sum(axis=1)])
    money[np.abs(money) <= NOISE * np.abs(money).max(axis=1, keepdims=True)] = 0
    table = pd.DataFrame(money, columns=MONEY).assign(asset=list(names))[["asset", *MONEY]]
    analysis = Analysis(
        question="earnings",
        settings={"prices": "long-run" if duals.long_run else "short-run"},
        figures={
            f"{key}.{row['asset']}": row[key]
            for row in table.to_dict("records")
            for key in ("revenue", "margin")
        },
        seconds=time.monotonic() - started,
        result_digest=digest_of(result),
        frames={"earnings": table},
        exhibit=_exhibit(table, unit_of(problem, problem.objective), duals.long_run),
    )
    return tracked(analysis, result, track)


def _duals(problem: Problem, solution: Solution, traded: list[int], n_jobs: int | None) -> Duals:
    """Rows are asked for by name, and the user's may lack one or share one."""
    rows, rules = list(problem.operation.constraints), list(problem.strategy.constraints)
    for position in traded:
        rows[position] = replace(rows[position], name=f"market {position}")
    limits = [position for position, rule in enumerate(rules) if rule.expected]
    for position in limits:
        rules[position] = replace(rules[position], name=f"limit {position}")
    with silenced():
        named = problem.replace(
            operation=replace(problem.operation, constraints=rows),
            strategy=replace(problem.strategy, constraints=rules),
        )
    return Duals(named, solution, [rules[k].name for k in limits], [rows[k].name for k in traded], n_jobs)


def _trade(
    problem: Problem, solution: Solution, assets: dict[Part, int], traded: list[int], duals: Duals
) -> Floats:
    """Asset x (what it sells, what it buys). A dual holds its scenario's probability and discount."""
    tree, activities = problem.tree, [activity.name for activity in problem.operation.activities]
    fields = {
        "activities": activities,
        "previous": activities,
        "capacity": [e.name for e in problem.elements],
    }
    keys = [
        (field, name)
        for field, own in {**fields, "variables": problem.variable_names}.items()
        for name in own
    ]
    columns, terms = {key: position for position, key in enumerate(keys)}, defaultdict(list)
    for market, position in enumerate(traded):
        for field, part, coefficient in terms_of(problem.operation.constraints[position]):
            terms[market, assets[part]].append((columns[field, part[1]], coefficient))
    rows, (market, asset) = Rows([Row("", own) for own in terms.values()]), np.array(list(terms)).T
    timeline, variables = Timeline(problem, solution.levels), variables_seen(problem, solution.variables)
    stocks = {-1: np.array([activity.initial for activity in problem.operation.activities])}
    money = np.zeros((max(assets.values()) + 1, 2))
    assert solution.operation is not None
    for node in np.flatnonzero(tree.weight).tolist():
        operation, scenarios = solution.operation[node], problem.scenarios_at(node)
        previous = np.roll(operation, 1, axis=1)
        previous[:, 0] = stocks.get(tree.parent[node], 0.0)
        if tree.stage[node] <= tree.graph_stages:
            stocks[node] = scenarios.probabilities @ operation[:, -1]
        blocks = operation, previous, timeline.capacity(node), variables[node]
        values = np.concatenate(
            [np.broadcast_to(b, (*operation.shape[:2], b.shape[-1])) for b in blocks], axis=2
        )
        amounts, _ = rows.sums(
            scenarios.seen_from(tree.nodes[node].parameters), values.reshape(-1, len(keys)).T
        )
        prices = problem.sign(problem.objective) * duals.operational(node).reshape(-1, len(traded)).T
        worth = amounts * prices[market]
        np.add.at(
            money, asset, np.column_stack([worth.clip(min=0).sum(axis=1), -worth.clip(max=0).sum(axis=1)])
        )
    return money


def _values(problem: Problem, solution: Solution, assets: dict[Part, int], count: int) -> dict[str, Floats]:
    """Of the objective and each capped function: node x asset x part.

    Each asset's share of one becomes a function of its own, to be minimised, which the verifier values.
    """
    capped = dict.fromkeys(function for rule in problem.strategy.constraints for function in rule.expected)
    wanted, share = [problem.objective, *capped], "{} of asset {}".format

    def apart(item: Any, kind: str, fields: tuple[str, ...] = ("values",)) -> Any:
        asset, changes = assets[kind, item.name], {}
        for key in fields:
            if shares := {
                share(f, asset): (problem.sign(f), own[f]) for f in wanted if f in (own := getattr(item, key))
            }:
                changes[key] = {**own, **shares}
        return replace(item, **changes) if changes else item

    with silenced():
        split = problem.replace(
            elements=[apart(element, "capacity", VALUE_FIELDS) for element in problem.elements],
            operation=replace(
                problem.operation, activities=[apart(a, "activities") for a in problem.operation.activities]
            ),
            strategy=replace(
                problem.strategy, variables=[apart(v, "variables") for v in problem.strategy.variables]
            ),
        )
    outcomes = verify(split, solution).outcomes
    assert outcomes is not None and outcomes.plain_by_scenario is not None
    by_node = np.pad(outcomes.by_node, ((0, 0), (0, 1), (0, 0)))  # the last is for what has no share
    columns = {function: position for position, function in enumerate(split.functions)}
    values = {f: by_node[:, [columns.get(share(f, k), -1) for k in range(count)]] for f in wanted}
    for node, plain in enumerate(outcomes.plain_by_scenario):  # a cap is on what is not discounted
        amounts = np.append(problem.scenarios_at(node).probabilities @ plain, 0.0)
        for function in capped:
            values[function][node, :, OPERATION] = amounts[
                [columns.get(share(function, k), -1) for k in range(count)]
            ]
    return values


def _exhibit(table: pd.DataFrame, unit: str, long_run: bool) -> Exhibit:
    active = table[table[MONEY].any(axis=1)]
    rows = active.sort_values("revenue", ascending=False, kind="stable").to_dict("records")
    scale = Scale(table[MONEY], unit)
    cells, stretches = [["asset", scale.heading("revenue"), "costs", "margin"]], []
    for row in rows:
        revenue, costs = row["revenue"], row["revenue"] - row["margin"]
        cells.append([row["asset"], *map(scale.cell, (revenue, costs, row["margin"]))])
        marks: list[Stretch] = [(0, revenue, "solid"), (costs, costs, "point")]
        stretches.append(marks)
    finding = "No asset earns or costs anything."
    if rows:
        best, worst = (choose(rows, key=lambda row: row["margin"]) for choose in (max, min))
        gain = f"The largest margin is that of {best['asset']}, at {amount(best['margin'], unit)}. "
        loss = f"The largest loss is that of {worst['asset']}, at {amount(-worst['margin'], unit)}."
        finding = (gain * (best["margin"] > 0) + loss * (worst["margin"] < 0)).strip()
        finding = finding or "Each asset just covers its costs."
    prices = (
        "Prices are long-run: continuous capacity about covers its cost, and whole units may gain or lose."
        if long_run
        else "Prices are short-run, with all capacity fixed, so they need not cover investment."
    )
    return Exhibit(
        "Who earns what?",
        finding,
        cells,
        chart(stretches),
        {"solid": "revenue", "point": "costs"},
        f"Sums are expected and discounted, over the whole horizon. {prices} They may not be the only prices "
        "that fit the plan. Emissions under a cap pay its shadow price. Firm capacity is not paid for.",
    )

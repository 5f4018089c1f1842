"""Cuts from clusters whose members differ in costs."""

import numpy as np
import pytest

import matheur as mh
from matheur.benders.aggregation import first_clusters
from matheur.benders.oracle import Oracle
from matheur.benders.subproblem import SubproblemOptions
from matheur.program.compile import compile_problem
from matheur.runtime.deadline import Deadline
from matheur.runtime.workers import Workers
from tests.numerics.restated import Decomposed, in_other_units
from tests.small import assert_brackets, row


def market(seed, spread=0.4, days=30, same_demand=False):
    """Prices vary by day and by node, on columns with two bounds, with one, and with none."""
    random = np.random.default_rng(seed)
    tree = mh.tree_from_branching([2, 2], 2, parameters={"level": 1}, growth={"level": [0.8, 1.5]})
    data = {name: random.lognormal(0, spread, days) for name in ("gas", "spot", "export")}
    data["demand"] = np.full(days, 12.0) if same_demand else random.gamma(6, 2, days)
    data["swap"] = random.choice([2.0, 2.5], days)
    activities = [
        mh.Activity("make", requires={"plant": 1}, values={"money": (3, "gas", "level")}),
        mh.Activity("buy", values={"money": (20, "spot")}),
        mh.Activity("sell", upper=3, values={"money": (-2, "export")}),
        mh.Activity("swap", lower=None, values={"money": "swap"}),
    ]
    rows = [
        row("==", "demand", activities={"make": 1, "buy": 1, "sell": -1, "swap": 1}),
        row("<=", 1, activities={"swap": 1, "sell": 0.1}),
        row(">=", -1, activities={"swap": 1, "sell": 0.1}),
    ]
    plant = mh.Element("plant", "continuous", 100, min_step=4, max_step=30, values={"money": 25, "co2": 1})
    return mh.Problem(tree, [plant], mh.Scenarios(data), mh.Operation(activities, rows), objective="money")


def cut_and_costs(problem, clusters, capacities):
    """What the root's cut at the first capacity says at each, and the true cost there."""
    program = compile_problem(problem)
    oracle, options = Oracle(program.blocks, Workers()), SubproblemOptions(Deadline(), 1e-9)
    labels = {
        b: first_clusters(own, clusters, "kmeans", 0, mixed_costs=True)
        for b, own in enumerate(program.blocks)
    }
    assert labels[0].max() < 2 * clusters
    links = [program.operations[0].links(np.full(program.model.width, size)) for size in capacities]
    cut = oracle.solve(program, {0: links[0]}, options, labels)[0].cut()
    return np.array(links) @ cut, np.array([oracle.solve(program, {0: x}, options)[0].bound for x in links])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("clusters", [1, 4])
def test_a_cut_never_passes_the_true_cost(seed, clusters):
    said, true = cut_and_costs(market(seed), clusters, [3 * seed, 0, 5, 12, 40])
    assert (said <= true + 1e-9 * np.abs(true)).all()


def test_a_cut_is_tight_where_one_price_varies_within_a_merit_order():
    problem = market(0, spread=0, same_demand=True)
    data = {"gas": np.linspace(0.9, 2, 30), "spot": [1] * 30, "export": [1] * 30, "demand": [12] * 30}
    said, true = cut_and_costs(problem.replace(scenarios=mh.Scenarios(data | {"swap": [2] * 30})), 1, [20])
    assert said == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_clusters_prices_and_brackets_the_optimum_in_any_units(seed):
    random = np.random.default_rng(seed)
    optimum = mh.solve(market(seed), mh.Full(gap=1e-8)).objective
    problem = in_other_units(market(seed), 1e6, lambda: 10 ** random.uniform(-3, 6))
    result = mh.solve(problem, Decomposed(gap=1e-3, n_jobs=1))
    assert result.status == "solved"
    assert result.iterations[0].clusters <= 7 * 8
    assert_brackets(result, 1e6 * optimum)


def test_an_arbitrage_at_an_anchor_does_not_end_the_decomposition():
    random, goods = np.random.default_rng(0), "abc"
    activities = [mh.Activity("make", requires={"plant": 1}, values={"cost": 1})]
    for good in goods:
        activities.append(mh.Activity(f"buy {good}", values={"cost": good}))
        activities.append(mh.Activity(f"sell {good}", values={"cost": (-0.95, good)}))
    rows = [row("==", 15, activities={"make": 1, f"buy {good}": 1, f"sell {good}": -1}) for good in goods]
    problem = mh.Problem(
        mh.tree_from_branching([2]),
        [mh.Element("plant", "continuous", 50, values={"cost": 1})],
        mh.Scenarios({good: random.uniform(2, 9, 40) for good in goods}),
        mh.Operation(activities, rows),
    )
    result = mh.solve(problem, Decomposed(n_jobs=1))
    assert "explicit" not in {iteration.step for iteration in result.iterations}
    assert_brackets(result, mh.solve(problem, mh.Full(gap=1e-8)).objective)

from dataclasses import replace

import numpy as np
import pytest
from sklearn.cluster import DBSCAN, KMeans

import matheur as mh
from matheur.benders import oracle as oracles
from matheur.benders.aggregation import deaggregated, first_clusters
from matheur.benders.settings import BendersSettings
from matheur.benders.subproblem import SubproblemOptions
from matheur.engine.mip import solve_mip
from matheur.program.assemble import assemble
from matheur.program.compile import compile_problem
from matheur.program.tightening import tightened
from matheur.runtime.deadline import Deadline
from matheur.runtime.workers import Workers
from tests.small import assert_brackets, chain, conformance, facility_location, row, supply_or_buy, tuned


def weather(count=60):
    tree = mh.tree_from_branching([2, 2], 2, parameters={"growth": 1}, growth={"growth": [1.1, 1.6]})
    return supply_or_buy(tree, mh.Scenarios({"demand": np.random.default_rng(1).gamma(4, 3, count)}))


def optimum_of(problem):
    return mh.solve(problem, mh.Full(gap=1e-8)).objective


def test_clustering_fixing_and_cuts_all_act():
    # A dear plant meets only part of the demand, so the spread within a cluster matters.
    plant = mh.Element("plant", "continuous", 100, min_step=7, max_step=30, values={"cost": 13})
    result = mh.solve(weather(300).replace(elements=[plant]), mh.FixAndLazy(gap=0.002, full_mip=False))
    history = result.history
    assert result.status == "solved"
    assert history["clusters"].iloc[0] == 7 * 4
    assert history["clusters"].iloc[0] < history["clusters"].max() < 7 * 300
    assert history["fixings"].any() and history["cuts"].any()
    assert "explicit" not in set(history["step"])


@pytest.mark.parametrize(
    "settings",
    [
        {"clusterer": "hierarchical"},
        {"clusterer": KMeans(3)},
        {"clusterer": DBSCAN(eps=0.05, min_samples=3)},
        {"clusters": 1, "deaggregate": False},
        {"clusters": 1000, "fix": False, "share_cuts": False},
    ],
    ids=str,
)
def test_any_settings_prove_the_optimum(settings):
    result = mh.solve(weather(), mh.FixAndLazy(gap=1e-5, **settings))
    assert result.status == "solved"
    assert_brackets(result, optimum_of(weather()))


@pytest.mark.parametrize("number", [14, 17, 20, 26, 30])
def test_risk_limits_need_no_explicit_scenarios(number):
    by_prices = tuned(benders=BendersSettings(joint_columns=0))  # as on a large problem
    problem, optimum = conformance(number)
    result = mh.solve(problem, by_prices(gap=2e-3, n_jobs=1, full_mip=False))
    assert result.status == "solved"
    assert "explicit" not in set(result.history["step"])
    assert_brackets(result, optimum)


def test_the_extreme_scenario_stands_alone_and_duplicates_leave_no_empty_cluster():
    problem = supply_or_buy(
        chain([1]).with_parameters({"growth": 1}), mh.Scenarios({"demand": [5] * 9 + [40]})
    )
    labels = first_clusters(compile_problem(problem).blocks[0], 4, "kmeans", 0)
    assert np.bincount(labels).tolist() == [1, 9]
    assert labels[-1] == 0


@pytest.mark.parametrize("number", [8, 9])
def test_for_a_mean_that_bounds_scenarios_with_other_costs_or_matrices_stay_apart(number):
    for block in compile_problem(conformance(number)[0]).blocks:
        labels = first_clusters(block, 1, "kmeans", 0)
        assert labels.max() > 0
        for varying in ("matrix", "outputs"):
            own, means = getattr(block, varying).values, getattr(block.means(labels), varying).values
            assert means[labels] == pytest.approx(own)


def test_deaggregation_splits_by_duals_and_merges_where_they_agree():
    block = compile_problem(weather(40)).blocks[0]
    labels = np.repeat([0, 1, 2], [10, 10, 20])
    duals = np.repeat([1.0, 1.0, 1.0, 90.0], 10)[:, None]
    new = deaggregated(block, labels, 1.0 * (labels == 2), duals, 0)
    assert len(set(new[:20])) == 1
    assert set(new[20:30]).isdisjoint(new[30:])


@pytest.mark.parametrize("joint_columns", [0, 10**6], ids=["prices", "joint"])
@pytest.mark.parametrize("number", [1, 3, 11, 12, 17, 22])
def test_pooled_cuts_never_pass_the_true_cost(number, joint_columns):
    """Cuts from random clusters at some points, combined at others, against the explicit LP there."""
    program, random = tightened(compile_problem(conformance(number)[0])), np.random.default_rng(number)
    oracle = oracles.Oracle(program.blocks, Workers(), settings=BendersSettings(joint_columns=joint_columns))
    model = assemble(program).relaxed()
    points = []
    for _ in range(8):
        cost = model.cost * random.lognormal(0, 1, model.width)
        points.append(model.strategic(solve_mip(replace(model, cost=cost), Deadline()).values))
    for point in points[:5]:
        labels = {b: first_clusters(block, 2, "kmeans", 0) for b, block in enumerate(program.blocks)}
        links = {node: operation.links(point) for node, operation in program.operations.items()}
        oracle.solve(program, links, SubproblemOptions(Deadline(), 1e-6), labels)
    for point in points:
        for node, operation in program.operations.items():
            cost, others = (
                np.eye(len(point))[operation.outputs[0]],
                np.arange(len(point)) != operation.outputs[0],
            )
            alone = replace(program.model.fixed(others, point[others]).relaxed(), cost=cost, offset=0.0)
            alone = replace(alone, rows=alone.rows[np.zeros(len(alone.rows), dtype=bool)])
            truth = solve_mip(assemble(program, [node], alone).relaxed(), Deadline()).objective
            links, pool = operation.links(point), oracle.pools[operation.block]
            assert pool.best(links[None])[0] @ links <= truth + 1e-5 * max(1, abs(truth)) < np.inf
            assert (pool.feasibility_cuts @ links <= 1e-6).all()


def test_tightening_raises_the_relaxation_and_keeps_the_optimum():
    activities = [
        mh.Activity(f"ship{d}{c}", values={"cost": 1 + 3 * (c != d)}) for d in range(2) for c in range(2)
    ]
    rows = [
        row("==", (f"demand[{c}]", "growth"), activities={f"ship0{c}": 1, f"ship1{c}": 1}) for c in range(2)
    ]
    rows += [
        row("<=", 0, activities={f"ship{d}0": 1, f"ship{d}1": 1}, capacity={f"depot{d}": -1})
        for d in range(2)
    ]
    program = compile_problem(
        mh.Problem(
            mh.tree_from_branching([2], 1, parameters={"growth": 1}, growth={"growth": [0.5, 3]}),
            [mh.Element(f"depot{d}", "binary", 100, latency=d, values={"cost": 40}) for d in range(2)],
            mh.Scenarios({"demand": [[3, 5], [6, 2]]}),
            mh.Operation(activities, rows),
        )
    )
    weak, strong = (assemble(p) for p in (program, tightened(program)))
    weak_lp, strong_lp, weak_mip, strong_mip = (
        solve_mip(model, Deadline()).objective for model in (weak.relaxed(), strong.relaxed(), weak, strong)
    )
    assert weak_lp < 0.8 * strong_lp
    assert strong_mip == pytest.approx(weak_mip)


def test_integer_cuts_prove_the_optimum_where_states_are_not_listed():
    problem = facility_location([2], integer=True)
    result = mh.solve(problem, tuned(small_operation=0)(gap=1e-6, fix=False))
    assert result.status == "solved"
    assert_brackets(result, optimum_of(problem))

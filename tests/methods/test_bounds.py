"""Problems on which a bound or a verdict can easily go wrong."""

from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from tests.small import assert_brackets, chain, every_method, row

pytestmark = pytest.mark.usefixtures("decomposed")


def test_the_bound_of_a_partial_start_is_not_the_problems():
    random = np.random.default_rng(0)
    costs = random.integers(20, 60, 14).tolist()
    items = [mh.Activity(f"z{j}", integer=True, upper=1, values={"cost": c}) for j, c in enumerate(costs)]
    covers = [
        row(
            ">=", 200, activities={z.name: int(random.integers(10, 60)) for z in items}, capacity={"plant": 1}
        )
        for _ in range(3)
    ]
    plant = mh.Element("plant", "binary", 100, values={"cost": 10})
    problem = mh.Problem(chain([1]), [plant], mh.Scenarios({"d": [1]}), mh.Operation(items, covers))
    method = mh.Full(gap=1e-8, n_jobs=1)
    result = mh.solve(problem, method, start={"n1": {"plant": 0}})
    assert result.status == "solved"
    assert_brackets(result, mh.solve(problem, method).objective)


@every_method
def test_integer_scenarios_that_differ_only_in_where_their_zeros_are(method):
    operation = mh.Operation(
        [mh.Activity(name, integer=True, values={"cost": cost}) for name, cost in [("a", 1), ("b", 5)]],
        [row(">=", 1, activities={"a": "u", "b": "v"}, capacity={"plant": 1})],
    )
    plant = mh.Element("plant", "binary", 1, values={"cost": 2})
    problem = mh.Problem(chain([1]), [plant], mh.Scenarios({"u": [2, 0], "v": [0, 2]}), operation)
    result = mh.solve(problem, method(gap=1e-6, n_jobs=1))
    assert result.objective == pytest.approx(2)
    assert_brackets(result, 2)


def whole_plants(unit, scenarios):
    """Plants whose capacities and prices are near `unit`, and output that costs near 1."""
    random = np.random.default_rng(0)
    plants = [
        mh.Element(f"p{j}", "binary", unit * size, values={"cost": unit * price})
        for j, (size, price) in enumerate(random.uniform([0.5, 0.2], [1, 0.6], (6, 2)))
    ]
    operation = mh.Operation(
        [
            mh.Activity("make", values={"cost": 1}),
            mh.Activity("import", upper=unit / 2, values={"cost": 2}),
            mh.Activity("buy", values={"cost": 3}),
        ],
        [
            row("==", "demand", activities={"make": 1, "import": 1, "buy": 1}),
            row("<=", 0, activities={"make": 1}, capacity={plant.name: -1 for plant in plants}),
        ],
    )
    demand = mh.Scenarios({"demand": unit * random.uniform(1, 4, scenarios)})
    return mh.Problem(chain([1, 1]), plants, demand, operation)


@every_method
@pytest.mark.parametrize(("unit", "scenarios"), [(1e7, 200), (1e9, 4)])
def test_cheap_output_counts_beside_dear_plants(method, unit, scenarios):
    optimum = unit * mh.solve(whole_plants(1, scenarios), mh.Full(gap=1e-8, n_jobs=1)).objective
    assert_brackets(mh.solve(whole_plants(unit, scenarios), method(gap=1e-4, n_jobs=1)), optimum)


def with_start_ups(unit):
    plain = whole_plants(unit, 4)
    starts = [mh.Activity(f"start{j}", integer=True, upper=1, values={"cost": unit * j}) for j in range(1, 5)]
    operation = replace(plain.operation, activities=[*plain.operation.activities, *starts])
    return mh.Problem(plain.tree, plain.elements, plain.scenarios, operation)


def without_operation(unit):
    plain = whole_plants(unit, 1)
    elements = [*plain.elements, mh.Element("grid", "continuous", 2 * unit, values={"cost": 0.55})]
    need = mh.StrategicConstraint(
        level={e.name: e.capacity_per_level for e in elements}, sense=">=", rhs=3.1 * unit
    )
    return mh.Problem(plain.tree, elements, plain.scenarios, mh.Operation(), strategy=mh.Strategy([need]))


@pytest.mark.parametrize("build", [with_start_ups, without_operation])
def test_prices_per_unit_count_where_most_prices_are_lump_sums(build):
    method = mh.Full(gap=1e-8, n_jobs=1)
    assert_brackets(mh.solve(build(1e9), method), 1e9 * mh.solve(build(1), method).objective)


@every_method
def test_a_false_row_without_any_column_is_infeasible(method):
    strategy = mh.Strategy([mh.StrategicConstraint(sense=">=", rhs=1)])
    problem = mh.Problem(chain([1, 1]), [], mh.Scenarios({"d": [1]}), mh.Operation(), strategy=strategy)
    assert mh.solve(problem, method(n_jobs=1)).status == "infeasible"


def test_equal_subtrees_share_no_cuts_if_only_one_can_inherit_a_backlog():
    nodes = [mh.Node("root", None, 1, {"price": 100}, "quiet")]
    for kind in ("late", "quiet"):
        nodes += [
            mh.Node(kind, "root", 0.5, {"price": 100}, kind),
            mh.Node(f"after {kind}", kind, 1, {"price": 10}, "busy"),
        ]
    scenarios = {  # so many that operation enters through cuts
        name: mh.Scenarios({"demand": [demand] * 80, "floor": [floor] * 80})
        for name, demand, floor in [("quiet", 0, 0), ("late", 4, -4), ("busy", 5, 0)]
    }
    operation = mh.Operation(
        [
            mh.Activity("make", requires={"plant": 1}),
            mh.Activity("buy", values={"cost": 5}),
            mh.Activity("stock", lower="floor", upper=0),
        ],
        [row(">=", "demand", activities={"make": 1, "buy": 1, "stock": -1}, previous={"stock": 1})],
    )
    plant = mh.Element("plant", "binary", 10, values={"cost": "price"})
    problem = mh.Problem(mh.Tree(nodes, [1, 1, 1], graph_stages=3), [plant], scenarios, operation)
    assert_brackets(mh.solve(problem, mh.Nested(gap=1e-6, n_jobs=1, stage_blocks=[[1], [2], [3]])), 10)


@every_method
@pytest.mark.parametrize("limited", [False, True])
def test_cheap_output_counts_at_unlikely_nodes(method, limited):
    def build(unit):
        plain = whole_plants(unit, 50)
        rare = [mh.Node(f"rare{j}", "root", 1e-4) for j in range(3)]
        tree = mh.Tree([mh.Node("root", None), mh.Node("usual", "root", 1 - 3e-4), *rare], [1, 1])
        loose = mh.TSD("cost", stage=2, threshold=20 * unit, max_surplus=unit, max_expected_surplus=unit)
        return mh.Problem(tree, plain.elements, plain.scenarios, plain.operation, risk=[loose] * limited)

    optimum = 1e4 * mh.solve(build(1), mh.Full(gap=1e-8, n_jobs=1)).objective
    result = mh.solve(build(1e4), method(gap=1e-6, n_jobs=1))
    assert result.status == "solved"
    assert_brackets(result, optimum)

"""What the risk measures mean, on problems solved by hand."""

from dataclasses import replace

import pytest

import matheur as mh
from matheur.methods.registry import METHODS

EXACT = [mh.Full(gap=1e-8, n_jobs=1), mh.FixAndLazy(gap=1e-8, n_jobs=1)]
each_method = pytest.mark.parametrize("method", EXACT, ids=lambda method: method.name)
each_sense = pytest.mark.parametrize("sign", [1, -1], ids=["minimize", "maximize"])


def supplier(tree, scenarios, sign=1, latency=0):
    """A unit of plant costs 4 and runs for free. Buying a unit costs 10."""
    operation = mh.Operation(
        [
            mh.Activity("make", requires={"plant": 1}),
            mh.Activity("buy", values={"cost": sign * 10, "co2": 1}),
        ],
        [mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs="demand")],
    )
    plant = mh.Element("plant", "continuous", 100, latency=latency, values={"cost": (sign * 4, "price")})
    return mh.Problem(tree, [plant], scenarios, operation, sense="minimize" if sign == 1 else "maximize")


def paths(sign=1):
    """Build x now, for a demand of 10, 20 or 30 with 0.7, 0.2 and 0.1. The neutral plan is 10, for 80."""
    nodes = [mh.Node("now", parameters={"demand": 0})]
    nodes += [mh.Node(f"d{d}", "now", p, {"demand": d}) for d, p in {10: 0.7, 20: 0.2, 30: 0.1}.items()]
    return supplier(mh.Tree(nodes, [1, 1]).with_parameters({"price": 1}), None, sign, latency=1)


def scenarios(sign=1):
    """The same, with the demands as one node's scenarios."""
    tree = mh.Tree([mh.Node("now", parameters={"price": 1})], [1])
    return supplier(tree, mh.Scenarios({"demand": [10, 20, 30]}, [0.7, 0.2, 0.1]), sign)


# For x in [10, 20] the expected cost is 70 + x, and the CVaR at 0.8 of buying is 250 - 10 x.
# For x in [20, 30] they are 30 + 3 x and 150 - 5 x. Along paths, the CVaR also holds the plant's 4 x.
@each_method
@each_sense
@pytest.mark.parametrize(
    ("build", "profile", "level", "objective"),
    [
        (paths, mh.CVaR("cost", stage=2, level=0.8, weight=0.1), 10, 80 + 0.1 * 190),
        (paths, mh.CVaR("cost", stage=2, level=0.8, weight=1), 20, 90 + 130),
        (paths, mh.CVaR("cost", stage=2, level=0.8, weight=4), 30, 120 + 4 * 120),
        (paths, mh.CVaR("cost", stage=2, level=0.8, limit=160), 15, 85),
        (paths, mh.CVaR("cost", stage=2, level=0.8, limit=125, weight=1), 25, 105 + 125),
        (paths, mh.CVaR("co2", stage=2, level=0.8, weight=2), 20, 90 + 2 * 5),
        (paths, mh.CVaR("cost", stage=2, over="scenarios", weight=1), 20, 80 + 2 * 10),
        (scenarios, mh.CVaR("cost", node="now", level=0.8, weight=0.05), 10, 80 + 0.05 * 150),
        (scenarios, mh.CVaR("cost", node="now", level=0.8, weight=0.5), 20, 90 + 0.5 * 50),
        (scenarios, mh.CVaR("cost", node="now", level=0.8, limit=25), 25, 105),
        (scenarios, mh.CVaR("co2", node="now", level=0.8, limit=10), 15, 85),
    ],
)
def test_cvar_as_a_term_and_as_a_limit(method, sign, build, profile, level, objective):
    if profile.function == "cost" and profile.limit is not None:
        profile = replace(profile, limit=sign * profile.limit)
    result = mh.solve(build(sign).replace(risk=[profile]), method)
    assert result.status == "solved" and result.objective == pytest.approx(sign * objective)
    assert result.plan.loc["now", "plant"] == pytest.approx(level, abs=1e-4)


@pytest.mark.parametrize("name", METHODS)
def test_a_floor_on_profit_that_only_revenues_can_meet(name):
    sell = mh.Activity("sell", upper="demand", requires={"plant": 1}, values={"profit": 10})
    problem = mh.Problem(
        mh.Tree([mh.Node("now")], [1]),
        [mh.Element("plant", "continuous", 100, values={"profit": -4})],
        mh.Scenarios({"demand": [10, 20]}),
        mh.Operation([sell]),
        risk=[mh.TSD("profit", stage=1, threshold=50, max_surplus=0, max_expected_surplus=0)],
        objective="profit",
        sense="maximize",
    )
    assert mh.solve(problem, METHODS[name](gap=1e-6, n_jobs=1)).objective == pytest.approx(150 - 80)


def two_futures(*risk):
    """Each future builds for itself. Plant is dear in one and dearer in the other, so both would buy."""
    nodes = [
        mh.Node("now", parameters={"price": 9}, scenarios="idle"),
        mh.Node("dear", "now", 0.5, {"price": 3}, "busy"),
        mh.Node("dearer", "now", 0.5, {"price": 5}, "busy"),
    ]
    sets = {"idle": mh.Scenarios({"demand": [0]}), "busy": mh.Scenarios({"demand": [10, 20]})}
    return supplier(mh.Tree(nodes, [1, 1]), sets).replace(risk=risk)


def replanned(result, leaf, method):
    """A leaf's value in the plan, and when it is solved again on its own, given the root's decisions."""
    problem = result.problem
    root, node = (problem.tree.nodes[problem.tree.index[name]] for name in ("now", leaf))
    subtree = problem.replace(tree=mh.Tree([root, replace(node, probability=1)], [1, 1]))
    again = mh.evaluate(subtree, result.plan.loc[["now"]], method)
    assert again.feasible
    return [
        r.costs.groupby(["node", "function"])["value"].sum()[leaf, "cost"] for r in (result, again.result)
    ]


@each_method
def test_ecsd_is_time_consistent(method):
    profile = mh.ECSD("co2", stage=2, threshold=10, max_surplus=10, max_expected_surplus=2.5)
    result = mh.solve(two_futures(profile), method)
    for leaf, price in {"dear": 12, "dearer": 20}.items():  # each must build 5
        assert replanned(result, leaf, method) == pytest.approx([5 * price + 100] * 2)


@each_method
def test_tsd_is_not_time_consistent(method):
    # The whole allowance goes to the future where building costs more. Once that future has come, it
    # has all the weight, and the same profile asks it to build after all.
    profile = mh.TSD("co2", stage=2, threshold=10, max_surplus=10, max_expected_surplus=2.5)
    result = mh.solve(two_futures(profile), method)
    assert replanned(result, "dearer", method) == pytest.approx([150, 2.5 * 20 + 125])
    assert replanned(result, "dear", method) == pytest.approx([5 * 12 + 100, 2.5 * 12 + 125])

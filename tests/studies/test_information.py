"""The value of the stochastic solution and of perfect information."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import matheur as mh
from tests.commands import shop

EXACT = [mh.Full(gap=1e-9, n_jobs=1), mh.FixAndLazy(gap=1e-9, n_jobs=1)]
FULL = EXACT[0]


def farmer(sense="maximize"):
    """The farmer's problem of Birge and Louveaux, Introduction to Stochastic Programming, section 1.1."""
    sign = 1 if sense == "maximize" else -1
    planting, tons = {"wheat": 150, "corn": 230, "beets": 260}, {"wheat": 2.5, "corn": 3, "beets": 20}
    selling, buying, feed = (
        {"wheat": 170, "corn": 150},
        {"wheat": 238, "corn": 210},
        {"wheat": 200, "corn": 240},
    )

    def harvest(m, data, capacity):
        crop = {name: tons[name] * data["weather"] * capacity[name] for name in tons}
        m.sell = pyo.Var(list(feed), within=pyo.NonNegativeReals)
        m.buy = pyo.Var(list(feed), within=pyo.NonNegativeReals)
        m.within_quota = pyo.Var(bounds=(0, 6000))
        m.above_quota = pyo.Var(within=pyo.NonNegativeReals)
        m.feed = pyo.Constraint(list(feed), rule=lambda m, c: crop[c] + m.buy[c] - m.sell[c] >= feed[c])
        m.beets = pyo.Constraint(expr=m.within_quota + m.above_quota <= crop["beets"])
        trade = sum(selling[c] * m.sell[c] - buying[c] * m.buy[c] for c in feed)
        return {"money": sign * (trade + 36 * m.within_quota + 10 * m.above_quota)}

    def land(m, data, node):
        m.acres = pyo.Constraint(expr=sum(node.level[name] for name in tons) <= 500)

    return mh.Problem(
        mh.Tree([mh.Node("spring")], [1]),
        [mh.Element(name, "continuous", 500, values={"money": -sign * planting[name]}) for name in tons],
        mh.Scenarios({"weather": [0.8, 1, 1.2]}),
        harvest,
        strategy=land,
        objective="money",
        sense=sense,
    )


def point(value):
    return pytest.approx((value, value), abs=0.005)


@pytest.mark.parametrize("method", EXACT, ids=lambda method: method.name)
@pytest.mark.parametrize(("sense", "sign"), [("maximize", 1), ("minimize", -1)])
def test_the_farmer(method, sense, sign):
    value = mh.information_value(farmer(sense), method)
    assert value.optimum == point(sign * 108390)
    assert value.wait_and_see == point(sign * 115405.56) and value.evpi == point(7015.56)
    assert value.mean_value_plan == point(sign * 107240) and value.vss == point(1150)


class Modest(mh.Full):
    """Leaves a gap for certain, where a search may happen to close it."""

    def search(self, program, run):
        super().search(program, run)
        run.bound = run.objective - 0.1 * abs(run.objective)


@pytest.mark.parametrize(
    "method", [mh.FixAndLazy(gap=0.2, clusters=1, n_jobs=1), Modest(gap=0.2)], ids=["search", "modest"]
)
@pytest.mark.parametrize("sense", ["maximize", "minimize"])
def test_with_gaps_the_intervals_hold_the_true_values(sense, method):
    value = mh.information_value(farmer(sense), method)
    assert 0 <= value.vss[0] <= 1150.001 and value.vss[1] >= 1149.999
    assert 0 <= value.evpi[0] <= 7015.56 and value.evpi[1] >= 7015.55
    if isinstance(method, Modest):
        assert value.evpi[0] + 1000 < value.evpi[1]


def branching(buying=True, latency=1):
    """Demand is 0 now, and then 10 or 30 times 0.5 or 1.5. A unit of plant costs 4, and buying 12."""
    nodes = [
        mh.Node("now", parameters={"growth": 0}),
        mh.Node("low", "now", 0.75, {"growth": 10}),
        mh.Node("high", "now", 0.25, {"growth": 30}),
    ]
    activities = [
        mh.Activity("make", requires={"plant": 1}),
        mh.Activity("buy", upper=None if buying else 0, values={"cost": 12}),
    ]
    row = mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs=("growth", "demand"))
    return mh.Problem(
        mh.Tree(nodes, [1, 1]),
        [mh.Element("plant", "continuous", 100, latency=latency, values={"cost": 4})],
        mh.Scenarios({"demand": [0.5, 1.5]}, [0.75, 0.25]),
        mh.Operation(activities, [row]),
    )


def test_a_tree_with_operational_scenarios():
    # Demand is 5, 15 or 45 with 9, 6 and 1 sixteenths. The mean is 11.25, and it is best to build 15.
    optimum, followed = 4 * 15 + 12 * 30 / 16, 4 * 11.25 + 12 * (6 * 3.75 + 33.75) / 16
    # Knowing the path, build for its low demand, and buy the rest a quarter of the time.
    known_path = (0.75 * 10 + 0.25 * 30) * (4 * 0.5 + 12 * 0.25)
    value = mh.information_value(branching(), FULL)
    assert value.foresight == "path" and value.optimum == point(optimum)
    assert value.vss == point(followed - optimum) and value.evpi == point(optimum - known_path)
    assert mh.information_value(branching(), FULL, foresight="scenarios").evpi == point(optimum - 4 * 11.25)


def test_following_the_mean_value_plan_longer_costs_more():
    problem = branching(latency=0)
    first, both = (mh.information_value(problem, FULL, stages=stages).vss for stages in (1, 2))
    assert both[0] >= first[1] and both == point(4 * 11.25 + 12 * (6 * 3.75 + 33.75) / 16 - 75)


def test_an_infeasible_mean_value_plan_makes_the_vss_infinite():
    value = mh.information_value(branching(buying=False), FULL)
    assert value.vss == (math.inf, math.inf) and value.evpi == point(4 * 45 - 4 * 22.5)


def test_no_vss_where_the_mean_value_problem_has_no_plan():
    row = mh.OperationalConstraint(activities={"pairs": 1}, sense="==", rhs="count")
    operation = mh.Operation([mh.Activity("pairs", integer=True, values={"cost": 1})], [row])
    problem = mh.Problem(mh.Tree([mh.Node("now")], [1]), [], mh.Scenarios({"count": [1, 2]}), operation)
    value = mh.information_value(problem, FULL)
    assert value.vss is None and value.evpi == point(0)


def test_risk_profiles_are_set_aside_with_a_warning():
    with pytest.warns(mh.MatheurWarning, match="without its risk profiles"):
        value = mh.information_value(shop(risk=[mh.CVaR("cost", node="now", weight=1)]), FULL)
    assert value.optimum == point(175) and value.evpi == point(175 - 9 * 15)


def test_bad_requests():
    many = branching().replace(scenarios=mh.Scenarios({"demand": np.linspace(0, 1, 50)}))
    with pytest.raises(mh.InputError, match="more than 2,000 solves"):
        mh.information_value(many, foresight="scenarios")
    with pytest.raises(mh.InputError, match="stages is 3"):
        mh.information_value(many, stages=3)
    with pytest.raises(mh.InputError, match="the problem is infeasible"):
        mh.information_value(branching(buying=False, latency=2), FULL)

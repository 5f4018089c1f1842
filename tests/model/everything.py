"""A small problem that uses every field of every class of the model."""

import numpy as np

import matheur as mh


def everything():
    nodes = [
        mh.Node("now", parameters={"price": 1, "demand": 6, "scrap": 0}, scenarios="years"),
        mh.Node("haute é", "now", 0.333, {"price": 1.5, "demand": 9, "scrap": 1}, "days"),
        mh.Node("=low", "now", 0.666, {"price": 0.8, "demand": 5, "scrap": 0.5}, "days"),
    ]
    tree = mh.Tree(
        nodes,
        [2, 3],
        graph_stages=1,
        discount=[1, 0.9, 0.8, 0.7, 0.6],
        discounting="period",
        probability_tolerance=0.002,
    )
    years = {"demand": [[7, np.nan], [8, 9]], "loss": [[0.9, 0.8], [0.7, 0.9]]}
    scenarios = {
        "years": mh.Scenarios(
            years, [0.4, 0.599], periods=2, labels=["wet", "2"], probability_tolerance=0.002
        ),
        "days": mh.Scenarios({"loss": [0.9, 0.6, 0.8], "demand": [np.nan] * 3}, [0.5, 0.5, 0]),
    }
    elements = [
        mh.Element(
            "plant",
            "binary",
            3,
            units=3,
            existing=2,
            retirement=2,
            lifetime=4,
            values={"profit": (-4, "price"), "co2": 1},
            upkeep={"profit": -0.3},
            salvage={"profit": (-1, "scrap")},
        ),
        mh.Element(
            "<b>farm</b>",
            "continuous",
            9,
            latency=1,
            min_step=1,
            max_step=5,
            values={"profit": -1},
            fixed_charge={"profit": -0.5},
        ),
    ]
    activities = [
        mh.Activity("run", integer=True, upper=8, requires={"plant": 1}, values={"profit": -1, "co2": 1}),
        mh.Activity("wind", requires={"<b>farm</b>": mh.Formula("min", ("loss", 0.85))}),
        mh.Activity("buy", lower=None, values={"profit": (-5, mh.Formula("divide", (1, "loss")))}),
        mh.Activity("stock", lower=0.5, initial=2),
    ]
    rows = [
        mh.OperationalConstraint(
            activities={"run": 1, "wind": 1, "buy": 1, "stock": -1},
            previous={"stock": "loss"},
            sense="==",
            rhs="demand",
            name="balance",
        ),
        mh.OperationalConstraint(activities={"buy": 1}, variables={"contract": 1}, sense=">=", rhs=0),
        mh.OperationalConstraint(activities={"stock": 1}, capacity={"plant": -0.5}, sense="<=", rhs=1),
    ]
    variables = [
        mh.Variable("contract", integer=True, upper=2, values={"profit": -2}, stages=[1]),
        mh.Variable("debt", lower=-1, values={"profit": -0.1}, stages=[2]),
    ]
    budget = mh.StrategicConstraint(
        level={"plant": 1},
        increase={"<b>farm</b>": "price"},
        variables={"debt": -1},
        ancestors={1: mh.Terms(level={"plant": 1}, increase={"<b>farm</b>": 0.5}, variables={"contract": 1})},
        sense="<=",
        rhs=6,
        stages=[2],
        lazy=True,
        name="budget",
    )
    risk = [
        mh.CVaR("profit", stage=2, level=0.8, weight=0.25),
        mh.ECSD("co2", stage=2, threshold=8, max_surplus=6, max_expected_surplus=4),
        mh.TSD("co2", stage=2, threshold=20, max_surplus=9, max_expected_surplus=3, max_probability=0.4),
        mh.CVaR("co2", stage=2, over="scenarios", limit=30, weight=0.1),
        mh.ECSD("profit", node="now", threshold=10, max_surplus=90, max_expected_surplus=80),
        mh.CVaR("co2", node="now", limit=40),
    ]
    return mh.Problem(
        tree,
        elements,
        scenarios,
        mh.Operation(activities, rows),
        strategy=mh.Strategy([budget], variables),
        precedence=[mh.Precedence("plant", "<b>farm</b>")],
        risk=risk,
        objective="profit",
        sense="maximize",
        name="<i>everything</i>",
        metadata={"units": {"profit": "M€"}, "notes": [1, None, {"synthetic": True}]},
    )

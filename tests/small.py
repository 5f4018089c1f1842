"""Small problems, and the checks that every method's result must pass."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.methods.registry import METHODS

CONFORMANCE = Path(__file__).parent / "conformance"
with (CONFORMANCE / "optima.csv").open() as file:
    OPTIMA = {row["file"].removesuffix(".json"): row["optimum"] for row in csv.DictReader(file)}

every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def conformance(number):
    """The conformance problem with this number, and its optimum."""
    name = next(name for name in OPTIMA if name.startswith(f"{number:02}"))
    optimum = None if OPTIMA[name] == "infeasible" else float(OPTIMA[name])
    return mh.read_problem(CONFORMANCE / f"{name}.json"), optimum


def assert_brackets(result, optimum):
    """In every iteration the optimum lies between bound and objective, and the plan passes the verifier."""
    sign, slack = result.problem.sign(result.problem.objective), 2e-6 * max(1, abs(optimum))
    for row in [*result.iterations, result]:
        assert row.bound is None or sign * row.bound <= sign * optimum + slack
        assert row.objective is None or sign * row.objective >= sign * optimum - slack
    assert result.bound is not None
    assert mh.verify(result.problem, result.solution, result.objective).ok


def row(sense, rhs, **terms):
    return mh.OperationalConstraint(sense=sense, rhs=rhs, **terms)


def chain(periods, **options):
    """A tree of one path."""
    names = [f"n{stage}" for stage in range(1, len(periods) + 1)]
    return mh.Tree([mh.Node(*pair) for pair in zip(names, [None, *names], strict=False)], periods, **options)


def supply_or_buy(tree, scenarios, elements=None, **options):
    """Meet `demand` times `growth` from a plant that has to be built, or buy at a high price."""
    operation = mh.Operation(
        [
            mh.Activity("make", requires={"plant": 1}, values={"cost": 1, "co2": 1}),
            mh.Activity("buy", values={"cost": 9}),
        ],
        [row("==", ("demand", "growth"), activities={"make": 1, "buy": 1})],
    )
    plant = mh.Element("plant", "continuous", 100, min_step=7, max_step=30, values={"cost": 5})
    return mh.Problem(tree, elements or [plant], scenarios, operation, **options)


def facility_location(branching, *, sites=5, customers=6, scenarios=4, integer=False, budget=25, seed=0):
    """Open 0-1 sites within budgets. Each customer is a part of its own, and some sites fail."""
    random = np.random.default_rng(seed)
    tree = mh.tree_from_branching(
        branching,
        2,
        parameters={"budget": budget},
        growth={f"size{c}": [random.uniform(0.6, 1.8, n) for n in branching] for c in range(customers)},
        discount=mh.discount_factors(0.05, 2 * len(branching) + 2),
    ).with_parameters({} if branching else {f"size{c}": 1 for c in range(customers)})
    prices = {f"site{s}": float(random.integers(8, 20)) for s in range(sites)}
    activities, rows = [], []
    for c in range(customers):
        near = {f"serve{c}_{s}": s for s in random.choice(sites, 3, replace=False)}
        activities.append(mh.Activity(f"lose{c}", values={"cost": (9, f"size{c}")}))
        for name, s in near.items():
            cost = (random.uniform(1, 6), f"size{c}")
            activities.append(
                mh.Activity(name, integer=integer, requires={f"site{s}": f"up[{s}]"}, values={"cost": cost})
            )
        rows.append(row("==", 1, activities=dict.fromkeys([*near, f"lose{c}"], 1)))
    return mh.Problem(
        tree,
        [mh.Element(name, "binary", 1, values={"cost": price}) for name, price in prices.items()],
        mh.Scenarios({"up": random.choice([0, 0.6, 1, 1, 1], (scenarios, sites))}),
        mh.Operation(activities, rows),
        strategy=mh.Strategy(
            [
                mh.StrategicConstraint(increase=prices, sense="<=", rhs="budget"),
                mh.StrategicConstraint(level={"site0": 1, "site1": 1}, sense="<=", rhs=1, lazy=True),
            ]
        ),
    )


def drawn_transit(seed, branching=(2,), *, latency=(0, 0), **settings):
    """Four stations, five edges and three states of the network. `latency` is of stations and of edges."""
    random, branching = np.random.default_rng(seed), list(branching)
    growth = {f"g{side}": [random.uniform(0.4, 2.0, n) for n in branching] for side in range(2)}
    tree = mh.tree_from_branching(
        branching,
        2,
        parameters={"budget": random.integers(45, 85), "g0": 1, "g1": 1},
        growth=growth | {"budget": [random.uniform(0.3, 0.9, n) for n in branching]},
        discount=mh.discount_factors(0.05, 2 * len(branching) + 2),
    )
    ends = ["AB", "BC", "CD", "AD", "AC"]
    pairs = [random.choice(list("ABCD"), 2, replace=False) for _ in range(6)]
    tables = {
        "stations": {"station": list("ABCD"), "cost": random.integers(5, 20, 4), "latency": latency[0]},
        "edges": {
            "edge": ends,
            "from": [edge[0] for edge in ends],
            "to": [edge[1] for edge in ends],
            "time": random.integers(2, 5, 5),
            "cost": random.integers(10, 35, 5),
            "latency": latency[1],
        },
        "demand": {
            "origin": [pair[0] for pair in pairs],
            "destination": [pair[1] for pair in pairs],
            "group": [f"g{k}" for k in range(6)],
            "demand": [f"{random.integers(4, 25)} * g{k % 2}" for k in range(6)],
            "current_time": random.integers(6, 11, 6),
        },
        "disruptions": {
            "disruption": ["x", "y"],
            "asset": random.choice(ends, 2, False),
            "probability": 0.15,
        },
    }
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    return mh.transit_problem(
        tree, frames, **{"transfer_cost": 0.2, "transfer_time": 1, "new_lines": 1 + seed % 2, **settings}
    )


def tuned(**figures):
    """The default method, with other figures in its tuning."""
    return type("Tuned", (mh.FixAndLazy,), {"tuning": replace(mh.FixAndLazy.tuning, **figures)})

"""The verifier and the compiled model are written apart, so each checks the other on drawn plans."""

import itertools
import random

import numpy as np
import pytest

import matheur as mh
from matheur.model.solution import Solution
from matheur.solving import solve_fixed
from matheur.verification.timeline import Timeline


def draw_element(draw, name):
    shape = draw.choice(
        [
            {"type": "binary", "capacity": draw.choice([1, 2]), "units": draw.choice([1, 2])},
            {
                "type": "continuous",
                "capacity": 3,
                "min_step": draw.choice([0, 2]),
                "max_step": draw.choice([None, 2]),
            },
        ]
    )
    prices = {
        key: {"cost": draw.randint(1, 9)}
        for key in ("values", "fixed_charge", "upkeep", "salvage")
        if draw.random() < 0.6
    }
    timing = {
        "latency": draw.choice([0, 0, 1, 2]),
        "lifetime": draw.choice([None, 1, 2, 4]),
        "existing": draw.choice([0, 0, 1]),
        "retirement": draw.choice([None, 2, 4]),
    }
    return mh.Element(name, **shape, **prices, **timing)


def draw_problem(draw):
    """A problem whose one activity is worth the available capacities, and so is set by the plan."""
    periods = [draw.randint(1, 3) for _ in range(3)]
    tree = mh.Tree(
        [
            mh.Node("r"),
            mh.Node("a", "r", 0.7),
            mh.Node("b", "r", 0.3),
            mh.Node("aa", "a"),
            mh.Node("bb", "b"),
        ],
        periods,
        graph_stages=draw.randint(0, 3),
        discount=0.9 ** np.arange(sum(periods)),
        discounting=draw.choice(["node", "period"]),
    )
    elements = [draw_element(draw, name) for name in "xyz"]
    precedence = [
        mh.Precedence(before.name, after.name, None if before.type == "binary" else 1.0)
        for before, after in itertools.combinations(elements, 2)
        if draw.random() < 0.4
    ]
    row = mh.OperationalConstraint(
        activities={"use": -1}, capacity={"x": 1, "y": 2, "z": 4}, sense="==", rhs=0
    )
    operation = mh.Operation([mh.Activity("use", values={"cost": -1})], [row])
    return mh.Problem(tree, elements, None, operation, precedence=precedence)


def judge(problem, levels):
    timeline = Timeline(problem, levels)
    use = [
        (timeline.in_service(node) * timeline.capacity_per_level) @ [1, 2, 4] for node in range(len(levels))
    ]
    return mh.verify(problem, Solution(levels, np.empty((len(levels), 0)), [x[None, :, None] for x in use]))


@pytest.mark.parametrize("seed", range(10))
def test_both_accept_the_same_plans_at_the_same_value(seed):
    draw = random.Random(seed)
    problem = draw_problem(draw)
    tree, levels = problem.tree, np.zeros((5, 3))
    for _ in range(12):  # a walk among feasible plans, trying steps that may leave them
        trial, start = levels.copy(), draw.randrange(5)
        span = draw.choice([1, 2, 3, 3])
        below = [node for node, path in enumerate(tree.paths) if start in path[-span:]]
        trial[below, draw.randrange(3)] += draw.choice([1, 1, 2])
        verdict = judge(problem, trial)
        plan = {node: dict(zip("xyz", row, strict=True)) for node, row in zip(tree.names, trial, strict=True)}
        result = solve_fixed(problem, plan, mh.Full(gap=1e-9, n_jobs=1))
        assert verdict.ok == (result.status == "solved"), (verdict, trial)
        if verdict.ok:
            assert result.bound == pytest.approx(verdict.objective, abs=1e-6)
            levels = trial

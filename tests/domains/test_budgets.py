"""A built problem follows new parameters as one that is built on them does, or says that it cannot."""

import pandas as pd
import pytest

import matheur as mh
from matheur.studies.grid import Grid

EXACT = mh.Full(gap=1e-7, n_jobs=1)


def network(tighten=False, later=True, **given):
    parameters = {"budget": 40, "price": 1.0} | given
    child = parameters if later else {"price": parameters["price"]}
    tree = mh.Tree([mh.Node("now", parameters=parameters), mh.Node("later", "now", 1, child)], [1, 1])
    edges = {"edge": ["AB", "BC"], "from": ["A", "B"], "to": ["B", "C"], "time": 1, "cost": "30 * price"}
    trips = {"origin": "A", "destination": ["B", "C"], "demand": 500, "current_time": 9}
    tables = {"stations": {"station": list("ABC"), "cost": "20 * price"}, "edges": edges, "demand": trips}
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    return mh.transit_problem(tree, frames, new_lines=1, tighten_budgets=tighten)


def swept(problem, name, value):
    grid = Grid(problem, {f"parameters.{name}": [value]}, None, None)
    return grid.problem(grid.points[0].values)


@pytest.mark.filterwarnings("error::matheur.MatheurWarning")
@pytest.mark.parametrize(
    ("settings", "name", "value"),
    [
        ({}, "budget", 200),
        ({"tighten": True}, "budget", 200),
        ({"tighten": True}, "price", 0.25),
        ({"later": False}, "price", 3),
    ],
)
def test_a_sweep_solves_the_problem_that_its_values_would_have_built(settings, name, value):
    built = mh.solve(network(**settings, **{name: value}), EXACT).objective
    assert built != pytest.approx(mh.solve(network(**settings), EXACT).objective)
    assert mh.solve(swept(network(**settings), name, value), EXACT).objective == pytest.approx(built)


def test_a_tree_that_the_budget_row_does_not_follow_is_pointed_out():
    problem = network()
    with pytest.warns(mh.MatheurWarning, match="'budget' were worked out from the tree"):
        problem.replace(tree=problem.tree.with_parameters({"budget": 200}))


def test_a_sweep_refuses_to_keep_the_peak_of_another_demand():
    gas = {"generator": "gas", "zone": "a", "max_new": 500, "cost_per_capacity": 1, "firm_share": 1}
    tables = {
        "zones": pd.DataFrame([{"zone": "a", "demand": "100 * growth"}]),
        "generators": pd.DataFrame([gas]),
        "policies": pd.DataFrame([{"policy": "adequacy", "type": "firm_margin", "min": 0.2}]),
    }
    problem = mh.energy_problem(mh.tree_from_branching([], parameters={"growth": 1.0}), tables)
    with pytest.raises(mh.InputError, match=r"from 'growth'.*arguments\.parameters\.growth"):
        swept(problem, "growth", 0.5)

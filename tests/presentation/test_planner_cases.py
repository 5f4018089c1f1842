"""What a summary says of budgets, small shortages, retirements and what exists."""

from dataclasses import replace

import pandas as pd
import pytest

import matheur as mh
from matheur.presentation.decisions import Decisions
from matheur.report.page import render
from matheur.tracking.tracker import build_metrics
from tests.commands import ROOT, shop

EXACT = mh.Full(gap=0, n_jobs=1)
OIL = {"generator": "oil", "existing": 100, "marginal_cost": 500}
GAS = {"generator": "gas", "unit_size": 50, "units": 5, "cost_per_capacity": 100, "marginal_cost": 10}


def solved(generators, demand=100, policies=(), **parameters):
    tables = {
        "zones": pd.DataFrame([{"zone": "a", "demand": demand, "unserved_cost": 30_000}]),
        "generators": pd.DataFrame(generators).assign(zone="a"),
        **({"policies": pd.DataFrame(policies)} if policies else {}),
    }
    return mh.solve(mh.energy_problem(mh.Tree([mh.Node("now", parameters=parameters)], [1]), tables), EXACT)


@pytest.mark.parametrize("budget", [0, 4000, 9000])
def test_a_budget_that_keeps_a_unit_out_is_named(budget):
    useless = {"generator": "dud", "max_new": 100, "cost_per_capacity": 1e9, "marginal_cost": 900}
    generators = [OIL, GAS, *[useless] * (budget > 5000)]
    assert solved(generators, budget=budget).leans_on == ["The plan is at the limit of the budget."]


def test_a_sliver_of_a_large_demand_counts_if_it_is_dear():
    (sentence,) = solved([OIL | {"existing": 49_999.8, "marginal_cost": 10}], 50_000).leans_on
    assert "shedding load: 1,752 MWh" in sentence


def test_a_limit_on_lost_hours_does_not_bind_where_none_is_lost():
    assert (
        solved([OIL], policies=[{"policy": "standard", "type": "loss_of_load_hours", "max": 8760}]).leans_on
        == []
    )


def test_a_retirement_is_no_build_and_no_investment():
    result = solved([OIL | {"upkeep": 9e4, "may_retire": "yes", "retirement_cost": 50}, GAS])
    assert build_metrics(result)["invest_now"] == pytest.approx(10_000)
    assert "Build now: gas (2 x 50 MW). Retire: oil (100 MW)." in render(result)


def test_the_stations_and_track_of_an_existing_line_are_not_built():
    problem = mh.load(ROOT / "matheur" / "templates" / "transit")
    levels = mh.solve(problem, mh.Full(gap=0.5, n_jobs=1)).solution.levels
    names = [element.name for element in problem.elements]
    old = [names.index(name) for name in ("station[Centre]", "edge[centre-old]", "track[Red,centre-old]")]
    assert levels[0, old].all() and not Decisions(problem, levels).added[:, old].any()


def test_a_price_of_0_times_a_parameter_is_free():
    plant = replace(shop().elements[0], values={"cost": (0.0, "growth")})
    problem = shop(metadata={"checks": {"unlimited": {"plant": 100}}}).replace(elements=[plant])
    assert build_metrics(mh.solve(problem, EXACT)) == {"invest_now": 0}


def test_salvage_in_both_forms_is_pointed_out():
    plant = replace(shop().elements[0], salvage={"cost": 1}, salvage_at_cost={"cost": 1})
    with pytest.warns(mh.MatheurWarning, match="both salvage and salvage_at_cost"):
        shop().replace(elements=[plant])


def test_a_plan_is_refused_once_siblings_differ_in_demand_but_not_for_the_root_s():
    def with_growth(*factors):
        nodes = [
            mh.Node(f"n{k}", "n0" if k else None, 0.5 if k else 1, {"growth": x})
            for k, x in enumerate(factors)
        ]
        return shop().replace(tree=mh.Tree(nodes, [1, 1]), scenarios=shop().scenarios["all"])

    with pytest.raises(mh.InputError, match="another tree: node 'n1' had its siblings' growth"):
        mh.evaluate(with_growth(1, 1, 2), mh.solve(with_growth(1, 1, 1), EXACT), EXACT)
    assert mh.evaluate(with_growth(1.01, 1, 2), mh.solve(with_growth(1, 1, 2), EXACT), EXACT).feasible

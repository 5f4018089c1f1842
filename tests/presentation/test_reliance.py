"""What a plan leans on is said, and nothing else."""

from pathlib import Path

import pandas as pd
import pytest

import matheur as mh
from matheur.presentation.reliance import leans_on
from matheur.report.page import render
from tests.commands import run, shop
from tests.small import row

BLACKOUTS = Path(__file__).parents[1] / "studies" / "cases" / "cap-met-by-blackouts"
EXACT = mh.Full(gap=1e-9, n_jobs=1)
ONE_NODE = mh.tree_from_branching([])
GAS = {"generator": "gas", "zone": "a", "existing": 200, "marginal_cost": 70, "emissions": 0.4}
TOWN = {"zone": "a", "demand": 100, "unserved_cost": 6000}


def said(problem):
    return leans_on(problem, mh.solve(problem, EXACT).solution)


def stated(model, tree=ONE_NODE, **tables):
    return model(tree, {name: pd.DataFrame(rows) for name, rows in tables.items()})


def test_an_evaluation_says_first_that_a_cap_is_met_by_shedding_load(workspace):
    seen = mh.solve(mh.load(BLACKOUTS / "seen"), EXACT)
    assert leans_on(seen.problem, seen.solution) == ["The plan is at the limit of the policy 'co2'."]
    sentence = "The plan meets the policy 'co2' by shedding load: 89,429 MWh, expected over the horizon"
    assert run("evaluate", BLACKOUTS / "unseen", seen.save("seen")).stdout.startswith(sentence)
    evaluation = mh.evaluate(mh.load(BLACKOUTS / "unseen"), seen, EXACT)
    assert evaluation.leans_on[0].startswith(sentence) and repr(evaluation).startswith(sentence)


def test_the_summary_and_the_report_say_it_first():
    result = mh.solve(stated(mh.energy_problem, zones=[TOWN], generators=[GAS | {"existing": 99}]), EXACT)
    assert (
        result.summary().splitlines()[1].startswith("  Leans on   The plan leans on shedding load: 8,760 MWh")
    )
    page = render(result, lambda: False)
    assert page.index("shedding load: 8,760 MWh") < page.index('class="figures"')


def test_amounts_are_never_discounted():
    tree = mh.tree_from_branching([], 10, discount=mh.discount_factors(0.1, 10), discounting="period")
    problem = stated(mh.energy_problem, tree, zones=[TOWN], generators=[GAS | {"existing": 99}])
    assert said(problem)[0].startswith("The plan leans on shedding load: 87,600 MWh,")


@pytest.mark.parametrize(("line", "cause"), [(500, "meets the policy 'co2' by"), (10, "leans on")])
def test_a_cap_is_blamed_only_if_it_keeps_idle_what_could_serve(line, cause):
    problem = stated(
        mh.energy_problem,
        zones=[TOWN | {"unserved_cost": 9000}, TOWN | {"zone": "b"}],
        generators=[GAS, GAS | {"generator": "clean", "existing": 50, "marginal_cost": 90, "emissions": 0}],
        lines=[{"line": "ab", "from": "a", "to": "b", "existing": line}],
        policies=[{"policy": "co2", "type": "emissions", "max": 0.4 * 80 * 8760}],
    )
    assert said(problem)[0].startswith(f"The plan {cause} shedding load")


def test_a_shortfall_of_reserve_but_no_dear_plant():
    problem = stated(
        mh.energy_problem,
        zones=[TOWN],
        generators=[GAS | {"existing": 105, "marginal_cost": 900, "reserve_share": 1}],
        reserves=[{"reserve": "spin", "requirement": 6, "shortfall_cost": 1000}],
    )
    (sentence,) = said(problem)
    assert sentence.startswith("The plan leans on falling short of reserve: 8,760 MWh,")


def test_lost_sales_and_a_budget_that_buys_no_further_unit():
    problem = stated(
        mh.supply_problem,
        mh.tree_from_branching([], parameters={"budget": 250}),
        products=[{"product": "tea"}],
        plants=[{"plant": "north", "unit_size": 20, "units": 5, "cost_per_unit": 100}],
        production=[{"plant": "north", "product": "tea", "cost": 2}],
        demand=[{"market": "city", "product": "tea", "demand": 70, "lost_sale_cost": 50}],
        lanes=[{"from": "north", "to": "city", "cost": 1}],
    )
    lost, budget = said(problem)
    assert lost.startswith("The plan leans on losing sales: 30 units,")
    assert budget == "The plan is at the limit of the budget."


@pytest.mark.parametrize(("cost", "count"), [(40, 0), (4000, 1)])
def test_a_network_that_is_built_whole_is_at_no_limit(cost, count):
    problem = stated(
        mh.transit_problem,
        stations={"station": ["A", "B"], "cost": 30},
        edges=[{"edge": "AB", "from": "A", "to": "B", "time": 4, "cost": cost}],
        demand=[{"origin": "A", "destination": "B", "demand": 500, "current_time": 6}],
    )
    sentences = [sentence.partition(",")[0] for sentence in said(problem)]
    assert sentences == ["The plan leans on losing passengers: 500 passengers"] * count


def own_model(plant, name="buy", price=30, **options):
    make = mh.Activity("make", requires={"plant": 1}, values={"cost": 1, "co2": 1})
    rows = [row("==", 20, activities={"make": 1, name: 1})]
    operation = mh.Operation([make, mh.Activity(name, values={"cost": price})], rows)
    return mh.Problem(ONE_NODE, [plant], operation=operation, **options)


@pytest.mark.parametrize(
    ("name", "price", "action"),
    [
        ("buy", 30, None),
        ("buy", 1e4, "the steep price of 'buy'"),
        ("unmetDemand", 30, "the penalty on 'unmetDemand'"),
    ],
)
def test_a_penalty_in_a_model_of_ones_own(name, price, action):
    sentences = said(own_model(mh.Element("plant", "continuous", 15, values={"cost": 8}), name, price))
    assert [s.partition(",")[0] for s in sentences[:-1]] == [f"The plan leans on {action}: 5"] * bool(action)
    assert sentences[-1] == "The plan builds all that it may of 'plant' (15)."


@pytest.mark.parametrize(
    ("plant", "limit"),
    [
        (mh.Element("plant", "binary", 15, values={"cost": 120}), None),
        (mh.Element("plant", "continuous", 25, values={"cost": 8}), None),
        (mh.Element("plant", "binary", 5, units=3, values={"cost": 40}), "(15)"),
        (mh.Element("plant", "continuous", 25, max_step=12, values={"cost": 8}), "(12 in one step)"),
    ],
)
def test_elements_at_their_limits(plant, limit):
    assert said(own_model(plant)) == [f"The plan builds all that it may of 'plant' {limit}."] * bool(limit)


@pytest.mark.parametrize(("threshold", "count"), [(12, 1), (30, 0)])
def test_a_risk_profile_that_binds(threshold, count):
    profile = mh.ECSD("co2", node="root", threshold=threshold, max_surplus=0, max_expected_surplus=0)
    sentences = said(own_model(mh.Element("plant", "continuous", 25, values={"cost": 8}), risk=[profile]))
    assert sentences == [f"The plan is at the limit of the risk profile {profile.label}."] * count


@pytest.mark.parametrize(("price", "most", "count"), [(1, 1, 0), (40, 50, 1), (40, 90, 0)])
def test_a_budget_of_ones_own_binds_but_a_choice_does_not(price, most, count):
    rule = mh.StrategicConstraint(increase={"plant": price}, sense="<=", rhs=most, name="money")
    plant = mh.Element("plant", "binary", 20, units=3, values={"cost": 160})
    sentences = said(own_model(plant, strategy=mh.Strategy([rule])))
    assert sentences == ["The plan is at the limit of strategic constraint 'money'."] * count


def test_a_network_that_sheds_load_under_a_global_constraint():
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network(snapshots=range(2))
    network.add("Carrier", "gas", co2_emissions=1)
    network.add("Bus", "town")
    network.add("Load", "homes", bus="town", p_set=80)
    network.add("Generator", "gas", bus="town", carrier="gas", p_nom=100, marginal_cost=50)
    network.add("Generator", "last resort", bus="town", p_nom=1e6, marginal_cost=9000)
    assert said(mh.from_pypsa(network)) == []
    network.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=100)
    (sentence,) = said(mh.from_pypsa(network))
    assert sentence.startswith(
        "The plan meets the cap 'GlobalConstraint co2' by paying the steep price of "
        "'Generator last resort: p': 60"
    )


def test_a_plan_that_leans_on_nothing():
    assert said(shop()) == []

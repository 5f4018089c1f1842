"""What PyPSA cannot state: strategic trees, weather years and limits on risk."""

import numpy as np
import pandas as pd
import pytest

import matheur as mh

EXACT = mh.Full(gap=1e-9, n_jobs=1)
FUEL = 280 * 10 * 50  # a year on gas alone


def solved(network, **options):
    return mh.solve(mh.from_pypsa(network, **options), EXACT)


def test_a_tree_without_factors_repeats_the_year(town):
    tree = mh.tree_from_branching([2], [2, 3], discount=mh.discount_factors(0.1, 5), discounting="period")
    assert solved(town, tree=tree).objective == pytest.approx(solved(town).objective * sum(tree.discount))


def test_an_increase_pays_its_own_nodes_annuity_for_the_rest_of_the_horizon(gas_town):
    growth = {"demand": [1.5], "capital_cost[gas]": [0.5], "marginal_cost": [2]}
    result = solved(gas_town, tree=mh.tree_from_branching([1], [2, 3], growth=growth))
    assert result.plan["Generator gas"].tolist() == pytest.approx([100, 150])
    assert result.objective == pytest.approx(100 * 300 * 5 + 50 * 150 * 3 + FUEL * (2 + 3 * 1.5 * 2))


@pytest.mark.parametrize(
    ("years", "lifetime", "annuities"),
    [([5, 5, 5], 10, 10 * 300 + 5 * 75), ([5, 10, 5], 10, 15 * 300 + 5 * 75), ([5, 5, 5], 40, 15 * 300)],
)
def test_capacity_retires_and_is_built_again_at_the_price_of_the_day(gas_town, years, lifetime, annuities):
    gas_town.generators.loc["gas", "lifetime"] = lifetime
    result = solved(gas_town, tree=mh.tree_from_branching([1, 1], years, growth={"capital_cost": [0.5]}))
    assert result.objective == pytest.approx(100 * annuities + FUEL * sum(years))
    assert mh.to_pypsa(result, "root.1.1").generators.p_nom_opt["gas"] == pytest.approx(100)


def test_nodes_scale_a_cap_and_children_inherit_the_factor(town):
    town.add("GlobalConstraint", "co2", sense="<=", constant=320)
    nodes = [mh.Node("now"), mh.Node("soon", "now", parameters={"cap[co2]": 0.5}), mh.Node("late", "soon")]
    costs = solved(town, tree=mh.Tree(nodes, [1, 1, 1])).costs.reset_index()
    assert costs.query("function == 'emissions'").groupby("node")["value"].sum().to_dict() == pytest.approx(
        {"now": 320, "soon": 160, "late": 160}
    )


def test_a_carriers_growth_is_limited_in_each_stage(town):
    town.carriers.loc["solar", ["max_growth", "max_relative_growth"]] = 10, 0.5
    result = solved(town, tree=mh.tree_from_branching([1, 1]))
    assert result.plan["Generator sun"].tolist() == pytest.approx([10, 25, 42.5])


def test_storage_is_cyclic_at_each_node(town):
    town.add("Store", "tank", bus="town", e_nom_extendable=True, capital_cost=20, e_cyclic=True)
    result = solved(town, tree=mh.tree_from_branching([2]))
    assert result.plan["Store tank"].min() > 1
    assert result.objective == pytest.approx(2 * solved(town).objective)


def test_investment_periods_become_stages(gas_town):
    gas_town.investment_periods = [2030, 2040]
    gas_town.investment_period_weightings["objective"] = [10, 6]
    new = {"p_nom_extendable": True, "capital_cost": 100, "marginal_cost": 50, "build_year": 2040}
    gas_town.add("Generator", "new", bus="town", **new)
    result = solved(gas_town, tree=mh.tree_from_branching([2], growth={"demand": [1, 2]}))
    assert result.plan["Generator new"].tolist() == pytest.approx([0, 0, 100])
    assert result.objective == pytest.approx(100 * 300 * 16 + 100 * 100 * 6 / 2 + FUEL * (10 + 6 * 1.5))
    late = mh.to_pypsa(result, "root.2")
    assert late.periods.tolist() == [2040]
    assert late.generators_t.p.sum(axis=1).tolist() == pytest.approx([80, 120, 200, 160])
    with pytest.raises(mh.InputError, match="3 stages, and the network 2 investment periods"):
        mh.from_pypsa(gas_town, tree=mh.tree_from_branching([1, 1]))
    with pytest.raises(mh.InputError, match="give the tree no discount"):
        mh.from_pypsa(gas_town, tree=mh.tree_from_branching([1], discount=[1, 0.5]))


def test_weather_years_are_networks_or_series(gas_town):
    cold = gas_town.copy()
    cold.loads_t.p_set *= 1.5
    mild = {"loads_t.p_set": pd.DataFrame({"homes": [20, 30, 50, 40]})}
    chances = {"mild": 0.8, "cold": 0.2}
    result = solved(gas_town, weather={"cold": cold, "mild": mild}, probabilities=chances)
    assert result.objective == pytest.approx(150 * 300 + FUEL * (0.2 * 1.5 + 0.8 * 0.5))
    assert mh.to_pypsa(result).scenarios.tolist() == ["cold", "mild"]
    assert mh.to_pypsa(result, scenario="mild").generators_t.p["gas"].tolist() == pytest.approx(
        [20, 30, 50, 40]
    )


@pytest.mark.parametrize(
    ("year", "message"),
    [
        ({"loads_t.p_set": pd.DataFrame({"homes": [1, 2, 3]})}, "has 3 snapshots, and the network 4"),
        ({"loads_t.p_set": pd.DataFrame({"home": [1, 2, 3, 4]})}, "did you mean 'homes'"),
        ({"load-p_set": pd.DataFrame()}, "did you mean 'loads_t.p_set'"),
    ],
)
def test_a_weather_year_that_does_not_fit_is_named(town, year, message):
    with pytest.raises(mh.InputError, match=f"weather '2019': .*{message}"):
        mh.from_pypsa(town, weather={2019: year})


def test_tsd_and_ecsd_limit_physical_amounts(town):
    tree = mh.tree_from_branching(
        [2], [2, 3], growth={"demand": [1, 2]}, discount=mh.discount_factors(0.1, 5)
    )
    weather = {"bright": {}, "dull": {"generators-p_max_pu": town.generators_t.p_max_pu / 2}}
    risk = [
        mh.TSD("emissions", stage=2, threshold=2000, max_surplus=0, discounted=False),
        mh.ECSD("energy[gas]", node="root", threshold=2 * 700, max_surplus=0, discounted=False),
    ]
    result = solved(town, tree=tree, weather=weather, risk=risk)
    gas = {
        node: 10 * mh.to_pypsa(result, node).generators_t.p.xs("gas", axis=1, level="name").sum()
        for node in ("root", "root.2")
    }
    assert gas["root"].max() <= 700 + 1e-6
    assert 0.4 * (2 * gas["root"].mean() + 3 * gas["root.2"].mean()) == pytest.approx(2000)
    assert (
        np.isfinite(result.objective)
        and result.objective > solved(town, tree=tree, weather=weather).objective
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"tree": mh.tree_from_branching([1], growth={"capital_cost[solr]": [1]})},
            r"'capital_cost\[solar\]'",
        ),
        ({"tree": mh.tree_from_branching([1], growth={"demand": [-1]})}, "a factor of at least 0"),
        ({"functions": ["energy[gaz]"]}, r"did you mean 'energy\[gas\]'"),
        ({"probabilities": [1]}, "give `weather` too"),
    ],
)
def test_a_slip_in_the_options_is_named(town, options, message):
    with pytest.raises(mh.InputError, match=message):
        mh.from_pypsa(town, **options)


@pytest.mark.parametrize(
    ("growth", "doubt"),
    [
        ({"demand": [0.02]}, "runs from 0.02 to 1"),
        ({"marginal_cost[gas]": [70]}, "runs from 1 to 70"),
        ({"cap": [0.5]}, "'cap' scales nothing"),
    ],
)
def test_a_factor_that_cannot_be_meant_is_pointed_out(town, growth, doubt):
    with pytest.warns(mh.MatheurWarning, match=doubt):
        mh.from_pypsa(town, tree=mh.tree_from_branching([1], growth=growth))


def test_a_network_says_what_was_understood(gas_town):
    tree = mh.tree_from_branching([2], growth={"demand": [1.0, 1.5]})
    understood = mh.from_pypsa(gas_town, tree=tree).metadata["understood"]
    assert understood["Series"][0]["weights"].startswith("40 h")
    assert understood["Components"][0]["of which"] == "1 extendable, 1 inactive"
    assert dict(understood["Factors of the tree"][0]) == {
        "parameter": "demand",
        "values": "1 to 1.5",
        "assets": 1,
    }


def test_the_summary_tells_standing_capacity_from_new(gas_town):
    gas_town.generators.loc["gas", ["p_nom", "p_nom_min"]] = 60
    lines = [" ".join(line.split()) for line in str(solved(gas_town).summary()).splitlines()]
    assert any("on top of" in line for line in lines)
    assert any(line.startswith("Generator gas 40 MW 60 MW") for line in lines)

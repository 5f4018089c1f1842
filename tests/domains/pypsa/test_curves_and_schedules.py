"""Piecewise data, maintenance and delays, where PyPSA cannot say or the drawn networks do not look."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

import matheur as mh

EXACT = mh.Full(gap=1e-9, n_jobs=1)
RISING = {0.0: 0.0, 0.5: 10.0, 1.0: 30.0}
FUEL = 2800 * 50  # a year on gas alone


def solved(network, method=EXACT, **options):
    return mh.solve(mh.from_pypsa(network, **options), method)


def test_rising_costs_stay_linear_and_follow_the_tree_the_weather_and_outages(gas_town):
    gas_town.add("Generator", "coal", bus="town", p_nom=100, marginal_cost=RISING)
    tree = mh.tree_from_branching([1], growth={"marginal_cost[coal]": [1.5]})
    weather = {"a": {}, "b": gas_town.copy()}
    result = solved(gas_town, tree=tree, weather=weather, outages={"gas": 0.5})
    coal = 10 * (190 * 10 + 90 * 30)
    assert not any(activity.integer for activity in result.problem.operation.activities)
    assert result.objective == pytest.approx(2.5 * coal)
    assert mh.to_pypsa(result, "root.1", scenario="b").statistics.opex().sum() == pytest.approx(1.5 * coal)
    weather["b"].c.generators.piecewise["marginal_cost"].iloc[1, 0] = 0.6
    with pytest.raises(mh.InputError, match="weather 'b': its piecewise data of Generator differ"):
        mh.from_pypsa(gas_town, weather=weather)


def test_a_curve_costs_nothing_in_a_period_in_which_its_asset_does_not_stand(gas_town):
    gas_town.investment_periods = [2030, 2040]
    gas_town.add("Generator", "coal", bus="town", p_nom=100, marginal_cost=RISING, build_year=2040)
    assert solved(gas_town).objective == pytest.approx(2 * 100 * 300 + FUEL + 10 * (190 * 10 + 90 * 30))


@pytest.mark.parametrize(("first", "second"), [(100, 300), (300, 100)])
def test_each_segment_of_a_capital_cost_pays_the_annuity_of_its_node(gas_town, first, second):
    gas_town.remove("Generator", "gas")
    curve = {0.0: 0.0, 100.0: first, 500.0: second}
    gas_town.add("Generator", "new", bus="town", p_nom_extendable=True, capital_cost=curve)
    result = solved(
        gas_town, tree=mh.tree_from_branching([1], growth={"demand": [1.5], "capital_cost": [0.9]})
    )
    annuity = 100 * first + 0.9 * 50 * second
    assert result.objective == pytest.approx(100 * first + annuity)
    late = mh.to_pypsa(result, "root.1", prices=False)
    assert (late.generators.p_nom_opt["new"], late.statistics.capex().sum()) == pytest.approx((150, annuity))


def test_a_piecewise_efficiency_counts_in_the_emissions_and_limits_nothing_without_a_cap(gas_town):
    gas_town.remove("Generator", "gas")
    efficiency = {0.0: 0.0, 0.5: 0.4, 1.0: 0.5}
    plant = {"p_nom": 80, "p_max_pu": 1.25, "marginal_cost": 1}
    gas_town.add("Generator", "old", bus="town", carrier="gas", efficiency=efficiency, **plant)
    emitted = solved(gas_town).costs.query("function == 'emissions'")["value"].sum()
    assert emitted == pytest.approx(0.2 * 10 * (100 + 130 + 190 + 160))


def test_curves_are_read_from_a_spreadsheets_folder(gas_town, tmp_path):
    gas_town.add("Generator", "007", bus="town", p_nom=100, marginal_cost=RISING)
    gas_town.export_to_csv_folder(tmp_path)
    file = tmp_path / "generators-marginal_cost-pw.csv"
    file.write_text(file.read_text().replace(",", ";").replace(".", ","))
    assert solved(tmp_path).objective == pytest.approx(solved(gas_town).objective)
    file.write_text(file.read_text().replace("007", "7"))
    with pytest.warns(mh.MatheurWarning, match="there is no Generator '7', so its piecewise"):
        mh.from_pypsa(tmp_path)


@pytest.mark.parametrize("method", [EXACT, mh.FixAndLazy(gap=1e-6, n_jobs=1)])
def test_each_node_and_year_schedules_its_own_maintenance_even_under_a_huge_limit(gas_town, method):
    given = {"maintainable": True, "maintenance_duration": 15, "maintenance_pu": 0.5, "p_nom_max": 1e9}
    gas_town.generators.loc["gas", list(given)] = list(given.values())
    late = {"loads_t.p_set": pd.DataFrame({"homes": [100, 80, 60, 40]})}
    result = solved(gas_town, method, tree=mh.tree_from_branching([1]), weather={"a": {}, "b": late})
    assert result.objective == pytest.approx(2 * (120 * 300 + FUEL))
    schedule = mh.to_pypsa(result, "root.1", prices=False).generators_t.maintenance
    assert schedule.T.to_numpy().round().tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]]
    gas_town.investment_periods = [2030, 2040]
    with pytest.raises(mh.InputError, match="maintenance across investment periods"):
        mh.from_pypsa(gas_town, tree=mh.tree_from_branching([1]), outages={"gas": 0.1})


@pytest.mark.parametrize(("duration", "events"), [(1, 3), (9.5, 2), (27, 1), (31, 2)])
def test_long_maintenance_on_uneven_snapshots_is_the_best_of_all_schedules(gas_town, duration, events):
    rng = np.random.default_rng(events)
    hours, demand = rng.choice([0.5, 1, 3], 60), rng.uniform(10, 100, 60)
    gas_town.set_snapshots(pd.date_range("2030-01-01", periods=60, freq="6h"))
    gas_town.snapshot_weightings["objective"], gas_town.snapshot_weightings["generators"] = 1.0, hours
    gas_town.loads_t.p_set["homes"] = demand
    gas_town.generators.loc["gas", "capital_cost"] = 0
    plan = {"maintainable": True, "maintenance_duration": duration, "maintenance_events": events}
    gas_town.add("Generator", "free", bus="town", p_nom=100, **plan)
    spans = [
        (start, start + int(np.argmax(enough)) + 1)
        for start in range(60)
        if (enough := hours[start:].cumsum() >= duration).any()
    ]
    least = min(
        sum(demand[start:end].sum() for start, end in schedule)
        for schedule in combinations(spans, events)
        if all(first[1] <= second[0] for first, second in pairwise(schedule))
    )
    assert solved(gas_town).objective == pytest.approx(50 * least)


def test_a_delayed_port_delivers_what_its_bus_needs_at_each_node(gas_town):
    gas_town.add("Bus", "field")
    gas_town.generators.loc["gas", "bus"] = "field"
    gas_town.add("Link", "pipe", bus0="field", bus1="town", p_nom=1e9, efficiency=0.5, delay=10)
    result = solved(
        gas_town,
        mh.FixAndLazy(gap=1e-6, n_jobs=1),
        tree=mh.tree_from_branching([2], growth={"demand": [1, 2]}),
    )
    flows = mh.to_pypsa(result, "root.2", prices=False).links_t
    demand = 2 * gas_town.loads_t.p_set["homes"].to_numpy()
    assert flows.p1["pipe"].tolist() == pytest.approx(-demand)
    assert flows.p0["pipe"].tolist() == pytest.approx(2 * np.roll(demand, -1))

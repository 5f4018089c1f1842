import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import matheur as mh


def build(tree=None, *, period_hours=1, settings=None, **tables):
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    tree = tree or mh.tree_from_branching([])
    return mh.energy_problem(tree, frames, period_hours=period_hours, **settings or {})


def solve(*args, **kwargs):
    return mh.solve(build(*args, **kwargs), mh.Full(gap=0, n_jobs=1))


def zone(demand, name="a", **columns):
    return {"zone": name, "demand": demand, "unserved_cost": 100, **columns}


def plant(name="gas", zone="a", **columns):
    return {"name": name, "zone": zone, **columns}


def test_merit_order_with_carbon_price_must_run_and_unserved_energy():
    generators = [
        plant("coal", existing=6, marginal_cost=1, emissions=1, min_output="50%"),
        plant("gas", existing=5, marginal_cost=4),
    ]
    series = {"scenario": ["low", "mid", "high"], "probability": [0.5, 0.3, 0.2], "load": [2, 7, 12]}
    result = solve(
        zones=[zone("load", carbon_price=5)], generators=generators, series=series, period_hours=10
    )
    assert result.objective == pytest.approx(10 * (0.5 * 18 + 0.3 * (18 + 16) + 0.2 * (36 + 20 + 100)))


def test_a_battery_shifts_energy_within_its_power_energy_and_efficiency():
    result = solve(
        zones=[zone("load")],
        generators=[plant("solar", existing=10, availability="sun")],
        batteries=[plant("battery", existing=4, hours=1, efficiency=0.64)],
        series={"step": [2, 1], "load": [0, 5], "sun": [1, 0]},
        settings={"step_hours": 2},
        period_hours=4,
    )
    assert result.objective == pytest.approx(100 * (10 - 4 * 0.8))  # full at 4, and 0.8 of that comes out


@pytest.mark.parametrize(("graph_stages", "served"), [(2, 12), (1, 12), (0, 6)])
def test_a_reservoir_s_stock_is_used_once(graph_stages, served):
    result = solve(
        mh.tree_from_branching([1], [2, 3], graph_stages=graph_stages),
        zones=[zone(3)],
        reservoirs=[plant("lake", existing=3, volume=20, initial=12, inflow=0)],
    )
    assert result.objective == pytest.approx(100 * (15 - served))


def test_a_reservoir_carries_the_wet_season_into_the_dry_one_and_spills_the_rest():
    tables = {
        "zones": [zone(3)],
        "reservoirs": [plant("lake", existing=3, volume=2, inflow="rain")],
        "series": {"period": [1, 2], "rain": [9, 0]},
    }
    assert solve(mh.tree_from_branching([], 4, graph_stages=1), **tables).objective == pytest.approx(200)
    assert solve(mh.tree_from_branching([], 4), **tables).objective == pytest.approx(600)


def test_transport_lines_have_losses_a_direction_and_outages():
    tables = {
        "zones": [zone(0), zone(10, "b")],
        "generators": [plant(existing=50)],
        "disruptions": [{"disruption": "storm", "asset": "tie", "probability": 0.25, "available": 0.5}],
    }
    line = {"line": "tie", "from": "b", "to": "a", "existing": 20, "reverse": 0.5, "loss": "10%"}
    assert solve(lines=[line], **tables).objective == pytest.approx(100 * (0.75 * 1 + 0.25 * 5.5))


@pytest.mark.parametrize(
    ("columns", "cost"),
    [
        ({"max_new": 20, "cost_per_capacity": 2, "fixed_charge": 7}, 27),
        ({"max_new": 20, "cost_per_capacity": 2, "min_step": 15}, 30),
        ({"max_new": 20, "cost_per_capacity": 2, "max_step": 6}, 20 + 2 * 400),
        ({"unit_size": 4, "units": 5, "cost_per_capacity": 2, "cost_per_unit": 1, "upkeep": 1}, 27 + 4 * 12),
        ({"max_new": 20, "cost_per_capacity": 2, "latency": 2}, 20 + 2 * 1000),
        ({"max_new": 20, "cost_per_capacity": 2, "lifetime": 2}, 40),
        ({"max_new": 20, "cost_per_capacity": 2, "lifetime": 8, "salvage": "50%"}, 20 - 5),
        ({"existing": 10, "retirement": 3}, 2 * 1000),
    ],
)
def test_asset_columns(columns, cost):
    result = solve(mh.tree_from_branching([1], 2), zones=[zone(10)], generators=[plant(**columns)])
    assert result.objective == pytest.approx(cost)


def test_a_budget_counts_fixed_charges_and_binds_only_where_it_is_given():
    tree = mh.Tree([mh.Node("now", parameters={"budget": 15}), mh.Node("later", "now")], [1, 1])
    result = solve(
        tree, zones=[zone(10)], generators=[plant(max_new=20, cost_per_capacity=2, fixed_charge=7)]
    )
    assert result.plan["gas"].tolist() == pytest.approx([4, 10])


def dc_cost(circuits, demand, supply):
    """The least unserved energy on a fixed grid, from the textbook model."""
    buses = len(demand)
    incidence = np.zeros((len(circuits), buses))
    for row, (start, end, _, _) in enumerate(circuits):
        incidence[row, [start, end]] = 1, -1
    flows = incidence / np.array([[c[2]] for c in circuits]).reshape(-1, 1)
    padded = np.hstack([flows, np.zeros((len(circuits), 2 * buses))])
    return linprog(
        [0] * 2 * buses + [100] * buses,
        np.vstack([padded, -padded]),
        [c[3] for c in circuits] * 2,
        np.hstack([-incidence.T @ flows, np.eye(buses), np.eye(buses)]),
        demand,
        [(None, None)] * buses + [(0, most) for most in (*supply, *demand)],
    ).fun


@pytest.mark.parametrize("seed", range(4))
def test_dc_expansion_under_an_outage_agrees_with_trying_every_grid(seed):
    random = np.random.default_rng(seed)
    demand, supply = [0, *random.integers(3, 12, 3)], [40, 0, 0, 0]
    ends = [(0, 1), (1, 2), (0, 2), (2, 3), (0, 3)]
    existing, new = [2, 1, 0, 0, 0], [0, 1, 2, 1, 1]
    reactance, size, price = random.uniform(0.1, 1, 5), random.integers(4, 10, 5), random.integers(20, 200, 5)

    def total(built):
        def cost(out):
            counts = np.add(existing, built) * (np.arange(5) != out)
            return dc_cost(
                [(*ends[k], reactance[k], size[k]) for k in range(5) for _ in range(counts[k])],
                demand,
                supply,
            )

        return price @ built + 0.7 * cost(None) + 0.2 * cost(0) + 0.1 * cost(2)

    result = solve(
        zones=[zone(load, bus) for bus, load in enumerate(demand)],
        generators=[plant(zone=0, existing=40)],
        lines={
            "line": list("vwxyz"),
            "from": [start for start, _ in ends],
            "to": [end for _, end in ends],
            "reactance": reactance,
            "existing": size * existing,
            "unit_size": size,
            "units": new,
            "cost_per_unit": price,
        },
        disruptions={"disruption": ["one", "two"], "asset": ["v", "x"], "probability": [0.2, 0.1]},
    )
    assert result.objective == pytest.approx(min(map(total, itertools.product(*(range(n + 1) for n in new)))))


def test_a_retired_dc_line_no_longer_ties_the_angles():
    line = {"from": "a", "to": "b", "reactance": 1}
    result = solve(
        mh.tree_from_branching([1]),
        zones=[zone(0), zone(10, "b")],
        generators=[plant(existing=10)],
        lines=[
            {"line": "old", "existing": 1, "retirement": 2, **line},
            {"line": "new", "existing": 10, **line},
        ],
    )
    assert result.objective == pytest.approx(800)


def test_a_series_over_time_is_cut_and_its_oddities_are_reported():
    times = pd.date_range("2030-03-30", "2030-04-01 05:00", freq="h", tz="Europe/Madrid")
    for stamps in (times.tz_localize(None), [time.isoformat() for time in times]):
        with pytest.warns(mh.MatheurWarning, match="incomplete day|clock changes"):
            problem = build(zones=[zone("load")], series={"time": stamps, "load": 1.0})
        assert problem.scenarios["all"].labels == ("2030-03-30", "2030-03-31")
        assert len(problem.scenarios["all"].parameters) == 24


@pytest.mark.parametrize(
    "clock", [{"time": [f"{hour}:00" for hour in range(24)]}, {"hour": range(24)}, {"hour": range(1, 25)}]
)
def test_the_date_and_the_time_of_day_may_have_a_column_each(clock):
    problem = build(zones=[zone("load")], series={"date": "31/01/2030", **clock, "load": range(24)})
    assert problem.scenarios["all"].labels == ("2030-01-31",)
    assert problem.scenarios["all"].values.ravel().tolist() == list(range(24))


def test_a_year_of_months_becomes_a_chain_of_periods():
    series = {"time": pd.date_range("2030-01-01", periods=24, freq="MS"), "load": range(24)}
    settings = {"scenario_length": "year", "scenario_periods": 12}
    tree = mh.tree_from_branching([], 12, graph_stages=1)
    problem = build(tree, zones=[zone("load")], series=series, settings=settings)
    assert problem.scenarios["all"].values[:, :, 0].tolist() == [list(range(12)), list(range(12, 24))]


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"generators": [plant(existing=1, cost_per_capacity=5)]}, "row 1, column max_new: say how much"),
        ({"generators": [plant(unit_size=1, max_new=5)]}, "built in whole units"),
        ({"generators": [plant(max_new=5, units=2)]}, "needs a unit_size"),
        (
            {"generators": [plant(existing=1)], "batteries": [plant(existing=1, hours=1)]},
            "also in generators",
        ),
        ({"series": {"scenario": ["a", "a", "b"], "x": 1}}, "scenario 'b' has 1 row"),
        ({"series": {"scenario": ["a", "b"], "probability": [0.5, 0.4], "x": 1}}, "sum to 0.9"),
        ({"series": {"scenario": "a", "probability": [0.5, 0.4], "x": 1}}, "has 2 probabilities"),
        ({"series": {"scenario": ["a"], "probabilty": 1}}, "did you mean 'probability'"),
        ({"generator": []}, "did you mean 'generators'"),
        ({"settings": {"step_hour": 1}}, "did you mean 'step_hours'"),
    ],
)
def test_faults_are_named(tables, fault):
    with pytest.raises(mh.InputError, match=fault):
        build(zones=[zone(1)], **tables)


@pytest.mark.parametrize(("generation", "optimum"), [("gen_fixed_mw", 200), ("gen_max_mw", 110)])
def test_garver(shared, generation, optimum):
    buses, corridors = (
        pd.read_csv(shared / f"data/power_garver6/{name}.csv") for name in ("buses", "corridors")
    )
    generating = buses[buses[generation] > 0]
    result = solve(
        zones={"zone": buses["bus"], "demand": buses["demand_mw"]},
        generators={
            "generator": generating["bus"],
            "zone": generating["bus"],
            "existing": generating[generation],
        },
        lines={
            "line": corridors["from"].astype(str) + "-" + corridors["to"].astype(str),
            "from": corridors["from"],
            "to": corridors["to"],
            "reactance": corridors["reactance_pu"],
            "existing": corridors["existing_circuits"] * corridors["capacity_mw"],
            "unit_size": corridors["capacity_mw"],
            "units": 4,
            "cost_per_unit": corridors["cost_kusd"],
        },
    )
    assert (result.status, result.objective) == ("solved", pytest.approx(optimum))

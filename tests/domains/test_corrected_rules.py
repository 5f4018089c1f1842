"""Inputs that once gave a wrong answer or none, and others of their kinds."""

import itertools
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from tests.domains.energy.cases import build, plant, solve, steps, zone

pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")
CASES = Path(__file__).parents[1] / "cases" / "energy-faults"
EXACT = mh.Full(gap=0, n_jobs=1)
DOMAINS = ["energy", "supply", "transit"]


def optimum(problem):
    return mh.solve(problem, EXACT).objective


def one_asset(domain, tree, price="100", **life):
    """A unit of demand costs 1000 in each period, until one asset at this price serves it for nothing."""
    sized = {"max_new": 5, "cost_per_capacity": price, **life}
    tables = {
        "energy": {
            "zones": [{"zone": "a", "demand": 1}],
            "generators": [plant("new", **sized), plant("old", existing=1, marginal_cost=1000)],
        },
        "supply": {
            "products": [{"product": "tea"}],
            "plants": [{"plant": "new", **sized}],
            "production": [{"plant": "new", "product": "tea"}],
            "demand": [{"market": "city", "product": "tea", "demand": 1, "lost_sale_cost": 1000}],
            "lanes": [{"from": "new", "to": "city"}],
        },
        "transit": {
            "stations": [{"station": name, "cost": 0} for name in "AB"],
            "edges": [{"edge": "new", "from": "A", "to": "B", "time": 1, "cost": price, **life}],
            "demand": [{"origin": "A", "destination": "B", "demand": 1000, "current_time": 2}],
        },
    }[domain]
    settings = {"energy": {"period_hours": 1}, "supply": {}, "transit": {"new_lines": 1}}[domain]
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    return getattr(mh, f"{domain}_problem")(tree, frames, **settings)


def prices(*later):
    nodes = [mh.Node(f"later {k}", "now", 1 / len(later), {"price": p}) for k, p in enumerate(later)]
    return mh.Tree([mh.Node("now", parameters={"price": 1}), *nodes], [5, 5])


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("salvage-rising-price", 250),
        ("reserve-from-dry-dam", 2500),
        ("outage-ramp", 12_400),
        ("min-up-beyond-day", 114_000),
        ("leap-year", 110_040),
    ],
)
def test_the_right_answer_survives_a_problem_file(case, cost, tmp_path):
    mh.write_problem(mh.load(CASES / case), tmp_path / "problem.json")
    result = mh.solve(mh.load(tmp_path / "problem.json"), mh.FixAndLazy(gap=1e-6, n_jobs=1))
    assert (result.objective, result.bound) == pytest.approx((cost, cost))


@pytest.mark.parametrize("later", [(2,), (0.5,), (0.2, 9)])
@pytest.mark.parametrize("domain", DOMAINS)
def test_salvage_is_a_share_of_what_was_paid(domain, later):
    problem = one_asset(domain, prices(*later), "100 * price", lifetime=40, salvage=0.8)
    assert optimum(problem) == pytest.approx(100 - 0.8 * 100 * 30 / 40)


@pytest.mark.parametrize("method", [mh.Full, mh.FixAndLazy, mh.Nested, mh.Lagrangean])
@pytest.mark.usefixtures("decomposed")
def test_each_increase_on_a_path_is_credited_at_its_own_price(method):
    """A unit must be added at each node, and the two leaves are alike but for their parents' prices."""
    parents = {"a": "root", "b": "root", "a1": "a", "b1": "b"}
    price = {"root": 10, "a": 20, "b": 60, "a1": 30, "b1": 30}
    nodes = [mh.Node(n, parents.get(n), 0.5 if n in "ab" else 1, {"p": p}) for n, p in price.items()]
    both = {"salvage": {"cost": (0.1, "p")}, "salvage_at_cost": {"cost": (0.5, "p")}}
    element = mh.Element("x", "binary", 1, units=9, lifetime=4, values={"cost": "p"}, **both)
    rule = mh.StrategicConstraint(increase={"x": 1}, sense=">=", rhs=1)
    tree = mh.Tree(nodes, [1, 1, 1], discount=[1, 1, 0.8])
    with pytest.warns(mh.MatheurWarning, match="both salvage and salvage_at_cost"):
        problem = mh.Problem(tree, [element], strategy=mh.Strategy([rule]))
    result = mh.solve(problem, method(gap=1e-6, n_jobs=1))
    credits = [0.8 * (0.5 * (10 / 4 + p / 2 + 30 * 3 / 4) + 0.1 * 30 * 1.5) for p in (20, 60)]
    cost = 10 + 40 + 0.8 * 30 - np.mean(credits)
    assert (result.objective, result.bound) == pytest.approx((cost, cost))
    salvage = result.costs.query("part == 'salvage' and stage == 3")["value"]
    assert (-salvage).tolist() == pytest.approx(credits)


def test_an_elements_own_salvage_keeps_the_price_of_the_last_stage():
    problem = one_asset("supply", prices(1.2), "100 * price", lifetime=40, salvage=1)
    (element,) = problem.elements
    element = replace(element, salvage=element.salvage_at_cost, salvage_at_cost={})
    assert optimum(problem.replace(elements=[element])) == pytest.approx(100 - 120 * 30 / 40)


def halved(element, *keys):
    return replace(element, **{key: {f: (0.5, c) for f, c in getattr(element, key).items()} for key in keys})


def rebuilt(element, *keys):
    kept = {key: getattr(element, key) for key in ("values", "lifetime", *keys)}
    return mh.Element(element.name, element.type, element.capacity, **kept)


@pytest.mark.parametrize(
    ("edit", "credit"),
    [
        (lambda e: replace(e, capacity=9), 100),
        (lambda e: pickle.loads(pickle.dumps(e)), 100),
        (lambda e: replace(e, salvage={}), 0),
        (lambda e: replace(e, salvage={"cost": 40}), 40),
        (lambda e: halved(e, "salvage"), 60),
        (lambda e: replace(halved(e, "salvage"), capacity=9), 60),
        (lambda e: rebuilt(e, "salvage"), 120),
        (lambda e: replace(e, salvage_at_cost={}), 0),
        (lambda e: halved(e, "salvage_at_cost"), 50),
        (lambda e: halved(e, "salvage", "salvage_at_cost"), 50),
        (lambda e: rebuilt(e, "salvage_at_cost"), 100),
        (lambda e: rebuilt(e, "salvage", "salvage_at_cost"), 100),
    ],
)
def test_a_program_may_edit_a_cases_salvage_by_either_name(edit, credit, tmp_path):
    problem = one_asset("supply", prices(1.2), "100 * price", lifetime=40, salvage=1)
    edited = problem.replace(elements=[edit(problem.elements[0])])
    assert optimum(edited) == pytest.approx(100 - credit * 30 / 40)
    mh.write_problem(edited, tmp_path / "problem.json")
    stored = mh.read_problem(tmp_path / "problem.json")
    assert stored.elements == edited.elements
    assert optimum(stored) == pytest.approx(100 - credit * 30 / 40)


@pytest.mark.parametrize(
    ("dam", "periods", "hours", "short"),
    [
        ({"initial": 5}, 1, 1, 15),
        ({"initial": 30}, 1, 2, 5),
        ({"initial": 30, "volume": 30}, 1, 4, 12.5),  # spilling it gains nothing
        ({"inflow": 8, "volume": 0}, 1, 1, 12),  # what a river spills can be turned to power
        ({"initial": 15}, 10, 1, 5),  # the same water stands ready in each period
        ({"inflow": 4}, 10, 1, 16),  # the first period has only its own
        ({}, 1, 0, 0),
    ],
)
def test_a_reservoir_holds_only_the_reserve_that_it_has_water_for(dam, periods, hours, short):
    result = solve(
        mh.tree_from_branching([], periods),
        zones=[zone(0)],
        reservoirs=[plant("dam", existing=100, reserve_share=1) | {"volume": 1000, "inflow": 0} | dam],
        reserves=[{"reserve": "spin", "requirement": 20, "shortfall_cost": 100}],
        settings={"reserve_hours": hours},
    )
    assert result.objective == pytest.approx(100 * short * periods)


@pytest.mark.parametrize(
    ("table", "store", "short"),
    [
        ("reservoirs", {"existing": 100, "volume": 99, "initial": 15, "inflow": 0}, 5),
        ("batteries", {"existing": 100, "hours": 0.05}, 15),
        ("storage", {"existing": 5, "discharge_existing": 100}, 15),
    ],
)
def test_energy_is_used_or_held_in_reserve_and_not_both(table, store, short):
    result = solve(
        zones=[zone(10)],
        generators=[plant(existing=100, marginal_cost=50)],
        reserves=[{"reserve": "spin", "requirement": 20, "shortfall_cost": 100}],
        **{table: [plant("store", reserve_share=1, **store)]},
    )
    assert result.objective == pytest.approx(500 + 100 * short)


@pytest.mark.parametrize(
    "kind", [{"existing": 100}, {"max_new": 100}, {"existing": 100, "min_up": 4, "min_down": 4}]
)
@pytest.mark.parametrize(
    ("left", "output"), [(0, [60, 0, 60, 70]), (0.2, [70, 20, 70, 80]), (0.8, [100, 80, 100, 100])]
)
def test_what_an_outage_takes_moves_like_a_unit_that_stops_and_starts(kind, left, output):
    slow = {"min_output": 0.6, "ramp_up": 0.1, "ramp_down": 0.1, "availability": "up"}
    result = solve(
        zones=[zone(100)],
        generators=[plant(marginal_cost=1, **slow, **kind)],
        series=steps(up=[1, left, 1, 1]),
    )
    assert result.operation("root").filter(like="output[gas").iloc[0].tolist() == pytest.approx(output)


@pytest.mark.parametrize("column", ["min_up", "min_down"])
@pytest.mark.parametrize(("hours", "units"), list(itertools.product([24, 30, 48, 72], [2, 3, 4])))
def test_a_minimum_time_goes_round_the_day_as_often_as_it_needs(column, hours, units):
    """One unit stops for six hours a day, or one runs for six. In turns, each has `units` days for that."""
    load = [units] * 3 + [units - 1] if column == "min_up" else [0] * 3 + [1]
    steam = plant(existing=units, unit_size=1, units=0, min_output=1, **{column: hours})
    result = solve(
        zones=[zone("load")], generators=[steam], series=steps(load=load), settings={"step_hours": 6}
    )
    assert (result.objective == pytest.approx(0)) == (hours <= 24 * units - 6)


def test_a_minimum_time_that_scenarios_escape_is_pointed_out():
    days = {"scenario": ["a", "a", "b", "b"], "load": [1, 1, 0, 0]}
    with pytest.warns(mh.MatheurWarning, match="column min_down: 3 hours are more than the 2 of a scenario"):
        build(zones=[zone("load")], generators=[plant(existing=1, min_down=3)], series=days)


def days_in_a_year(series, **settings):
    settings = {"scenario_length": "year", **settings}
    problem = build(zones=[zone("load")], series={**series, "load": 1}, settings=settings)
    scenarios = problem.scenarios_at(0)
    return len(scenarios), len(problem.metadata["energy"]["step_weights"])


def dates(first, last, step="D"):
    return {"time": pd.date_range(first, last, freq=step)}


def test_a_lone_year_is_not_shortened():
    assert days_in_a_year(dates("2028-01-01", "2028-12-31 12:00", "12h")) == (1, 732)
    assert days_in_a_year(dates("2027-07-01", "2028-06-30")) == (1, 366)
    assert days_in_a_year({"step": range(366)}, step_hours=24) == (1, 366)
    with pytest.warns(mh.MatheurWarning, match="left out 1 incomplete year"):
        assert days_in_a_year(dates("2028-01-01", "2029-01-01")) == (1, 366)


def test_a_leap_day_is_left_out_where_lengths_must_agree():
    with pytest.warns(mh.MatheurWarning, match="leap day 2028-02-29 is left out"):
        assert days_in_a_year(dates("2027-01-01", "2028-12-31")) == (2, 365)
    with pytest.warns(mh.MatheurWarning, match="leap day 2028-02-29 is left out"):
        assert days_in_a_year(dates("2028-01-01", "2028-12-31"), scenario_periods=5) == (1, 73)
    without = dates("2028-01-01", "2028-12-31")["time"].drop(pd.Timestamp("2028-02-29"))
    assert days_in_a_year({"time": without}) == (1, 365)


def test_a_year_to_build_costs_a_year_with_the_setting_that_the_warning_names():
    with pytest.warns(mh.MatheurWarning, match="misses the whole of stage 1 .* set graph_stages = 2"):
        mh.load(CASES / "latency-of-one-year")
    case = mh.read_case(CASES / "latency-of-one-year", arguments={"horizon.graph_stages": 2})
    running = 876_000 * (6000 + 70 * sum(1.05**-year for year in range(1, 20)))
    assert optimum(case.problem) == pytest.approx(running + 6e7 * (1 - 11 / 30 / 1.05**19))


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_latency_that_ends_inside_a_tree_stage_is_pointed_out(domain):
    with pytest.warns(mh.MatheurWarning, match="row 1, column latency: .* credit the other 7 period"):
        assert optimum(one_asset(domain, mh.tree_from_branching([1], 10), latency=3)) == pytest.approx(10_100)
    spelt_out = mh.tree_from_branching([1], 10, graph_stages=2)
    assert optimum(one_asset(domain, spelt_out, latency=3)) == pytest.approx(3100)
    assert optimum(one_asset(domain, mh.tree_from_branching([1], 10), latency=10)) == pytest.approx(10_100)


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("lines", {"line": "new", "from": "a", "to": "b", "max_new": 1, "cost_per_capacity": 1}),
        (
            "lines",
            {"line": "new", "from": "a", "to": "b", "unit_size": 1, "cost_per_unit": 1, "reactance": 1},
        ),
        ("storage", plant("new", existing=1, charge_max_new=1, charge_cost_per_capacity=1)),
        ("batteries", plant("new", hours=1, max_new=1, cost_per_capacity=1)),
    ],
)
def test_lines_and_stores_get_both_warnings(table, row):
    tables = {"zones": [zone(1), zone(0, "b")], "generators": [plant(existing=1)]}
    with warnings.catch_warnings(record=True, action="always") as said:
        build(mh.tree_from_branching([1], 10), **tables, **{table: [row | {"latency": 1, "lifetime": 30}]})
    places = [str(warning.message).partition(":")[0] for warning in said]
    assert places == [f"table '{table}', row 1, column {column}" for column in ("latency", "salvage")]


def test_a_dam_without_salvage_is_pointed_out_and_is_built_with_it(tmp_path):
    with pytest.warns(mh.MatheurWarning, match="'hydro' would outlast the horizon by up to 50 period"):
        problem = mh.load(CASES / "no-salvage")
    assert mh.solve(problem, EXACT).builds.empty
    tables = {name: pd.read_csv(CASES / "no-salvage" / f"{name}.csv") for name in ("zones", "generators")}
    tables["generators"]["salvage"] = 1
    assert mh.solve(mh.energy_problem(problem.tree, tables), EXACT).builds["element"].tolist() == ["hydro"]


@pytest.mark.parametrize("domain", DOMAINS)
def test_no_salvage_is_pointed_out_unless_it_is_meant_or_nothing_is_left(domain):
    tree = mh.tree_from_branching([1], 5)
    with pytest.warns(mh.MatheurWarning, match="column salvage: 'new' would outlast the horizon by up to 1 "):
        one_asset(domain, tree, lifetime=6)
    assert optimum(one_asset(domain, tree, lifetime=60, salvage=0)) == pytest.approx(100)
    assert optimum(one_asset(domain, tree, lifetime=5)) == pytest.approx(200)

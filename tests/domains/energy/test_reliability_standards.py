"""Limits on expected unserved energy and on expected hours of lost load."""

import pytest

import matheur as mh
from tests.domains.energy.cases import build, plant, solve, steps, zone

GAS = plant(max_new=100, cost_per_capacity=1)
# An hour of the rare day stands for half an hour of the period, and one of the usual day for 1.5.
DAYS = {"scenario": ["rare"] * 3 + ["usual"] * 3, "probability": [0.25] * 3 + [0.75] * 3}
DAYS |= {"load": [50, 40, 20, 30, 10, 10]}


def standard(kind, most, **columns):
    return {"policy": "standard", "type": kind, "max": most, **columns}


@pytest.mark.parametrize("method", [mh.Full, mh.FixAndLazy])
@pytest.mark.parametrize(
    ("kind", "most", "capacity"),
    [
        ("loss_of_load_hours", 0.4, 50),
        ("loss_of_load_hours", 0.5, 40),
        ("loss_of_load_hours", 2.4, 30),
        ("loss_of_load_hours", 2.5, 20),
        ("unserved", 2.5, 45),
        ("unserved", 20, 28),  # 0.5 x (22 + 12) + 1.5 x 2
    ],
)
def test_the_standard_alone_sizes_the_system(method, kind, most, capacity):
    problem = build(
        mh.tree_from_branching([], 5, discount=[1, 0.9, 0.8, 0.7, 0.6]),
        zones=[zone("load", unserved_cost=0)],
        generators=[GAS],
        series=DAYS,
        policies=[standard(kind, most)],
        settings={"period_hours": 6},
    )
    result = mh.solve(problem, method(gap=1e-6, n_jobs=1))
    assert (result.objective, result.bound) == pytest.approx((capacity, capacity))


@pytest.mark.parametrize(("zones", "cost"), [(None, 3 + 2), ("a", 3), ("b", 2)])
def test_an_hour_counts_once_in_however_many_zones_load_is_lost(zones, cost):
    result = solve(
        zones=[zone("x", unserved_cost=0), zone("y", "b", unserved_cost=0)],
        generators=[GAS, GAS | {"name": "other", "zone": "b"}],
        series=steps(x=[9, 3, 1], y=[8, 2, 1]),
        policies=[standard("loss_of_load_hours", 1, zone=zones)],
    )
    assert result.objective == pytest.approx(cost)


@pytest.mark.parametrize(("most", "cost"), [(0.1, 10), (0.09, 30)])
def test_hours_of_a_disruption_count_by_its_probability_at_each_node(most, cost):
    result = solve(
        mh.tree_from_branching([1], graph_stages=2),
        zones=[zone(10, unserved_cost=0)],
        generators=[GAS, plant("spare", max_new=100, cost_per_capacity=2)],
        disruptions=[
            {"disruption": name, "asset": name, "probability": p}
            for name, p in (("gas", 0.1), ("spare", 0.2))
        ],
        policies=[standard("loss_of_load_hours", most)],
    )
    assert result.objective == pytest.approx(cost)


def test_a_standard_needs_demand_that_may_be_lost():
    with pytest.raises(mh.InputError, match="give the zones an unserved_cost"):
        build(
            zones=[{"zone": "a", "demand": 1}], generators=[GAS], policies=[standard("loss_of_load_hours", 3)]
        )


@pytest.mark.parametrize(("price", "hours"), [(0, 1), (100, 0)])
def test_the_hours_reached_are_those_in_which_load_is_lost(price, hours):
    result = solve(
        zones=[zone("load", unserved_cost=price)],
        generators=[GAS],
        series=steps(load=[9, 3, 3]),
        policies=[standard("loss_of_load_hours", 1 if hours else 3)],
    )
    assert mh.EnergyResults(result).policies["value"].tolist() == pytest.approx([hours])

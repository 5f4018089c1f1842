import pytest

import matheur as mh
from tests.domains.energy.cases import build, plant, solve, steps, zone

CHEAP = plant("cheap", existing=10, marginal_cost=1, reserve_share=1)
DEAR = plant("dear", existing=10, marginal_cost=5)


def reserve(**columns):
    return [{"reserve": "spinning", **columns}]


@pytest.mark.parametrize(
    ("cheap", "dear", "needs", "cost"),
    [
        ({}, {}, {"requirement": 1, "demand_share": "20%"}, 7 + 15),
        ({"reserve_cost": 2}, {"reserve_share": 0.1}, {"requirement": 3}, 8 + 10 + 4),
        ({}, {}, {"requirement": 3, "shortfall_cost": 2}, 10 + 6),
        ({"reserve_share": 0.2}, {"reserve_share": 1}, {"requirement": 3, "direction": "Down"}, 9 + 5),
        ({"min_output": 0.9}, {"reserve_share": 1}, {"requirement": 1, "direction": "down"}, 10),
        # Only a unit that is online holds a reserve, and it then runs at its least output.
        (
            {"reserve_share": 0},
            {"reserve_share": 1, "commitment": "whole", "min_output": 0.4},
            {"requirement": 1},
            26,
        ),
    ],
)
def test_plants_hold_reserves_within_their_limits(cheap, dear, needs, cost):
    result = solve(zones=[zone(10)], generators=[CHEAP | cheap, DEAR | dear], reserves=reserve(**needs))
    assert result.objective == pytest.approx(cost)


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize(("hours", "held"), [(1, 2), (0.25, 4)])
def test_a_battery_needs_the_energy_to_deliver_its_reserve(direction, hours, held):
    result = solve(
        zones=[zone(0)],
        batteries=[plant("battery", existing=4, hours=0.5, reserve_share=1)],
        reserves=reserve(requirement=5, shortfall_cost=1, direction=direction),
        series=steps(x=[0, 0]),
        settings={"reserve_hours": hours},
    )
    assert result.objective == pytest.approx(2 * (5 - held))


def test_an_electrolyser_holds_upward_reserve_by_being_able_to_stop():
    result = solve(
        zones=[zone(0), zone(3, carrier="hydrogen")],
        generators=[DEAR],
        converters=[
            plant("x", input="electricity", output="hydrogen", efficiency=0.5, existing=4, reserve_share=1)
        ],
        reserves=reserve(requirement=7, shortfall_cost=1),
    )
    assert result.objective == pytest.approx(6 * 5 + 1)


def test_a_zone_s_reserve_counts_for_the_system_too():
    needs = [{"reserve": "local", "zone": "b", "requirement": 2}, {"reserve": "all", "requirement": 9}]
    result = solve(
        zones=[zone(10), zone(9, "b", unserved_cost=50)],
        generators=[CHEAP | {"existing": 17}, CHEAP | {"name": "other", "zone": "b"}],
        reserves=needs,
    )
    assert result.objective == pytest.approx(18 + 50)


def test_faults_are_named():
    for tables, fault in [
        ({"generators": [DEAR], "reserves": reserve(requirement=1)}, "give plants a reserve_share"),
        (
            {"generators": [CHEAP], "reserves": reserve(requirement=1, zone="A")},
            "column zone: unknown zone 'A'",
        ),
        ({"generators": [CHEAP], "reserves": {"reserve": ["x", "y"], "requirement": 1}}, "add them up"),
        ({"generators": [CHEAP], "reserves": reserve()}, "give a requirement"),
    ]:
        with pytest.raises(mh.InputError, match=fault):
            build(zones=[zone(1)], **tables)
    with pytest.warns(mh.MatheurWarning, match="no reserve is required"):
        build(zones=[zone(1)], generators=[CHEAP])

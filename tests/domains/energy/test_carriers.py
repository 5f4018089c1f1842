import pytest

import matheur as mh
from tests.domains.energy.cases import build, plant, solve, steps, zone


@pytest.mark.parametrize(("rated_on", "capacity"), [(None, 6), ("input", 10)])
def test_an_electrolyser_is_rated_on_either_side(rated_on, capacity):
    sized = {"max_new": 99, "cost_per_capacity": 3, "marginal_cost": 1, "rated_on": rated_on}
    result = solve(
        zones=[zone(2), zone(6, carrier="Hydrogen")],
        generators=[plant(existing=50, marginal_cost=2)],
        converters=[plant("electrolyser", input="electricity", output="hydrogen", efficiency="60%", **sized)],
    )
    assert result.plan["electrolyser"].item() == pytest.approx(capacity)
    assert result.objective == pytest.approx(2 * 12 + 4 * capacity)


def test_a_heat_pump_s_efficiency_follows_the_weather():
    result = solve(
        zones=[zone(12, carrier="heat")],
        generators=[plant(existing=5, marginal_cost=1)],
        converters=[plant("pump", input="electricity", output="heat", efficiency="cop", existing=20)],
        series=steps(cop=[4, 2]),
    )
    assert result.objective == pytest.approx(3 + 5 + 2 * 100)


@pytest.mark.parametrize(("surplus_cost", "cost"), [(None, 10 * 2 + 6 * 100), (1, 25 * 2 + 7.5)])
def test_combined_heat_and_power_is_led_by_heat_unless_heat_may_be_dumped(surplus_cost, cost):
    result = solve(
        zones=[zone(10), zone(5, "town", carrier="heat", surplus_cost=surplus_cost)],
        generators=[plant("well", carrier="gas", existing=99, marginal_cost=2)],
        converters=[plant("chp", input="gas", output="electricity", efficiency=0.4, existing=20)],
        converter_flows=[{"converter": "chp", "carrier": "heat", "zone": "town", "output": 1.25}],
    )
    assert result.objective == pytest.approx(cost)


def test_a_second_input_a_pipeline_and_the_zone_s_carbon_price():
    result = solve(
        zones=[zone(0, carbon_price=10), zone(9, "b", carrier="ammonia")],
        generators=[
            plant(existing=99, marginal_cost=1),
            plant("reformer", carrier="hydrogen", existing=99, marginal_cost=2, emissions=0.1),
        ],
        converters=[plant("synthesis", input="hydrogen", output="ammonia", efficiency=0.5, existing=99)],
        converter_flows=[{"converter": "synthesis", "carrier": "electricity", "input": 0.3}],
        lines=[{"line": "pipe", "from": "a", "to": "b", "carrier": "ammonia", "existing": 99, "loss": 0.1}],
    )
    assert result.objective == pytest.approx(20 * 3 + 3)


CONVERTER = plant("x", input="electricity", output="heat", existing=1)


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"generators": [plant(existing=1, carrier="wind")]}, "row 1: nothing else uses.*column technology"),
        ({"converters": [CONVERTER | {"output": "haet"}]}, "nothing else uses the carrier 'haet'"),
        ({"zones": [zone(1), zone(1, carrier="heat")]}, "row 2, column carrier: nothing supplies 'heat'"),
        ({"zones": [zone(1), zone(1, carrier="Electricity")]}, "has this carrier in"),
        ({"converters": [CONVERTER | {"efficiency": 70}]}, "a percentage with its sign"),
        ({"converters": [CONVERTER | {"efficiency": 0}]}, "always be above 0"),
        ({"converters": [CONVERTER | {"rated_on": "inptu"}]}, "did you mean 'input'"),
        (
            {"converters": [CONVERTER], "converter_flows": [{"converter": "x", "carrier": "y"}]},
            "either input",
        ),
        (
            {
                "converters": [CONVERTER],
                "converter_flows": [{"converter": "x", "carrier": "heat", "output": 1}],
            },
            "has 'heat' already",
        ),
    ],
)
def test_faults_are_named(tables, fault):
    with pytest.raises(mh.InputError, match=fault):
        build(**{"zones": [zone(1)], **tables})

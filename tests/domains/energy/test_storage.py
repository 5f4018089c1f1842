import numpy as np
import pandas as pd
import pytest

import matheur as mh
from tests.domains.energy.cases import build, plant, solve, steps, zone

SOLAR = plant("solar", existing=99, availability="sun")


def test_energy_charging_and_discharging_are_sized_apart():
    prices = {"cost_per_capacity": 1, "charge_cost_per_capacity": 2, "discharge_cost_per_capacity": 3}
    limits = dict.fromkeys(("max_new", "charge_max_new", "discharge_max_new"), 999)
    result = solve(
        zones=[zone("load")],
        generators=[SOLAR],
        storage=[plant("cavern", charge_efficiency=0.8, discharge_efficiency=0.5, **prices, **limits)],
        series=steps(load=[0, 0, 0, 6], sun=[1, 1, 1, 0]),
    )
    assert result.plan.iloc[0].to_dict() == pytest.approx(
        {"cavern": 12, "cavern charge": 5, "cavern discharge": 6}
    )
    assert result.objective == pytest.approx(12 + 10 + 18)


@pytest.mark.parametrize(
    ("table", "sized"), [("storage", {"existing": 16}), ("batteries", {"existing": 8, "hours": 2})]
)
def test_a_standing_loss_is_for_each_hour(table, sized):
    result = solve(
        zones=[zone("load")],
        generators=[SOLAR],
        series=steps(load=[0, 0, 5], sun=[1, 0, 0]),
        settings={"step_hours": 2, "period_hours": 6},
        **{table: [plant("tank", standing_loss="50%", **sized)]},
    )
    assert result.objective == pytest.approx(100 * (10 - 16 / 2**4))


def test_inflow_is_kept_until_it_is_needed_and_the_rest_spills():
    lake = plant("lake", existing=7, inflow="rain", charge_existing=0, discharge_existing=5)
    result = solve(zones=[zone(4)], storage=[lake], series=steps(rain=[0, 0, 20]))
    assert result.objective == pytest.approx(100 * (8 - 7))


@pytest.mark.parametrize(("settings", "unserved"), [({}, 0), ({"scenario_length": "day"}, 72)])
def test_a_store_is_chained_from_day_to_day_unless_days_are_asked_for(settings, unserved):
    result = solve(
        zones=[zone(1)],
        generators=[SOLAR],
        storage=[plant("cavern", existing=72)],
        series={"time": pd.date_range("2030-01-01", periods=8, freq="12h"), "sun": [0, 0, 1, 1, 0, 0, 0, 0]},
        settings={"period_hours": 96, **settings},
    )
    assert result.objective == pytest.approx(100 * unserved, abs=1e-6)


def test_each_weather_year_is_a_chain_of_its_own():
    time = pd.date_range("2029-01-01", "2030-12-31")
    series = {"time": time, "sun": np.where((time.year == 2029) & (time.month == 6), 1.0, 0.0)}
    result = solve(
        zones=[zone(1)],
        generators=[SOLAR],
        storage=[plant("cavern", existing=9000)],
        series=series,
        settings={"period_hours": 8760},
    )
    assert result.objective == pytest.approx(100 * 8760 / 2)


def test_days_without_an_order_cannot_be_chained_and_say_so():
    series = {"scenario": ["summer", "winter"], "sun": [1, 0]}
    with pytest.warns(mh.MatheurWarning, match="carries nothing from day to day"):
        build(zones=[zone(1)], storage=[plant(existing=1)], series=series, settings={"period_hours": 8760})


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ({"charge_cost_per_capacity": 1}, "column charge_max_new: say how much"),
        ({"discharge_upkeep": 1}, "column discharge_max_new: say how much"),
        ({"availability": 0.5}, "a share of the power"),
    ],
)
def test_faults_are_named(columns, fault):
    with pytest.raises(mh.InputError, match=fault):
        build(zones=[zone(1)], storage=[plant(existing=1, **columns)])


def test_a_store_is_not_chained_across_periods_and_says_so():
    with pytest.warns(mh.MatheurWarning, match="each of the series' 2 periods"):
        build(zones=[zone(1)], storage=[plant(existing=1)], series={"period": [1, 2], "sun": [1, 0]})

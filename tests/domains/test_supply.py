import numpy as np
import pandas as pd
import pytest

import matheur as mh

CHAIN = {
    "products": [{"product": "tea", "holding_cost": 1}],
    "plants": [{"plant": "mill", "existing": 10}],
    "production": [{"plant": "mill", "product": "tea", "cost": 2}],
    "depots": [{"depot": "hub", "existing": 20, "storage": 0.2}],
    "lanes": [{"from": "mill", "to": "hub"}, {"from": "hub", "to": "town"}],
    "demand": [{"market": "town", "product": "tea", "demand": 8, "lost_sale_cost": 50}],
}


def solve(tree=None, **changes):
    tables = {name: pd.DataFrame(rows) for name, rows in (CHAIN | changes).items()}
    return mh.solve(mh.supply_problem(tree or mh.tree_from_branching([]), tables), mh.Full(gap=0, n_jobs=1))


def demand(amount):
    return [CHAIN["demand"][0] | {"demand": amount}]


def test_stock_is_built_up_for_a_peak_within_the_depot_s_room():
    scenarios = {"scenario": "year", "period": [1, 2], "sales": [2, 16]}
    result = solve(mh.tree_from_branching([], 2, graph_stages=1), scenarios=scenarios, demand=demand("sales"))
    assert result.objective == pytest.approx(2 * 16 + 4 + 50 * 2)


def test_a_tree_stage_spreads_the_initial_stock_over_its_periods():
    stock = [{"depot": "hub", "product": "tea", "initial": 4}]
    assert solve(mh.tree_from_branching([], 4), stock=stock).objective == pytest.approx(2 * (32 - 4))


def test_a_disruption_loses_sales():
    disruptions = [{"disruption": "fire", "asset": "mill", "probability": 0.1, "available": 0.3}]
    assert solve(disruptions=disruptions).objective == pytest.approx(0.9 * 16 + 0.1 * (6 + 5 * 50))


def test_products_share_plants_and_lanes_and_may_have_lanes_of_their_own():
    changes = {
        "products": {"product": ["tea", "cake"], "size": [1, 2]},
        "production": {"plant": "mill", "product": ["tea", "cake"], "capacity_use": [1, 0.5]},
        "demand": {"market": "town", "product": ["tea", "cake"], "demand": 8, "lost_sale_cost": 50},
    }
    assert solve(**changes).objective == pytest.approx(50 * (16 - 40 / 3))  # 20/3 of each fill mill and hub
    lanes = {"from": "mill", "to": "town", "product": [None, "cake"], "cost": [1, 3], "capacity": [None, 4]}
    assert solve(**changes, lanes=lanes).objective == pytest.approx(8 + 3 * 2 + 50 * 6)


def test_demand_without_a_lost_sale_cost_must_be_met():
    assert solve(demand=[{"market": "town", "product": "tea", "demand": 11}]).status == "infeasible"


def test_a_lane_must_lead_to_a_depot_or_a_market():
    with pytest.raises(
        mh.InputError, match=r"row 1, column to: not in depots or demand.*did you mean 'town'"
    ):
        solve(lanes=[{"from": "mill", "to": "twon"}])


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("cap41", 1040444.375), ("cap71", 932615.750), ("cap101", 796648.437), ("cap131", 793439.562)],
)
def test_or_library(shared, name, optimum):
    numbers = np.array((shared / f"data/warehouse_orlib/{name}.txt").read_text().split(), dtype=float)
    count = int(numbers[0])
    sites, customers = (
        numbers[2 : 2 + 2 * count].reshape(-1, 2),
        numbers[2 + 2 * count :].reshape(-1, count + 1),
    )
    plants, markets = [f"site{n}" for n in range(count)], [f"customer{n}" for n in range(len(customers))]
    result = solve(
        plants={"plant": plants, "unit_size": sites[:, 0], "cost_per_unit": sites[:, 1]},
        production={"plant": plants, "product": "tea"},
        demand={"market": markets, "product": "tea", "demand": customers[:, 0]},
        lanes={
            "from": np.tile(plants, len(markets)),
            "to": np.repeat(markets, count),
            "cost": (customers[:, 1:] / customers[:, :1]).ravel(),
        },
    )
    assert (result.status, result.objective) == ("solved", pytest.approx(optimum, abs=2e-3))

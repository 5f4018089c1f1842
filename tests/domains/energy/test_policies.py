import pytest

import matheur as mh
from matheur import sensitivity
from tests.domains.energy.cases import build, plant, solve, zone

COAL = plant("coal", existing=99, marginal_cost=1, emissions=2)
GAS = plant("gas", existing=99, marginal_cost=4, emissions=0.5)
WIND = plant("farm", technology="wind", max_new=99, cost_per_capacity=20)


def policy(kind, **columns):
    return {"policy": kind, "type": kind, **columns}


def outcome(result):
    """The value and the shadow price of each row, in one list."""
    return mh.EnergyResults(result).policies[["value", "shadow_price"]].to_numpy().ravel().tolist()


@pytest.fixture(params=["whole", "decomposed"])
def either_way(request, monkeypatch):
    if request.param == "decomposed":
        monkeypatch.setattr(sensitivity, "MAX_WHOLE_LP", 0)


@pytest.mark.parametrize("horizon", [{}, {"discounting": "period"}, {"graph_stages": 2}])
def test_a_cap_is_on_the_expected_tonnes_of_a_period_whatever_the_discount(horizon, either_way):
    tree = mh.tree_from_branching(
        [2],
        3,
        values={"cap": [110, 500]},
        parameters={"cap": 0},
        discount=mh.discount_factors(0.1, 6),
        **horizon,
    )
    tables = {
        "zones": [zone("load")],
        "generators": [COAL, GAS],
        "series": {"scenario": ["low", "high"], "load": [5, 15]},
        "policies": [policy("emissions", stage=2, max="cap")],
    }
    problem = build(tree, settings={"period_hours": 10}, **tables).replace(risk=[])
    result = mh.solve(problem, mh.FixAndLazy(gap=1e-7, n_jobs=1))
    assert outcome(result) == pytest.approx([110, 3 / 1.5, 200, 0], abs=1e-3)
    # A further unit of demand is 4/3 of gas, less 1/3 of coal.
    assert mh.EnergyResults(result).prices["mean"].tolist() == pytest.approx([1, 5, 1])


def test_a_shadow_price_pays_for_what_is_built(either_way):
    result = solve(zones=[zone(10)], generators=[COAL, WIND], policies=[policy("emissions", max=8)])
    assert (result.objective, *outcome(result)) == pytest.approx((4 + 120, 8, 19 / 2))


def test_a_row_for_a_stage_replaces_the_row_for_all_and_a_zone_narrows_it():
    result = solve(
        mh.tree_from_branching([1, 1]),
        zones=[zone(10), zone(10, "b")],
        generators=[COAL, GAS, COAL | {"name": "other", "zone": "b"}],
        policies=[policy("emissions", zone="a", max=8), policy("emissions", zone="a", stage=2, max=17)],
    )
    assert outcome(result) == pytest.approx([8, 2, 17, 2, 8, 2])


def test_a_cap_on_expected_unserved_energy():
    result = solve(
        zones=[zone("load", unserved_cost=10)],
        generators=[WIND],
        series={"scenario": ["usual", "rare"], "probability": [0.9, 0.1], "load": [5, 15]},
        policies=[policy("unserved", max=0.2)],
        settings={"period_hours": 1},
    )
    assert (result.plan["farm"].item(), *outcome(result)) == pytest.approx((13, 0.2, 20 / 0.1 - 10))


@pytest.mark.parametrize(
    ("row", "cost", "figures"),
    [
        (policy("share", technology="wind", min="30%"), 7 + 60, [0.3, 19]),
        (policy("share", technology="wind + gas", min="30%"), 7 + 12, [0.3, 3]),
        (policy("share", technology="coal", max=0.5), 5 + 20, [0.5, 3]),
        (policy("build", technology="farm", min=2), 8 + 40, [2, 19]),
    ],
)
def test_shares_and_builds(row, cost, figures):
    result = solve(zones=[zone(10)], generators=[COAL, GAS, WIND], policies=[row])
    assert (result.objective, *outcome(result)) == pytest.approx((cost, *figures))


def test_energy_that_is_dumped_earns_no_share():
    free = plant("wind", existing=99, marginal_cost=2)
    result = solve(
        zones=[zone(10, surplus_cost=0)],
        generators=[plant("coal", existing=8, min_output=1, may_retire="yes", retirement_cost=50), free],
        policies=[policy("share", technology="wind", min=0.5)],
    )
    assert result.objective == pytest.approx(3 * 50 + 5 * 2)


def test_a_build_limit_is_for_each_node_and_a_capacity_limit_counts_what_stands():
    tables = {
        "zones": [zone(10)],
        "generators": [WIND | {"existing": 1}, WIND | {"name": "b", "cost_per_capacity": 30}],
    }
    tree = mh.tree_from_branching([1])
    result = solve(tree, policies=[policy("build", technology="wind", max=3)], **tables)
    assert outcome(result) == pytest.approx([3, 180, 3, 80])
    result = solve(tree, policies=[policy("capacity", technology="wind", stage=2, max=3)], **tables)
    assert (result.objective, *outcome(result)) == pytest.approx((40 + 1400, 3, 180))


def test_a_firm_margin_counts_what_is_in_service_against_each_node_s_peak():
    tree = mh.tree_from_branching([1], growth={"growth": [2]})
    result = solve(
        tree,
        zones=[zone("growth * load"), zone(0, "b")],
        generators=[
            COAL | {"existing": 12, "firm_share": 1, "retirement": 2},
            plant("free", existing=99),
            plant("peaker", max_new=99, cost_per_capacity=4, latency=1, firm_share=0.8),
        ],
        storage=[plant("cavern", existing=50, discharge_existing=2, firm_share=0.5)],
        lines=[{"line": "tie", "from": "b", "to": "a", "existing": 6, "firm_share": 0.5}],
        series={"step": [0, 1], "load": [4, 10]},
        policies=[policy("firm_margin", zone="a", min="20%")],
    )
    assert result.plan["peaker"].tolist() == pytest.approx([25, 25])
    assert outcome(result) == pytest.approx([0.6, 0, 0.2, 5])


def test_a_firm_margin_keeps_a_plant_from_retiring():
    old = COAL | {"upkeep": 3, "may_retire": "yes", "firm_share": 1}
    result = solve(zones=[zone(10)], generators=[old], policies=[policy("firm_margin", min=0.5)])
    assert (result.objective, *outcome(result)) == pytest.approx((10 + 45, 0.5, 3))


def test_a_policy_that_cannot_be_met_is_named():
    problem = build(
        zones=[zone(10, unserved_cost=None)], generators=[COAL, WIND], policies=[policy("emissions", max=8)]
    )
    violations = mh.evaluate(problem, {"root": {"farm": 0}}, mh.Full(n_jobs=1)).violations
    assert not violations.empty
    result = mh.solve(
        build(zones=[zone(10, unserved_cost=None)], generators=[COAL], policies=[policy("emissions", max=8)])
    )
    assert result.status == "infeasible" and "policy[emissions,max]" in result.reason


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        (policy("emission", max=1), "did you mean 'emissions'"),
        (policy("emissions", min=1), "give the limit under max"),
        (policy("emissions", max=1, stage=2030), "there is no stage 2030"),
        (policy("emissions", max=1, technology="wind"), "nothing here has emissions"),
        (policy("share", min=0.3), "name the technologies"),
        (policy("share", min=30, technology="wind"), "column min: it must lie between 0 and 1"),
        (policy("share", min=0.3, technology="wind + col"), "did you mean 'coal'"),
        (policy("share", min=0.3, technology="wind", carrier="heat"), "unknown carrier"),
        (policy("firm_margin", min=0.1), "give plants a firm_share"),
    ],
)
def test_faults_are_named(row, fault):
    with pytest.raises(mh.InputError, match=fault):
        build(zones=[zone(1)], generators=[COAL, WIND], policies=[row])

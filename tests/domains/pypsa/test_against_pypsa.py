"""The optimum is that of the real PyPSA."""

import pytest

import matheur as mh
from matheur.domains.pypsa.attributes import HONOURED, _users
from matheur.domains.pypsa.library import using_pypsa
from tests.domains.pypsa.networks import drawn, optimum

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore:.*as in PyPSA")

EXACT = mh.Full(gap=1e-9, n_jobs=1)
# The seeds are those whose islands are feasible.
DRAWS = {
    "whole units": ([100, 101, 102, 109], {"commitment": True}),
    "losses, delays, maintenance and curves": (
        [302],
        {"commitment": True, "extras": ["losses", "delays", "maintenance", "curves"]},
    ),
    "periods, scenarios and CVaR": (
        [82, 84, 85, 87, 90, 91, 94],
        {"periods": "single years", "scenarios": True, "omega": 0.4, "commitment": True, "modules": False},
    ),
}

OPTIONS = {
    "whole units": {},
    "losses, delays, maintenance and curves": {"transmission_losses": {"atol": 0.01, "rtol": 0.05}},
    "periods, scenarios and CVaR": {"linearized_unit_commitment": True},
}


@pytest.fixture(scope="module")
def networks():
    return {name: drawn(seeds, **options) for name, (seeds, options) in DRAWS.items()}


def test_the_draws_set_every_honoured_attribute(networks):
    def family(attribute):
        return attribute.replace("s_nom", "p_nom").replace("e_nom", "p_nom")

    used = {
        family(attribute)
        for network in networks.values()
        for name, listed in HONOURED.items()
        for attribute in listed.split()
        if len(_users(network.c[name], attribute, network.c[name].defaults["default"][attribute]))
    }
    assert {family(attribute) for attribute in " ".join(HONOURED.values()).split()} == used


@pytest.mark.parametrize("name", DRAWS)
def test_a_drawn_network(networks, name):
    network, options = networks[name].copy(), OPTIONS[name]
    result = mh.solve(mh.from_pypsa(network, **options), EXACT)
    assert result.objective == pytest.approx(optimum(network, **options), rel=1e-7)


def periods():
    with using_pypsa() as pypsa:
        network = pypsa.Network()
        network.set_snapshots(range(2))
        network.investment_periods = [2030, 2040]
        network.investment_period_weightings["objective"] = [3, 2]
        network.add("Bus", "town")
        network.add("Load", "homes", bus="town", p_set=500)
        network.add("Generator", "dear", bus="town", p_nom=500, marginal_cost=10)
        return network


def test_assets_that_do_not_stand_yet_count_as_in_pypsa():
    network, late = periods(), {"bus": "town", "build_year": 2040}
    limits = {
        "a": {"type": "primary_energy", "carrier_attribute": "co2_emissions"},
        "b": {"type": "operational_limit", "carrier_attribute": "b", "investment_period": 2030},
    }
    network.add("Carrier", list(limits), co2_emissions=[1, 0])
    for name, limit in limits.items():
        network.add("Generator", name, bus="town", carrier=name, p_nom=99, marginal_cost=1)
        network.add(
            "Store", name, carrier=name, e_nom=20, e_initial=7, e_initial_per_period=name == "a", **late
        )
        network.add("GlobalConstraint", name, sense="<=", constant=60, **limit)
    network.add("Generator", "never", bus="town", p_nom=9, build_year=2060, e_sum_min=5)
    ramping = {"p_nom_extendable": True, "capital_cost": 90, "p_init": 15, "ramp_limit_down": 0.4}
    network.add("Generator", "ramping", **ramping, **late)
    with pytest.warns(mh.MatheurWarning, match="as in PyPSA") as warned:
        result = mh.solve(mh.from_pypsa(network), EXACT)
    assert {str(w.message).partition(":")[0] for w in warned} >= {"Generator ramping", "Store a", "Store b"}
    with pytest.raises(mh.InputError, match="leave p_init blank"):
        mh.from_pypsa(network, tree=mh.tree_from_branching([2]))
    assert result.objective == pytest.approx(optimum(network))


def test_limits_that_pypsa_mixes_up_follow_its_manual():
    network, cheap = periods(), {"p_nom_extendable": True, "capital_cost": 1}
    network.add("Carrier", ["wind", "solar"], max_growth=[30, 70])
    network.add("Generator", ["wind", "sun"], bus="town", carrier=["wind", "solar"], **cheap)
    network.add("Bus", "hill")
    network.add(
        "Store", "tank", bus="hill", carrier="wind", e_nom_extendable=True, e_nom_min=5, capital_cost=1
    )
    local = {"type": "tech_capacity_expansion_limit", "carrier_attribute": "wind", "bus": "town"}
    network.add("GlobalConstraint", "local", sense="<=", constant=20, **local)
    with pytest.warns(mh.MatheurWarning, match="as PyPSA's manual says") as warned:
        plan = mh.solve(mh.from_pypsa(network), EXACT).plan
    assert {str(w.message).partition(":")[0] for w in warned} >= {"max_growth", "GlobalConstraint local"}
    assert plan.loc["root"].tolist() == pytest.approx([20, 70, 5])

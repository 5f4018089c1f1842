"""Outages as scenarios."""

from itertools import product

import pandas as pd
import pytest

import matheur as mh
from matheur.domains.pypsa.library import copy_of, using_pypsa
from tests.domains.pypsa.networks import drawn, optimum

pypsa = pytest.importorskip("pypsa")
EXACT = mh.Full(gap=1e-9, n_jobs=1)
YEARS = {"mild": (0.7, [60, 90]), "cold": (0.3, [80, 130])}
OUTAGES = pd.DataFrame(
    [
        ("storm", "Line ab", 0.04, 0),
        ("storm", "cable", None, 0),
        ("fire", "Transformer bd", 0.02, 0),
        ("heat", "Line bc", 0.1, 0.6),
        ("heat", "Generator far", None, 0.3),
    ],
    columns=["outage", "asset", "probability", "available"],
)


def solved(network, method=EXACT, **options):
    return mh.solve(mh.from_pypsa(network, **options), method)


def grid(demand):
    """Each asset by component and name. Two loops share a line, and one has a phase shift."""
    new = {"s_nom_extendable": True, "capital_cost": 3}
    return {
        **{("Bus", bus): {"v_nom": 220} for bus in "abcd"},
        ("Line", "ab"): {"bus0": "a", "bus1": "b", "x": 10, "v_ang_max": 0.6, **new},
        ("Line", "bc"): {"bus0": "b", "bus1": "c", "x": 25, "s_nom": 30},
        ("Line", "ca"): {"bus0": "c", "bus1": "a", "x": 40, **new},
        ("Line", "cd"): {"bus0": "c", "bus1": "d", "x": 15, **new},
        ("Transformer", "bd"): {"bus0": "b", "bus1": "d", "x": 0.02, "s_nom": 50, "phase_shift": 0.3},
        ("Link", "cable"): {"bus0": "a", "bus1": "d", "p_nom_extendable": True, "capital_cost": 9},
        ("Generator", "far"): {"bus": "a", "p_nom_extendable": True, "capital_cost": 20, "marginal_cost": 5},
        ("Generator", "near"): {
            "bus": "d",
            "p_nom_extendable": True,
            "capital_cost": 25,
            "marginal_cost": 60,
        },
        ("Generator", "shed"): {"bus": "d", "p_nom": 1e9, "marginal_cost": 900},
        ("Load", "city"): {"bus": "d", "p_set": demand},
    }


def network_of(assets):
    with using_pypsa():
        network = pypsa.Network()
        network.set_snapshots(range(2))
        for component in dict.fromkeys(component for component, _ in assets):
            table = pd.DataFrame.from_dict(
                {n: own for (c, n), own in assets.items() if c == component}, "index"
            )
            if component == "Load":
                table = table.assign(p_set=0.0)
            network.add(component, table.index, **table)
        network.loads_t.p_set = pd.DataFrame(
            {n: own["p_set"] for (c, n), own in assets.items() if c == "Load"}
        )
        return network


def optimum_of_copies():
    """PyPSA's optimum on a copy of the grid for each scenario, without what is out, at equal capacities."""
    states = {"": (0.84, {})}
    for name, rows in OUTAGES.groupby("outage"):
        shares = {asset.split()[-1]: share for asset, share in zip(rows.asset, rows.available, strict=True)}
        states[name] = rows.probability.max(), shares
    assets = {}
    for k, ((weight, demand), (chance, left)) in enumerate(product(YEARS.values(), states.values())):
        for (component, name), own in grid(demand).items():
            own = {key: f"{value} {k}" if key.startswith("bus") else value for key, value in own.items()}
            own |= {"capital_cost": 0} if k and "capital_cost" in own else {}
            own |= {"marginal_cost": weight * chance * own["marginal_cost"]} if "marginal_cost" in own else {}
            own |= {"s_max_pu" if component == "Line" else "p_max_pu": left[name]} if name in left else {}
            if left.get(name, 1):
                assets[component, f"{name} {k}"] = own

    def share_capacities(network, _):
        for variable in ("Line-s_nom", "Link-p_nom", "Generator-p_nom"):
            sizes = network.model[variable]
            copies = [name for name in sizes.indexes["name"] if not name.endswith(" 0")]
            first = sizes.sel(name=[f"{name.split()[0]} 0" for name in copies]).assign_coords(name=copies)
            network.model.add_constraints(sizes.sel(name=copies) - first == 0, name=f"shared {variable}")

    return optimum(network_of(assets), extra_functionality=share_capacities)


def test_outages_in_weather_years_give_the_optimum_of_pypsa_on_copies_of_the_grid():
    network, expected = network_of(grid([0, 0])), optimum_of_copies()
    weather = {year: {"loads_t.p_set": pd.DataFrame({"city": own})} for year, (_, own) in YEARS.items()}
    options = {"weather": weather, "probabilities": [0.7, 0.3], "outages": OUTAGES}
    assert solved(network, **options).objective == pytest.approx(expected, rel=1e-7)

    tree = mh.tree_from_branching([2], [1, 2])
    result = solved(network, mh.FixAndLazy(gap=1e-6, n_jobs=1), tree=tree, **options)
    assert (result.objective, result.bound) == pytest.approx((3 * expected, 3 * expected), rel=2e-6)
    flows = mh.to_pypsa(result, "root.2", scenario="cold, storm", prices=False).lines_t.p0
    assert flows["ab"].abs().max() < 1e-6
    assert flows["ca"].abs().min() > 1


def test_an_asset_that_is_out_costs_what_one_that_is_not_active_does():
    network = drawn([202], commitment=True, extras=["delays", "curves"])
    for component in network.components:
        for column in component.static.filter(like="_nom_extendable"):
            component.static[[column, column.replace("extendable", "set")]] = False, float("nan")
    out = {"Generator": "gas 202", "Line": "ab 202", "Process": "boiler 202", "Transformer": "a 202"}
    without = copy_of(network)
    for component, name in out.items():
        without.c[component].static.loc[name, "active"] = False
    table = pd.DataFrame(
        {"outage": "all", "asset": [f"{c} {n}" for c, n in out.items()], "probability": 0.25}
    )
    expected = 0.75 * solved(network).objective + 0.25 * solved(without).objective
    assert solved(network, outages=table).objective == pytest.approx(expected, rel=1e-7)


def test_a_networks_own_scenarios_and_risk_preference_meet_each_outage(gas_town):
    gas_town.add("Generator", "shed", bus="town", p_nom=1e3, marginal_cost=100)
    gas_town.set_scenarios({"a": 0.5, "b": 0.5})
    gas_town.generators.loc[("b", "shed"), "marginal_cost"] = 200
    gas_town.set_risk_preference(alpha=0.95, omega=1)
    result = solved(gas_town, outages={"gas": 0.2})
    assert list(result.problem.scenarios_at(0).labels) == ["a", "a, gas", "b", "b, gas"]
    assert result.objective == pytest.approx(2800 * 200)


def test_a_case_names_its_table_of_outages(gas_town, tmp_path):
    gas_town.add("Generator", "shed", bus="town", p_nom=1e3, marginal_cost=100)
    gas_town.export_to_netcdf(tmp_path / "town.nc")
    (tmp_path / "outages.csv").write_text("disruption;asset;probability;available\ntrip;gas;10%;50%\n")
    settings = '[settings]\nnetwork = "town.nc"\noutages = "outages.csv"\n'
    (tmp_path / "case.toml").write_text(f'format = 1\nmodel = "pypsa"\n{settings}')
    result = mh.solve(mh.load(tmp_path), EXACT)
    assert result.objective == pytest.approx(100 * 300 + 2800 * 50 + 0.1 * 50 * 10 * (10 + 50 + 30))


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        (["gas"], "outages is a list"),
        ({"Generator gaz": 0.1}, "did you mean 'Generator gas'"),
        ({"sun": 0.1}, "write 'Generator sun' or 'Store sun'"),
        ({"Store sun": 0.1}, "name the links that serve it"),
        ({"gas": 0.7, "Generator sun": 0.7}, "probabilities sum to 1.4"),
        ({"gas": -0.1}, "probability"),
        (pd.DataFrame({"outage": "base", "asset": ["gas"], "probability": 0.1}), "would be named 'base'"),
        (pd.DataFrame({"outage": "x", "asset": ["gas", "Generator gas"], "probability": 0.1}), "twice"),
    ],
)
def test_a_slip_in_the_outages_is_named(town, outages, message):
    town.add("Store", "sun", bus="town")
    with pytest.raises(mh.InputError, match=message):
        mh.from_pypsa(town, outages=outages)

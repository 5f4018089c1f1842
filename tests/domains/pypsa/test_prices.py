"""Prices in the networks that `to_pypsa` gives."""

from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from matheur.domains.pypsa.library import using_pypsa
from matheur.sensitivity import long_lp, long_run
from tests.domains.pypsa.networks import drawn, optimum

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*as in PyPSA", "ignore:max_growth", "ignore:.*as a fill value"
)

EXACT = mh.Full(gap=1e-9, n_jobs=1)
GAS = [50, 50, 80, 50]  # the peak's 10 hours pay the plant's 300
DRAWS = {
    "periods": ([1, 2], {"periods": True}),
    "scenarios and CVaR": ([7], {"scenarios": True, "omega": 0.4}),
}


def solved(network, **options):
    return mh.solve(mh.from_pypsa(network, **options), EXACT)


def prices(result, node=None, **options):
    return mh.to_pypsa(result, node, **options).buses_t.marginal_price.to_numpy().ravel()


def duals(network):
    return np.append(network.buses_t.marginal_price.to_numpy(), network.global_constraints.mu)


def pypsas_duals(network):
    """Under scenarios, PyPSA leaves the duals of global constraints in its model."""
    rows = network.model.constraints
    for scenario, name in network.global_constraints.index if network.has_scenarios else ():
        for key in {f"GlobalConstraint-{name}", f"GlobalConstraint-{name}-{scenario}"} & set(rows):
            dual = rows[key].dual
            network.global_constraints.loc[(scenario, name), "mu"] = float(
                dual.sel(scenario=scenario) if dual.ndim else dual
            )
    return duals(network)


def as_long(monkeypatch):
    """Only the interior-point method may be used."""
    for name in ("MAX_SIMPLEX", "MAX_SHORT_SIMPLEX", "LAST_RESORT"):
        monkeypatch.setattr(long_run, name, 0)


@pytest.mark.parametrize("name", DRAWS)
def test_prices_are_pypsas_where_they_are_unique(name, monkeypatch):
    seeds, options = DRAWS[name]
    network = drawn(seeds, modules=False, **options)
    result = solved(network)
    optimum(network)
    corner = pypsas_duals(network)
    with using_pypsa():  # the middle of the optimal duals is a corner only where there is no choice
        options = {"solver": "ipm", "run_crossover": "off", "presolve": "off", "threads": 1}
        network.optimize.solve_model(solver_options=options, log_to_console=False)
    unique = np.isclose(corner, pypsas_duals(network), rtol=1e-4, atol=1e-3)
    assert unique.mean() > 0.85
    assert np.abs(corner * unique)[network.buses_t.marginal_price.size :].max() > 1  # some limit binds
    assert duals(mh.to_pypsa(result))[unique] == pytest.approx(corner[unique], rel=1e-6, abs=1e-6)
    as_long(monkeypatch)
    assert duals(mh.to_pypsa(replace(result)))[unique] == pytest.approx(corner[unique], rel=1e-4, abs=1e-3)


def test_revenue_pays_for_plants_and_for_their_emissions(town):
    town.add("GlobalConstraint", "co2", sense="<=", constant=320)
    network = mh.to_pypsa(solved(town))
    statistics, mu = network.statistics, network.global_constraints.mu["co2"]
    margin = (statistics.revenue() - statistics.capex()).sub(statistics.opex(), fill_value=0)["Generator"]
    assert mu < 0
    assert margin.to_dict() == pytest.approx({"gas": -mu * 320, "solar": 0}, abs=1e-3)
    assert statistics.market_value()["Generator", "gas"] > 50


@pytest.mark.parametrize("method", ["simplex", "interior point", "node by node"])
@pytest.mark.parametrize(("tank", "binds"), [(200, False), (900, True)])
def test_each_node_of_a_tree_without_factors_has_the_years_own_prices(town, monkeypatch, method, tank, binds):
    town.add("GlobalConstraint", "co2", sense="<=", constant=333)
    town.add("Store", "tank", bus="town", e_nom_extendable=True, capital_cost=tank, e_cyclic=True)
    year = duals(mh.to_pypsa(solved(town)))
    assert (year[-1] < -1e-6) == binds
    tree = mh.tree_from_branching(
        [2, 1], [2, 3, 5], discount=mh.discount_factors(0.1, 10), discounting="period"
    )
    result = solved(town, tree=tree)
    if method == "interior point":
        as_long(monkeypatch)
    elif method == "node by node":
        monkeypatch.setattr(long_run, "MAX_SIMPLEX", 0)
        monkeypatch.setattr(long_lp, "fits", lambda program: False)
        with pytest.warns(mh.MatheurWarning, match="estimated node by node"):
            mh.to_pypsa(result)
    for node in ("root", "root.2", "root.1.1"):
        assert duals(mh.to_pypsa(result, node)) == pytest.approx(year, rel=1e-3, abs=1e-2)


def test_a_plant_earns_its_cost_where_it_is_scarce(gas_town):
    tree = mh.tree_from_branching([2], [1, 2], growth={"demand": [0.5, 2], "marginal_cost": [1, 2]})
    result = solved(gas_town, tree=tree)
    assert prices(result, "root.1") == pytest.approx([50] * 4)
    assert prices(result, "root.2") == pytest.approx([100, 100, 130, 100])
    assert prices(result) == pytest.approx([50, 50, 110, 50])  # and for two years at even odds of lying idle


def test_scenarios_weigh_prices_as_in_pypsa_unless_one_is_asked_for(gas_town):
    cold = {"loads_t.p_set": gas_town.loads_t.p_set * 1.5}
    weather = {"weather": {"cold": cold, "mild": {}, "never": {}}, "probabilities": [0.25, 0.75, 0]}
    result = solved(gas_town, **weather)
    assert prices(result, scenario="cold") == pytest.approx([50, 50, 50 + 30 / 0.25, 50])
    assert prices(result, scenario="mild") == pytest.approx([50] * 4)
    assert np.isnan(prices(result, scenario="never")).all()
    assert prices(result).reshape(4, 3).sum(axis=1) == pytest.approx(GAS)


@pytest.mark.parametrize("kind", ["primary_energy", "tech_capacity_expansion_limit"])
@pytest.mark.parametrize("period", [np.nan, 2030, 2040])
def test_investment_periods_have_the_same_prices_as_stages(town, kind, period):
    town.investment_periods = [2030, 2040]
    town.investment_period_weightings["objective"] = [3, 2]
    town.loads_t.p_set.loc[2040] = town.loads_t.p_set.loc[2040].to_numpy() * 1.1
    limit = {"carrier_attribute": "solar", "constant": 30} if kind.startswith("tech") else {"constant": 330}
    limit["constant"] *= 2 if np.isnan(period) else 1
    town.add("GlobalConstraint", "limit", type=kind, sense="<=", investment_period=period, **limit)
    whole, result = mh.to_pypsa(solved(town)), solved(town, tree=mh.tree_from_branching([2]))
    mu = whole.global_constraints.mu["limit"]
    assert mu < 0
    for nodes, year in ((["root"], 2030), (["root.1", "root.2"], 2040)):  # twins may share a rent unevenly
        elsewhere = kind == "primary_energy" and period in {2030, 2040} - {year}
        expected = [*whole.buses_t.marginal_price["town"][year], 0 if elsewhere else mu]
        assert np.mean([duals(mh.to_pypsa(result, n)) for n in nodes], axis=0) == pytest.approx(expected)


def test_whole_decisions_stay_as_they_are(gas_town):
    gas_town.generators.loc["gas", "p_nom_mod"] = 40
    unit = {"committable": True, "p_min_pu": 0.8, "marginal_cost": 10, "up_time_before": 0}
    gas_town.add("Generator", "coal", bus="town", p_nom=70, **unit)
    assert prices(solved(gas_town)) == pytest.approx([50, 10, 50, 50])


def test_a_given_plan_is_priced_at_its_own_capacities(gas_town):
    gas_town.add("Generator", "diesel", bus="town", p_nom=1e9, marginal_cost=400)
    given = mh.evaluate(mh.from_pypsa(gas_town), {"root": {"Generator gas": 80}}, method=EXACT).result
    assert prices(given) == pytest.approx([50, 50, 400, 50])


def test_prices_can_be_skipped_and_their_lack_is_no_error(gas_town, monkeypatch):
    result = solved(gas_town)
    with pytest.raises(mh.InputError, match="prices is 'no'; give true or false"):
        mh.to_pypsa(result, prices="no")
    with pytest.warns(mh.MatheurWarning, match="far from the optimum"):
        assert prices(replace(result, bound=0.0)) == pytest.approx(GAS)
    as_long(monkeypatch)
    monkeypatch.setattr(long_lp, "reduced_costs", lambda *_: None)
    assert not prices(result, prices=False).size
    with pytest.warns(mh.MatheurWarning, match="prices are left empty"):
        assert not prices(result).size


def test_a_functions_own_global_constraints_are_priced(town):
    def limits(network, snapshots):
        model = network.model
        gas, sizes = model["Generator-p"].sel(name="gas"), model["Generator-p_nom"]
        model.add_constraints(gas.isel(snapshot=[0, 1, 2]).sum() >= 150, name="GlobalConstraint-burn")
        model.add_constraints(1 * sizes.sel(name="sun") <= 70, name="GlobalConstraint-land")
        firm = model.add_variables(lower=0, name="firm")
        model.add_constraints(firm + sizes.sel(name="gas") >= 90, name="margin")
        model.objective += 100 * firm
        network.add("GlobalConstraint", ["burn", "land"], type="")

    town.add("Bus", "farm")
    town.add("Load", "barn", bus="farm", p_set=7)
    town.add("Line", "wire", bus0="town", bus1="farm", x=0.1, r=0.005, s_nom=20)
    town.generators.loc["sun", "capital_cost"] = 50
    options = {"extra_functionality": limits, "transmission_losses": 2}
    result = solved(town, **options)
    years = solved(town, weather={"wet": {}, "dry": {}}, **options)
    optimum(town, **options)
    mu = town.global_constraints.mu.to_dict()
    assert mu["burn"] > 0 > mu["land"]
    own = mh.to_pypsa(result)
    assert own.global_constraints.mu.to_dict() == pytest.approx(mu)
    assert own.buses_t.marginal_price.to_numpy() == pytest.approx(town.buses_t.marginal_price.to_numpy())
    assert mh.to_pypsa(years).global_constraints.mu.groupby("name").sum().to_dict() == pytest.approx(mu)


@pytest.mark.filterwarnings("ignore:.*PyPSA-Eur")
def test_a_cap_on_the_atmosphere_has_the_price_of_its_bus(town):
    town.add("Carrier", "co2", co2_emissions=-1)
    town.add("Bus", ["air", "well"], carrier=["co2", "AC"])
    town.add("Store", "air", bus="air", e_nom=1e9)
    town.generators.loc["gas", "bus"] = "well"
    town.add("Link", "turbine", bus0="well", bus1="town", bus2="air", efficiency2=0.4, p_nom=1e9)
    town.add("GlobalConstraint", "cap", type="co2_atmosphere", sense="<=", constant=21)
    network = mh.to_pypsa(solved(town))
    mu = network.global_constraints.mu["cap"]
    assert mu < 0
    assert network.buses_t.marginal_price["air"].tolist() == pytest.approx([mu / 10] * 4)

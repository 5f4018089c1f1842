"""A user's `extra_functionality` gives PyPSA's optimum, on one network and on a tree."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.domains.pypsa.library import copy_of, using_pypsa
from tests.domains.pypsa import own_constraints as own
from tests.domains.pypsa.networks import drawn, optimum

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore:.*as in PyPSA")

EXACT = mh.Full(gap=1e-9, n_jobs=1)


@pytest.fixture
def built_once(monkeypatch):
    """PyPSA takes long to build a model. So a test that has one network lets it do so once."""
    with using_pypsa() as pypsa:
        accessor = type(pypsa.Network().optimize)
    create, built = accessor.create_model, []

    def create_model(self, *arguments, **options):
        if not built:
            built.extend([create(self, *arguments, **options).copy(), copy_of(self._n)])
        self._n._model, self._n._multi_invest = built[0].copy(), built[1]._multi_invest
        self._n._optimize_window = built[1]._optimize_window
        return self._n.model

    monkeypatch.setattr(accessor, "create_model", create_model)


def truth(network, function):
    """PyPSA's optimum, without the time that `optimize()` takes to write the solution back."""
    with using_pypsa():
        network = copy_of(network)
        periods = network.has_investment_periods
        model = network.optimize.create_model(
            multi_investment_periods=periods, include_objective_constant=False
        )
        function(network, network.snapshots)
        model.solve("highs", io_api="direct", mip_rel_gap=1e-9, threads=1, output_flag=False)
        return model.objective.value


def solved(network, function, **options):
    return mh.solve(mh.from_pypsa(network, extra_functionality=function, **options), EXACT)


def without(network, *components):
    with using_pypsa():
        for name in components:
            network.remove(name, network.c[name].static.index.unique("name"))
    return network


def test_a_drawn_network(built_once):
    network = without(drawn([102]), "Transformer")
    function = own.together(*own.ADDING, own.edits)
    assert solved(network, function).objective == pytest.approx(truth(network, function), rel=1e-7)


def test_investment_periods_scenarios_and_the_risk_preference(built_once):
    network = drawn([84], periods="single years", scenarios=True, omega=0.4, modules=False)
    without(network, "Line", "Transformer", "Link", "Process", "StorageUnit", "Store", "GlobalConstraint")
    function = own.together(own.reserve, own.across_scenarios, own.costs)
    assert solved(network, function).objective == pytest.approx(truth(network, function), rel=1e-7)


def margin(n, snapshots):
    """Its constants follow the load and the sun, and the cost of its contract follows that of gas."""
    m, load = n.model, own.load(n)
    power, size = m["Generator-p"].sel(name="gas", drop=True), m["Generator-p_nom"]
    sun = n.c.generators.da.p_max_pu.sel(name="sun", drop=True)
    chances = n.scenario_weightings["weight"].to_xarray() if n.has_scenarios else 1
    called = m.add_variables(0, 0.05 * load, name="called")
    price = n.generators.capital_cost.iloc[0]
    contract = m.add_variables(0, 0.06 * load.max().item() if n.meta.get("capped") else 6, name="contract")
    room = size.sel(name="gas", drop=True) - 0.3 * sun * size.sel(name="sun", drop=True) - power
    m.add_constraints(room + called + contract >= 0.2 * load + 3, name="margin")
    m.add_constraints(power.sum("snapshot") <= 0.7 * load.sum("snapshot"), name="share of gas")
    m.objective += 0.4 * price * contract + (25 * chances * called).sum() + 0.1 * price * size.sum()


def test_weather_years_are_as_pypsas_scenarios(town):
    town.meta = {"capped": False}
    years = {"bright": {}, "dull": {"generators_t.p_max_pu": pd.DataFrame({"sun": [0, 0.3, 0.7, 0.1]})}}
    years["dull"]["loads_t.p_set"] = pd.DataFrame({"homes": [45.0, 70, 90, 70]})
    problem = mh.from_pypsa(town, weather=years, probabilities=[0.7, 0.3], extra_functionality=margin)
    best = truth(problem.metadata["pypsa"].network, margin)
    for method in (EXACT, mh.FixAndLazy(gap=1e-7, n_jobs=1)):
        assert mh.solve(problem, method).objective == pytest.approx(best, rel=1e-6)


def with_demand(tree, factor):
    return replace(
        tree, nodes=[replace(n, parameters={**n.parameters, "demand": factor}) for n in tree.nodes]
    )


def test_at_each_node_it_sees_the_nodes_network(town):
    town.meta, town.generators["lifetime"] = {"capped": True}, 2.0  # so that no node leans on its parent
    growth = {"demand": [1.0, 1.5], "capital_cost": [1.0, 0.5]}
    tree = mh.tree_from_branching([["same", "grown"]], [2, 3], growth=growth, discount=[1, 1, 0.5, 0.5, 0.5])
    result = solved(town, margin, tree=tree)
    with pytest.warns(mh.MatheurWarning, match="do not follow its new parameters"):
        result.problem.replace(tree=with_demand(result.problem.tree, 3))
    assert result.variables.loc[:, "contract"].tolist() == pytest.approx([6, 6, 9])
    plain = truth(town, margin)
    town.loads_t.p_set *= 1.5
    town.generators["capital_cost"] *= 0.5
    assert result.objective == pytest.approx(2.75 * plain + 0.75 * truth(town, margin))


def test_a_function_that_reads_pypsas_rows_gets_each_nodes(gas_town):
    def spare(n, snapshots):
        demand = n.model.constraints["Bus-nodal_balance"].rhs.max().item()
        n.model.add_constraints(n.model["Generator-p_nom"] >= 1.2 * demand, name="spare")

    plan = solved(gas_town, spare, tree=mh.tree_from_branching([1], growth={"demand": [2]})).plan
    assert plan["Generator gas"].tolist() == pytest.approx([120, 240])


def test_a_tree_of_investment_periods(town, built_once):
    with using_pypsa():
        town.investment_periods = [2030, 2040]
    town.generators["build_year"] = [2030, 2040]

    def limits(n, snapshots):
        m, gas = n.model, n.model["Generator-p"].sel(name="gas", drop=True)
        spare = m.add_variables(0, coords=[n.investment_periods], name="spare")
        m.add_constraints(gas.groupby("period").sum() - spare <= 200, name="yearly")
        m.add_constraints(gas.sum() <= 450, name="budget")
        m.add_constraints(m["Generator-p_nom"].sum() >= 230, name="both")
        m.objective += 9 * spare.sum()

    def headroom(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum("name") - n.model["Generator-p_nom"].sum() <= 0)

    result = solved(town, limits, tree=mh.tree_from_branching([2]))
    assert result.objective == pytest.approx(truth(town, limits))
    with pytest.warns(mh.MatheurWarning, match="capacity of 'Generator sun' before its build year"):
        mh.from_pypsa(town, tree=mh.tree_from_branching([2]), extra_functionality=headroom)
    assert result.variables["spare[2040]"]["root"] == 0 < result.variables["spare[2030]"]["root"]


def test_rows_in_time_stay_few(town):
    with using_pypsa():
        town.set_snapshots(pd.date_range("2030-01-01", periods=24 * 30, freq="h"))
    town.loads_t.p_set["homes"] = np.linspace(40, 100, 24 * 30)

    def daily(n, snapshots):
        gas = n.model["Generator-p"].sel(name="gas", drop=True)
        n.model.add_constraints(gas.groupby("snapshot.dayofyear").sum() <= 1500, name="daily")
        n.model.add_constraints(gas.sum() <= 40_000, name="monthly")
        n.model.add_constraints(gas.diff("snapshot") <= 50, name="ramp")
        n.model.add_constraints(gas - gas.isel(snapshot=0, drop=True) <= 30, name="near the first hour")

    before, after = mh.from_pypsa(town), mh.from_pypsa(town, extra_functionality=daily)
    assert len(after.operation.activities) - len(before.operation.activities) <= 3
    assert len(after.operation.constraints) - len(before.operation.constraints) <= 8
    assert after.metadata["understood"]["Extra functionality"][0]["names"].startswith("daily, monthly, ramp")
    assert town._model is None


def test_a_global_constraint_of_another_type_is_left_to_it(town, built_once):
    town.add("Carrier", "co2", co2_emissions=-1)
    town.add("Bus", "air", carrier="co2")
    town.add("Store", "sky", bus="air", e_nom=50, e_initial=50)
    cap = {"carrier_attribute": "co2_emissions", "sense": "<="}
    town.add("GlobalConstraint", "CO2Limit", type="co2_atmosphere", constant=10, **cap)
    town.add("GlobalConstraint", "gas use", type="my own", constant=60, **cap)

    def gas_use(n, snapshots):
        used = n.model["Generator-p"].sel(name="gas").sum()
        n.model.add_constraints(
            used <= n.global_constraints.constant["gas use"], name="GlobalConstraint-gas use"
        )
        n.generators["marginal_cost"] = 0.0  # too late for the model, and not in the user's network

    with pytest.warns(mh.MatheurWarning, match="CO2Limit: .* is left to extra_functionality") as warned:
        ours = mh.to_pypsa(solved(town, gas_use))
    assert len(warned) == 1 and town.generators.marginal_cost["gas"] == 50
    assert ours.objective == pytest.approx(optimum(town, extra_functionality=gas_use))
    assert ours.global_constraints.mu["gas use"] == pytest.approx(town.global_constraints.mu["gas use"])
    assert ours.global_constraints.mu["gas use"] < 0


def relax(m):
    floor = m.constraints["Generator-ext-p_nom-lower"]
    floor.update(rhs=floor.rhs - 1)


def ordered_set(m):
    weights = m.add_variables(0, 1, coords=[pd.RangeIndex(3, name="k")], name="weights")
    m.add_sos_constraints(weights, 1, "k")


REFUSED = {
    "removes PyPSA's constraint 'Generator-ext-p_nom-lower'": lambda m: m.remove_constraints(
        "Generator-ext-p_nom-lower"
    ),
    "loosens or rewrites PyPSA's constraint 'Generator-ext-p_nom-lower'": relax,
    "removes or rearranges PyPSA's variable 'Generator-p'": lambda m: m.variables.remove("Generator-p"),
    "whether PyPSA's variable 'Generator-p' is whole": lambda m: m["Generator-p"].attrs.update(integer=True),
    "maximises": lambda m: m.add_objective(m.objective.expression, overwrite=True, sense="max"),
    "quadratic": lambda m: m.add_objective((m["Generator-p"] ** 2).sum(), overwrite=True),
    "'weights' is in a special ordered set": ordered_set,
    "'x' is semi-continuous": lambda m: m.add_variables(1, 2, name="x", semi_continuous=True),
}


def test_what_cannot_be_stated_is_refused_by_name(town, built_once):
    for message, change in REFUSED.items():
        with pytest.raises(mh.InputError, match=f"extra_functionality: .*{message}"):
            mh.from_pypsa(town, extra_functionality=lambda n, _, change=change: change(n.model))
    with pytest.raises(mh.InputError, match="extra_functionality is a str; give a function"):
        mh.from_pypsa(town, extra_functionality="constraints.py")
    with pytest.raises(KeyError, match="This arose in extra_functionality in 'dry'"):
        mh.from_pypsa(town, weather={"dry": {}}, extra_functionality=lambda n, _: n.model["Link-p"])
    with pytest.warns(mh.MatheurWarning, match="'void' has a row without variables that does not hold"):
        mh.from_pypsa(
            town,
            extra_functionality=lambda n, _: n.model.add_constraints(
                0 * n.model["Generator-p"] >= 1, name="void"
            ),
        )


def test_a_yearly_sum_that_ties_the_weather_years_is_pointed_out(town, built_once):
    def counted(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum() - n.model.add_variables(name="total") == 0)

    with pytest.warns(mh.MatheurWarning, match="'total' has one value for all weather years"):
        mh.from_pypsa(town, weather={"dry": {}, "wet": {}}, extra_functionality=counted)


def test_a_case_folder_cannot_name_a_function(tmp_path):
    settings = '[settings]\nnetwork = "network.nc"\nextra_functionality = "constraints.py"\n'
    (tmp_path / "case.toml").write_text(f'format = 1\nmodel = "pypsa"\n{settings}')
    with pytest.raises(mh.InputError, match="unknown key 'extra_functionality'"):
        mh.load(tmp_path)

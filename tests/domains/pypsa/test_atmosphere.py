"""PyPSA-Eur's CO2 cap, against PyPSA with that cap as its extra functionality."""

import pytest

import matheur as mh
from matheur.domains.pypsa.library import using_pypsa
from matheur.methods.registry import METHODS
from tests.domains.pypsa.networks import optimum

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore:.*as in PyPSA-Eur")

CAP = {"type": "co2_atmosphere", "carrier_attribute": "co2_emissions", "sense": "<="}


def burning(periods=()):
    """Gas is cheap and emits. Capture works in the last snapshot alone, so the level peaks before it."""
    with using_pypsa() as pypsa:
        n = pypsa.Network()
        n.set_snapshots(range(3))
        n.snapshot_weightings.loc[:, :] = 2.0
        if periods:
            n.investment_periods = periods
            n.investment_period_weightings["years"] = 10
            n.investment_period_weightings["objective"] = [7, 4]
        n.add("Carrier", "co2", co2_emissions=-1)
        n.add("Bus", ["town", "gas", "air"], carrier=["AC", "gas", "co2"])
        n.add("Load", "homes", bus="town", p_set=50)
        n.add("Generator", "well", bus="gas", p_nom=500, marginal_cost=1)
        n.add("Generator", "wind", bus="town", p_nom_extendable=True, capital_cost=90)
        n.add("Link", "turbine", bus0="gas", bus1="town", bus2="air", efficiency2=0.5, p_nom=99)
        last = [0, 0, 1] * (len(periods) or 1)
        n.add("Generator", "capture", bus="air", sign=-1, p_nom=8, p_max_pu=last, marginal_cost=3)
        n.add("Store", "sky", bus="air", carrier="other", e_nom_extendable=True, e_min_pu=-1)
        n.add("Store", "buffer", bus="air", e_nom=70, e_cyclic=True)
        n.add("Store", "tank", bus="gas", carrier="co2", e_nom=99, e_initial=99, e_min_pu=0.9)
        return n


def cap_the_sky(network, snapshots):
    level = network.model["Store-e"].sel(name="sky")
    for name, cap in network.global_constraints.iterrows():
        end = 3 * network.investment_periods.get_loc(cap.investment_period) + 2 if network.has_periods else 2
        gain = level.isel(snapshot=end, drop=True) - (level.isel(snapshot=2, drop=True) if end > 2 else 0)
        network.model.add_constraints(gain <= cap.constant, name=f"cap {name}")


@pytest.mark.parametrize("caps", [{None: 40}, {2030: 60, 2040: 45}])
def test_the_optimum_is_that_of_pypsa_with_the_cap_added(caps):
    network = burning([period for period in caps if period])
    for period, constant in caps.items():
        dated = {"investment_period": period} if period else {}
        network.add("GlobalConstraint", f"CO2Limit {period}", constant=constant, **CAP, **dated)
    tree = mh.tree_from_branching([2] * (len(caps) - 1))  # with a stage for each period
    with pytest.warns(mh.MatheurWarning, match="as in PyPSA-Eur, it limits the .* of Store 'sky';"):
        problem = mh.from_pypsa(network, tree=tree)
    truth = optimum(network, extra_functionality=cap_the_sky)
    assert network.generators.p_nom_opt["wind"] > 1  # which only the cap pays for
    for method in METHODS.values():
        result = mh.solve(problem, method(gap=1e-6, n_jobs=1))
        assert result.status == "solved" and result.objective == pytest.approx(truth, rel=2e-6)


def test_a_tree_scales_the_cap():
    network = burning()
    network.add("GlobalConstraint", "CO2Limit", constant=44, **CAP)
    tree = mh.tree_from_branching([1], growth={"cap": [0.5]})
    plan = mh.solve(mh.from_pypsa(network, tree=tree), mh.Full(n_jobs=1)).plan
    assert plan["Generator wind"].tolist() == pytest.approx([50 - (44 + 16) / 3, 50 - (22 + 16) / 3])


def test_a_cap_without_a_meaning_is_pointed_out():
    network = burning([2030, 2040])
    network.add("GlobalConstraint", "CO2Limit", constant=40, **CAP)
    with pytest.raises(mh.InputError, match="investment_period is blank"):
        mh.from_pypsa(network)
    network.global_constraints["investment_period"] = 2040
    network.stores.loc["sky", "e_initial_per_period"] = True
    with pytest.raises(mh.InputError, match=r"Store 'sky': .* starts afresh in each period"):
        mh.from_pypsa(network)
    network.stores.loc["sky", "e_cyclic"] = True
    with pytest.warns(mh.MatheurWarning, match="CO2Limit: it limits nothing"):
        mh.from_pypsa(network)

"""On a tree, assets come and go by `build_year` and `lifetime`."""

import numpy as np
import pytest

import matheur as mh
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.library import copy_of
from tests.domains.pypsa.networks import drawn, optimum

pytest.importorskip("pypsa")
EXACT = mh.Full(gap=1e-9, n_jobs=1)
TREE = mh.tree_from_branching([1, 1], [5, 10, 5])


def solved(network, method=EXACT, **options):
    return mh.solve(mh.from_pypsa(network, **options), method)


@pytest.fixture
def old_town(gas_town):
    coal = {"p_nom": 100, "p_min_pu": 0.3, "e_sum_min": 900, "marginal_cost": 20}
    gas_town.add("Generator", "coal", bus="town", build_year=1995, lifetime=40, **coal)
    return gas_town


def test_a_tree_gives_the_optimum_of_pypsa_on_investment_periods(old_town):
    old_town.generators.loc["coal", "e_sum_min"] = -np.inf
    old_town.add("Bus", ["a", "b"])
    ends = {"bus0": ["town", "a", "b"], "bus1": ["a", "b", "town"]}
    dates = {"build_year": [1980, 2032, 2000], "lifetime": [60, np.inf, np.inf]}
    old_town.add("Line", ["1", "2", "3"], x=[1, 2, 3], s_nom=[30, 15, 40], **ends, **dates)
    old_town.add("Generator", "dam", bus="a", p_nom=np.inf, marginal_cost=1, build_year=2010, lifetime=90)
    old_town.add("Generator", "import", bus="b", p_nom=np.inf, marginal_cost=9, build_year=2010, lifetime=30)
    old_town.generators.loc["gas", "build_year"] = 2045
    old_town.add("Generator", "shed", bus="town", p_nom=1e9, marginal_cost=300)
    result = solved(old_town, mh.FixAndLazy(gap=1e-7, n_jobs=1), tree=TREE, first_year=2030)
    old_town.investment_periods = [2030, 2035, 2045]
    old_town.investment_period_weightings["objective"] = TREE.periods
    assert (result.objective, result.bound) == pytest.approx([optimum(old_town)] * 2, rel=1e-6)
    assert result.plan["Generator gas"].tolist()[:2] == [0, 0]


def test_each_stage_of_a_drawn_network_runs_as_if_what_does_not_stand_were_not_active():
    network = drawn([204], commitment=True, extras=["losses", "delays", "curves", "maintenance"])
    stages = [copy_of(network), copy_of(network)]
    for own, (component, nominal) in ((own, pair) for own in (network, *stages) for pair in NOMINAL.items()):
        static = own.c[component].static
        static[[f"{nominal}_extendable", f"{nominal}_set"]] = False, np.nan
        dated = static.index[static["capital_cost"] > 0]
        static["lifetime"] = np.inf
        static.loc[dated[::2], ["build_year", "lifetime"]] = 2000, 35
        static.loc[dated[1::4], "build_year"] = 2033
        if own is not network:
            static.loc[dated[1::4] if own is stages[0] else dated[::2], "active"] = False
    expected = sum(solved(stage, transmission_losses=2).objective for stage in stages)
    tree = mh.tree_from_branching([1], 5)
    result = solved(network, tree=tree, first_year=2030, transmission_losses=2)
    assert result.objective == pytest.approx(5 * expected, rel=1e-7)


def test_a_retired_plant_is_replaced_and_is_not_active_in_the_solved_network(old_town):
    old_town.add(
        "Store", "heap", bus="town", carrier="gas", e_nom=50, e_initial=50, build_year=2000, lifetime=31
    )
    result = solved(old_town, tree=TREE, first_year=2030)
    assert result.plan["Generator gas"].tolist() == pytest.approx([0, 100, 100])
    emitted = result.costs.query("function == 'emissions'").groupby("stage")["value"].sum()
    assert emitted.tolist() == pytest.approx([5 * 50 * 0.2, 10 * 2800 * 0.4, 5 * 2800 * 0.4])
    now, later = (
        mh.to_pypsa(result, node, prices=False).generators.loc["coal"] for node in ("root", "root.1")
    )
    assert (now.active, now.p_nom_opt, later.active, later.p_nom_opt) == (True, 100, False, 0)


@pytest.mark.parametrize(
    ("first_year", "coal", "doubt", "cost"),
    [
        (None, {}, "the tree has no calendar", 20 * 2800 * 20),
        (2030, {"build_year": 0}, "a lifetime but no build_year", 20 * 2800 * 20),
        (2040, {}, "stands in no stage", 20 * (2800 * 50 + 100 * 300)),
        (2030, {"p_nom_extendable": True, "p_nom_min": 100}, "does not retire", 20 * 2800 * 20),
    ],
)
def test_a_lifetime_that_has_no_effect_or_is_over_is_pointed_out(old_town, first_year, coal, doubt, cost):
    for attribute, value in coal.items():
        old_town.generators.loc["coal", attribute] = value
    with pytest.warns(mh.MatheurWarning, match=f"'Generator coal': .*{doubt}"):
        assert solved(old_town, tree=TREE, first_year=first_year).objective == pytest.approx(cost)


def test_a_first_year_that_cannot_be_is_named(town):
    with pytest.raises(mh.InputError, match="first_year"):
        mh.from_pypsa(town, first_year=30)
    town.investment_periods = [2030, 2040]
    with pytest.raises(mh.InputError, match="investment periods give the years, from 2030"):
        mh.from_pypsa(town, first_year=2025)


def test_a_result_from_before_plants_retired_still_opens(old_town, tmp_path):
    old_town.export_to_netcdf(tmp_path / "town.nc")
    case = 'format = 1\nmodel = "pypsa"\n[settings]\nnetwork = "town.nc"\n[horizon]\nperiods = [5, 10]\n'
    (tmp_path / "case.toml").write_text(case)
    with pytest.warns(mh.MatheurWarning, match="no calendar"):
        mh.solve(mh.load(tmp_path), EXACT).save(tmp_path / "out")
    (tmp_path / "case.toml").write_text(case + "first_year = 2030\n")
    problem = mh.load(tmp_path)
    with pytest.warns(mh.MatheurWarning, match="stood in every stage"):
        stored = mh.read_result(tmp_path / "out", problem)
    assert stored.objective == pytest.approx(15 * 2800 * 20)
    assert mh.to_pypsa(stored, "root.1", prices=False).generators.active["coal"]
    assert mh.solve(problem, EXACT).objective == pytest.approx(5 * 2800 * 20 + 10 * (2800 * 50 + 100 * 300))

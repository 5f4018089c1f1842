"""What the summary and the report say of a network: what is new, what it costs, and when."""

import pytest

import matheur as mh
from matheur.formats.case import write_template
from matheur.presentation.labels import stage_name
from matheur.report.page import render
from matheur.report.system_view import system_tables
from matheur.tracking.tracker import build_metrics

EXACT = mh.Full(gap=1e-9, n_jobs=1)


def solved(network, **options):
    return mh.solve(mh.from_pypsa(network, **options), EXACT)


def words(result):
    return " ".join(result.summary().split())


def test_the_sum_to_invest_is_the_present_value_of_the_annuities_and_tonnes_are_not_discounted(gas_town):
    tree = mh.tree_from_branching([1], [10, 10], discount=mh.discount_factors(0.05, 20), discounting="period")
    result = solved(gas_town, tree=tree, functions=["energy[gas]"])
    assert build_metrics(result)["invest_now"] == pytest.approx(100 * 300 * sum(tree.discount))
    year = solved(gas_town).totals["expected"]
    assert result.totals.loc["emissions"].tolist() == [pytest.approx(20 * year["emissions"]), "t", False]
    assert result.totals.loc["energy[gas]"].tolist() == [pytest.approx(20 * 2800), "MWh", False]
    assert "from period 11" in mh.plot(result, "tree").axes[0].get_xticklabels()[1].get_text()


def test_free_capacity_and_lines_that_only_stand_are_not_built(gas_town):
    gas_town.add("Bus", ["port", "quay"])
    gas_town.generators.loc["gas", "bus"] = "quay"
    grows = {"s_nom_extendable": True, "capital_cost": 7}
    gas_town.add(
        "Line", "old", bus0="port", bus1=gas_town.buses.index[0], x=1, s_nom=500, s_nom_min=500, **grows
    )
    gas_town.add("Link", "pipe", bus0="quay", bus1="port", p_nom_extendable=True)
    result = solved(gas_town)
    builds = {name: value for name, value in build_metrics(result).items() if value}
    assert builds == pytest.approx({"invest_now": 100 * 300, "build.Generator gas": 100})
    assert "Link pipe no limit" in words(result)
    assert "Line old" not in words(result) + render(result, lambda: False)


@pytest.mark.parametrize("lengths", [[5, 5, 5], [5, 10, 5]])
def test_what_stands_counts_once(gas_town, lengths):
    gas_town.generators.loc["gas", ["p_nom", "lifetime"]] = 30, 10
    text = words(solved(gas_town, tree=mh.tree_from_branching([1, 1], lengths)))
    now, later = text.split("Build later")
    assert "70 MW 30 MW" in now
    assert "- 100 MW" in later


def test_modules_are_counted_in_megawatts(gas_town):
    gas_town.generators.loc["gas", "p_nom_mod"] = 40
    assert "Generator gas 3 x 40 MW" in words(solved(gas_town))


@pytest.mark.parametrize(("branching", "later"), [([], "2040"), ([1], "2040-2044")])
def test_investment_periods_give_the_years_and_a_later_asset_is_not_built_now(gas_town, branching, later):
    gas_town.investment_periods = [2030, 2040]
    gas_town.investment_period_weightings["years"] = 10, 5
    gas_town.investment_period_weightings["objective"] = 8, 3
    gas_town.generators.loc["gas", ["build_year", "lifetime"]] = 2030, 10
    own = {"bus": gas_town.buses.index[0], "p_nom_extendable": True, "capital_cost": 200}
    gas_town.add("Generator", "next", build_year=2040, lifetime=10, **own)
    result = solved(gas_town, tree=mh.tree_from_branching(branching))
    now, rest = words(result).split("Build later")
    assert "Build now, in 2030" in now
    assert "next" not in now
    assert f"{later} Generator next 100 MW" in rest
    assert "with only cost and investment discounted" in rest
    assert build_metrics(result)["invest_now"] == pytest.approx(8 * 100 * 300)
    assert "Generator next" in render(result, lambda: False).partition('id="later"')[2]


def test_a_case_counts_its_years_in_passes_through_the_snapshots(town, tmp_path):
    write_template("pypsa", tmp_path)
    problem = mh.read_case(tmp_path, arguments={"horizon.first_year": 2030}).problem
    assert [stage_name(problem, stage) for stage in (1, 2)] == ["2030-2034", "2035-2044"]


def test_the_reports_tables_are_the_means_of_pypsas_statistics(town):
    town.add("GlobalConstraint", "co2", sense="<=", constant=500)
    town.add("Generator", "shed", bus="town", carrier="load shedding", p_nom=1e4, marginal_cost=3000)
    tree = mh.tree_from_branching([2], growth={"demand": [1, 2]})
    result = solved(town, tree=tree)
    tables, networks = system_tables(result), [mh.to_pypsa(result, node) for node in ("root.1", "root.2")]
    expected = {
        ("capacity", ("power", "solar")): lambda n: n.generators.p_nom_opt["sun"],
        ("energy", ("AC", "gas")): lambda n: n.statistics.supply()["Generator", "gas"],
        ("curtailment", "solar"): lambda n: n.statistics.curtailment()["Generator", "solar"],
        ("prices", ("AC", "town")): lambda n: n.buses_t.marginal_price["town"].mean(),
        ("shadow_prices", "co2"): lambda n: -n.global_constraints.mu["co2"],
    }
    for (name, row), figure in expected.items():
        assert 0 < tables[f"{name}_by_stage"]["stage 2"][row] == pytest.approx(sum(map(figure, networks)) / 2)
    assert tables["capacity_by_stage"].loc["power"].index.tolist() == ["gas", "solar"]
    assert "prices_by_stage" not in system_tables(result, prices=False)


def test_the_page_has_each_investment_period_and_keeps_names_as_text(gas_town, tmp_path):
    gas_town.investment_periods = [2030, 2040]
    gas_town.add("Generator", "new", bus="town", carrier="<b>", p_nom=30, build_year=2040)
    result = solved(gas_town)
    assert system_tables(result)["capacity_by_stage"].loc["power", "<b>"].to_dict() == {"2030": 0, "2040": 30}
    for prices in (None, False):
        mh.write_report(result, tmp_path / "report.html", prices=prices)
        system = (tmp_path / "report.html").read_text("utf-8").partition('id="system"')[2]
        assert "&lt;b&gt;" in system and "2040" in system
        assert ("<h3>Prices</h3>" in system) == (prices is None)


def test_the_map_joins_buses_at_one_place_and_leaves_out_those_without_one(gas_town):
    gas_town.buses.loc["town", ["x", "y"]] = 10, 59
    gas_town.add("Bus", "port", x=12, y=61)
    gas_town.add("Bus", "heat", carrier="heat", location="port")
    gas_town.add("Bus", "fuel", carrier="gas")
    grows = {"p_nom_extendable": True, "capital_cost": 1}
    gas_town.add("Link", ["cable", "boiler"], bus0=["town", "fuel"], bus1=["port", "heat"], **grows)
    result = solved(gas_town)
    drawn = result.problem.metadata["network"]
    assert {name: own["x"] for name, own in drawn["stations"].items()} == pytest.approx(
        {"town": 5, "port": 6}
    )
    assert list(drawn["edges"]) == [{"from": "town", "to": "port", "element": "Link cable"}]
    assert drawn["sites"] == {"Generator gas": "town", "Link boiler": "port"}
    assert 'id="plot-network"' in render(result)
    gas_town.links["p_nom_extendable"] = False
    gas_town.generators.loc["gas", ["p_nom_extendable", "p_nom"]] = False, 100
    assert "The network as it stands" in render(solved(gas_town))

"""Results as PyPSA networks."""

import pickle

import pytest

import matheur as mh


def test_a_nodes_network_has_its_data_and_pypsas_statistics_add_up(town):
    town.generators_t.mu_upper["gas"] = 7.0  # from an earlier solve
    growth = {"demand": [2], "capital_cost[solar]": [0.5], "marginal_cost[gas]": [3]}
    before = town.copy()
    result = mh.solve(mh.from_pypsa(town, tree=mh.tree_from_branching([1], growth=growth)), "full")
    solved = mh.to_pypsa(result, "root.1")
    assert town.equals(before)
    assert solved.is_solved and solved.generators_t.mu_upper.empty
    old, sun = result.plan["Generator sun"]
    assert solved.generators.capital_cost.tolist() == pytest.approx(
        [300, (450 * old + 225 * (sun - old)) / sun]
    )
    assert solved.generators.p_nom_opt.tolist() == result.plan.loc["root.1"].tolist()
    assert solved.statistics.withdrawal().sum() == pytest.approx(2 * 280 * 10)
    assert solved.statistics.energy_balance().sum() == pytest.approx(0, abs=1e-3)
    costs = result.costs.reset_index().query(
        "node == 'root.1' and function == 'cost' and part == 'operation'"
    )
    assert solved.statistics.opex().sum() == pytest.approx(costs["value"].sum())
    assert solved.statistics.optimal_capacity.plot.bar()


def test_a_stored_problem_needs_its_network_and_no_pypsa(town, tmp_path):
    problem = mh.from_pypsa(town)
    assert b"pypsa.networks" not in pickle.dumps(problem)
    mh.write_problem(problem, tmp_path / "town.json")
    result = mh.solve(mh.read_problem(tmp_path / "town.json"), "full")
    with pytest.raises(mh.InputError, match="give the original as network="):
        mh.to_pypsa(result)
    with pytest.raises(mh.InputError, match="unknown node 'rot'"):
        mh.to_pypsa(result, "rot", network=town)
    assert mh.to_pypsa(result, network=town).generators_t.p["sun"].tolist() == pytest.approx(
        [0, 60, 100, 100 / 3]
    )


@pytest.mark.parametrize("lengths", [[5, 5, 5], [5, 4, 5]])
def test_capex_is_what_the_standing_vintages_pay(gas_town, lengths):
    gas_town.generators.loc["gas", "lifetime"] = 9
    gas_town.add("Generator", "old", bus="town", carrier="old", p_nom=1, capital_cost=7, marginal_cost=1e4)
    gas_town.generators.loc["old", "p_max_pu"] = 0
    tree = mh.tree_from_branching([1, 1], lengths, growth={"demand": [1.5], "capital_cost": [0.5]})
    result = mh.solve(mh.from_pypsa(gas_town, tree=tree), mh.Full(gap=1e-9, n_jobs=1))
    capex = [mh.to_pypsa(result, node).statistics.capex()["Generator"] for node in tree.names]
    assert [own["gas"] for own in capex] == pytest.approx([30_000, 30_000 + 50 * 150, 50 * 150 + 175 * 75])
    assert [own["old"] for own in capex] == [7, 7, 7]
    paid = sum(years * own["gas"] for years, own in zip(lengths, capex, strict=True))
    assert paid == pytest.approx(result.totals.loc["investment", "expected"])


def test_storage_keeps_its_flags_and_begins_a_period_with_what_it_inherits(gas_town):
    gas_town.investment_periods = [2030, 2040]
    flags = {
        "e_cyclic": [True, False, False, False],
        "e_cyclic_per_period": [False, True, False, False],
        "e_initial_per_period": [False, False, True, False],
    }
    gas_town.add("Store", list("abcd"), bus="town", e_nom=50, e_initial=5, standing_loss=0.01, **flags)
    tree = mh.tree_from_branching([1], growth={"marginal_cost": [3]})
    result = mh.solve(mh.from_pypsa(gas_town, tree=tree, weather={"only": {}}), "full")
    late = mh.to_pypsa(result, "root.1", scenario="only")
    assert late.stores[list(flags)].to_dict("list") == flags
    assert late.stores.e_initial.tolist() == pytest.approx([49.5, 5, 5, 49.5])
    opening = (late.stores_t.e + late.stores_t.p).iloc[0]
    assert opening[["a", "c", "d"]].tolist() == pytest.approx([49.5, 5, 49.5])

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

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur import sensitivity
from matheur.domains.energy.results import energy_tables
from matheur.formats.case import write_template
from tests.domains.energy.cases import build, plant, solve, zone


@pytest.fixture(scope="module")
def result():
    """Sun in a, and demand in b. In a storm the line is out. A step stands for 10 hours."""
    return solve(
        mh.tree_from_branching([2], 2, growth={"growth": [1, 2]}, discount=[1, 1, 0.5, 0.5]),
        zones=[zone(0), zone("4 * growth", "b")],
        generators=[
            plant("farm", technology="solar", existing=20, availability="sun"),
            plant("gas", "b", existing=3, marginal_cost=7, emissions=0.5),
            plant(
                "peaker", "b", technology="gas", max_new=2, min_step=2, cost_per_capacity=1, marginal_cost=9
            ),
        ],
        lines=[{"line": "tie", "from": "a", "to": "b", "existing": 15, "loss": 0.2, "reverse": 0}],
        series={"step": [0, 1], "sun": [1, 0]},
        disruptions=[{"disruption": "storm", "asset": "tie", "probability": 0.1}],
        settings={"period_hours": 20},
    )


def test_capacity_and_energy_by_technology_and_stage(result):
    results = mh.EnergyResults(result)
    assert results.capacity_by_stage.loc["power"].T.to_dict("list") == {
        "solar": [20, 20],
        "gas": [5, 5],
        "line": [15, 15],
    }
    assert results.capacity.query("asset == 'peaker'")["added"].tolist() == [2, 0, 0]
    assert results.energy_by_stage.to_numpy() == pytest.approx(np.array([[45, 67.5], [44, 49.5]]))
    today = results.energy.query("stage == 1").set_index(["asset", "zone"])
    assert today.loc[("farm", "a"), "curtailed"] == pytest.approx(200 - 45)
    assert today.loc[("gas", "b"), "emissions"] == pytest.approx(33 * 0.5)
    assert today.loc["tie", ["supplied", "consumed"]].to_numpy().ravel() == pytest.approx([0, 45, 36, 0])


def test_loss_of_load(result):
    row = mh.EnergyResults(result).reliability.iloc[-1]
    assert row[["demand", "unserved", "loss_of_load_hours"]].tolist() == pytest.approx([160, 33, 11])
    assert mh.EnergyResults(result).reliability.iloc[-2][
        ["loss_of_load_hours", "system_loss_of_load_hours"]
    ].tolist() == [0, 11]


@pytest.mark.parametrize(("limit", "basis"), [(10**6, "long run"), (0, "short run")])
def test_prices_are_undiscounted_and_for_a_unit_of_energy(result, monkeypatch, limit, basis):
    monkeypatch.setattr(sensitivity, "MAX_WHOLE_LP", limit)
    results = mh.EnergyResults(result)
    last = result.problem.tree.names[-1]
    assert results.step_prices(last)["b", "electricity"].tolist() == pytest.approx([0, 100, 100, 100])
    prices = results.prices.query("zone == 'b'")
    assert prices["mean"].tolist() == pytest.approx([0.55 * 9, 0.55 * 9, 55]) and set(prices["basis"]) == {
        basis
    }


def test_each_bus_of_the_dispatch_balances(result):
    dispatch = mh.EnergyResults(result).dispatch(result.problem.tree.names[-1])
    assert dispatch["b", "electricity", "tie"].tolist() == pytest.approx([8, 0, 0, 0])
    assert np.abs(dispatch.T.groupby(["zone", "carrier"]).sum().to_numpy()).max() < 1e-9


def test_a_result_and_a_problem_from_disk_give_the_same_tables(result, tmp_path, monkeypatch):
    mh.write_problem(result.problem, tmp_path / "problem.json")
    problem = mh.read_problem(tmp_path / "problem.json")
    tables = mh.EnergyResults(mh.read_result(result.save(tmp_path / "whole"), problem)).tables()
    assert "prices" in tables
    for name, table in mh.EnergyResults(result).tables().items():
        pd.testing.assert_frame_equal(tables[name], table)
    saved = mh.EnergyResults(result).save(tmp_path / "csv")
    assert sorted(file.stem for file in saved.iterdir()) == sorted(tables)

    monkeypatch.setenv("MATHEUR_MAX_SAVED_OPERATION", "1")
    lean = mh.EnergyResults(mh.read_result(result.save(tmp_path / "lean"), problem))
    assert list(lean.tables()) == ["capacity_by_stage", "capacity"]
    with pytest.raises(mh.InputError, match="saved without its operation"):
        lean.dispatch("root")


@pytest.mark.parametrize("limit", [10**6, 0])
def test_prices_keep_whole_decisions_stocks_and_risk_limits(monkeypatch, limit):
    monkeypatch.setattr(sensitivity, "MAX_WHOLE_LP", limit)
    risk = [
        mh.TSD("cost", stage=2, threshold=290, max_surplus=999, max_probability=0.5),
        mh.CVaR("cost", stage=2, over="scenarios", limit=9999),
    ]
    result = solve(
        mh.tree_from_branching([2], graph_stages=2, growth={"growth": [1, 1.1]}),
        zones=[zone("growth * load")],
        generators=[
            plant("coal", existing=4, min_output=0.5, start_cost=1, marginal_cost=1),
            plant("gas", max_new=50, min_step=30, fixed_charge=5, cost_per_capacity=0.1, marginal_cost=6),
        ],
        reservoirs=[plant("lake", existing=1, volume=5, initial=1, inflow=0)],
        series={"scenario": ["low", "high"], "load": [10, 20]},
        policies=[{"policy": "little", "type": "share", "technology": "gas", "max": 0.99}],
        risk=risk,
    )
    results = mh.EnergyResults(result)
    assert results.prices["mean"].tolist() == pytest.approx([6] * 3)
    assert results.policies["shadow_price"].tolist() == pytest.approx([0] * 3, abs=1e-6)


def test_what_has_no_energy_results_says_so(result):
    other = mh.solve(result.problem.replace(metadata={}), mh.Full(n_jobs=1))
    assert energy_tables(other) == {}
    with pytest.raises(mh.InputError, match="does not describe an energy system"):
        mh.EnergyResults(other)
    with pytest.raises(mh.InputError, match="has no plan"):
        mh.EnergyResults(mh.solve(build(zones=[zone(1, unserved_cost=None)]), mh.Full(n_jobs=1)))
    for old, new in [("output[gas,", "output[coal,"), ('"format": 1', '"format": 2'), ('"sun"', '"moon"')]:
        edited = json.loads(json.dumps(result.problem.metadata).replace(old, new))
        with pytest.raises(mh.InputError, match="does not fit it"):
            energy_tables(mh.solve(result.problem.replace(metadata=edited), mh.Full(n_jobs=1)))


def test_a_stored_layout_of_format_1_still_opens():
    problem = mh.read_problem(Path(__file__).parents[2] / "stored" / "format-1" / "energy-layout-1.json")
    tables = energy_tables(mh.solve(problem, mh.Full(gap=0, n_jobs=1)))
    assert tables["capacity_by_stage"][2].tolist() == pytest.approx([6, 1])
    assert tables["policies"]["value"].tolist() == pytest.approx([8, 0, 8, 0])


def test_the_template_solves_with_its_optional_tables(tmp_path):
    for file in write_template("energy", tmp_path):
        file.rename(file.with_name(file.name.lstrip("_")))
    results = mh.EnergyResults(mh.solve(mh.read_case(tmp_path).problem, mh.Full(gap=0.3, n_jobs=1)))
    caps = results.tables(prices=False)["policies"].query("side == 'max'")
    assert len(caps) == 20 and (caps["value"] <= caps["limit"] * 1.000001).all()
    assert "cavern" in results.capacity_by_stage.loc["energy"].index

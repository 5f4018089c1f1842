"""Messages about dated series and snapshots name the date and hour."""

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.model.times import time_of
from matheur.presentation.reliance import leans_on

EXACT = mh.Full(n_jobs=1)
HOURS = pd.date_range("2019-01-08", periods=8, freq="6h")
LOAD = np.where(HOURS == "2019-01-09 18:00", 120.0, 80.0)


def town(zone=(), series=None, tables=(), **settings):
    rows = {
        "series": {"time": HOURS, "load": LOAD} if series is None else series,
        "zones": [{"zone": "z", "demand": "load", **dict(zone)}],
        "generators": [{"generator": "gas", "zone": "z", "max_new": 100, "cost_per_capacity": 1}],
        **dict(tables),
    }
    tree = settings.pop("tree", mh.tree_from_branching([]))
    return mh.energy_problem(tree, {name: pd.DataFrame(own) for name, own in rows.items()}, **settings)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scenario_length": 8},
        {"scenario_periods": 2, "tree": mh.tree_from_branching([], 2, graph_stages=1)},
        {"scenario_periods": 2, "tree": mh.tree_from_branching([], 2)},
        {"tables": {"storage": [{"store": "tank", "zone": "z", "existing": 1}]}},
        {
            "tables": {
                "disruptions": [{"disruption": "x", "asset": "gas", "probability": 0.1, "available": 0.9}]
            }
        },
    ],
)
def test_a_dated_series(options):
    problem = town(**options)
    assert "2019-01-09 18:00" in mh.solve(problem, EXACT).reason
    times = mh.evaluate(problem, {"root": {"gas": 100}}, EXACT).violations["time"]
    assert len(times) and times.str.startswith("2019-01-09 18:00").all()


def test_scenarios_of_unlike_steps_meet_on_the_finer():
    times = HOURS[:4].append(pd.date_range("2020-05-01", periods=2, freq="12h"))
    problem = town(series={"scenario": [*"aaaabb"], "time": times, "load": 1})
    assert time_of(problem, 0, 1, 0, "balance[z,3]") == "2020-05-01 18:00"


def test_dates_are_kept_in_a_file_and_are_no_part_of_the_fingerprint(tmp_path):
    problem = town({"unserved_cost": 9000})
    mh.write_problem(problem, tmp_path / "problem.json")
    result = mh.solve(mh.read_problem(tmp_path / "problem.json"), EXACT)
    assert leans_on(result.problem, result.solution)[0].endswith("scenario '2019-01-09', 2019-01-09 18:00.")
    assert mh.read_result(result.save(tmp_path), problem.replace(metadata={})).bound is not None


@pytest.mark.parametrize(("snapshots", "name"), [(HOURS, "2019-01-09 18:00"), (range(8), "snapshot 7")])
def test_a_networks_snapshots(snapshots, name):
    network = pytest.importorskip("pypsa").Network(snapshots=snapshots)
    network.snapshot_weightings[:] = 6.0
    network.add("Bus", "town")
    network.add("Load", "homes", bus="town", p_set=LOAD)
    network.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=50)
    reason = mh.solve(mh.from_pypsa(network), EXACT).reason
    assert name in reason and "period" not in reason

    network.add("Generator", "rest", bus="town", carrier="load", sign=1e-3, p_nom=1e9, marginal_cost=0.1)
    result = mh.solve(mh.from_pypsa(network, tree=mh.tree_from_branching([], 10)), EXACT)
    (sentence,) = leans_on(result.problem, result.solution)
    assert sentence.startswith("The plan leans on shedding load: 1,200 MWh,") and sentence.endswith(
        f"{name}."
    )

"""The benchmark's synthetic twins, its draws and its tables, at tiny sizes."""

import subprocess
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.formats.problem_file import fingerprint
from tests.commands import CONFORMANCE, ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    return import_module


@pytest.mark.parametrize(
    "name", ["energy-3x2-risk", "prices-3x2", "commitment-1x2", "seasons-1x1", "supply-3x2", "netdes-8-2"]
)
def test_a_twin_follows_from_its_name_and_seed(script, name):
    twin = script("twins").twin
    assert fingerprint(twin(name)) == fingerprint(twin(name)) != fingerprint(twin(name, seed=1))
    assert bool(twin(name).risk) == name.endswith("-risk")


def test_the_transit_twin_builds_lines_that_are_paths(script):
    problem = script("twins.networks").transit(np.random.default_rng(0), 1, 2, stations=5)
    plan = mh.solve(problem, mh.Full(n_jobs=1, gap=0.05)).plan.iloc[0]
    tracks, stops = (plan.filter(regex=f"{kind}.*[AB]") for kind in ("track", "stop"))
    assert tracks.sum() > 0
    for line in "AB":
        assert tracks.filter(like=line).sum() == max(stops.filter(like=line).sum() - 1, 0)


@pytest.mark.parametrize("name", ["energy", "energy-5x2", "supply-3x2-risk", "rail-3x2"])
def test_an_unknown_twin_is_refused(script, name):
    with pytest.raises(mh.InputError, match=r"no twin|no tree"):
        script("twins").twin(name)


def test_a_draw_changes_costs_demand_and_probabilities_and_no_size(script):
    problem, redraw = script("twins").twin("supply-3x2"), script("draws").redraw
    draw = redraw(problem, 1)
    assert fingerprint(draw) == fingerprint(redraw(problem, 1)) != fingerprint(redraw(problem, 2))
    assert draw.elements[0].values != problem.elements[0].values
    assert draw.operation.activities[0].values != problem.operation.activities[0].values
    assert draw.operation.constraints == problem.operation.constraints
    assert draw.tree.weight[1] != 0.5
    changed = (draw.scenarios_at(0).to_frame() != problem.scenarios_at(0).to_frame()).any()
    assert all(changed[name] == name.startswith("demand") for name in changed.index)


def test_a_draw_keeps_balances_symmetries_and_budgets(script):
    redraw = script("draws").redraw
    supplies = redraw(script("twins").twin("netdes-8-2"), 1).scenarios_at(0).to_frame().filter(like="supply")
    assert supplies.sum(axis=1).tolist() == pytest.approx([0, 0], abs=1e-9)
    draw = redraw(script("twins.networks").transit(np.random.default_rng(0), 3, 2, stations=4), 1)
    costs = {element.name: element.values["cost"] for element in draw.elements}
    assert dict(draw.strategy.constraints[0].increase) == costs
    assert all(costs[name] == costs[name[:-1] + "B"] for name in costs if name.endswith("A"))


@pytest.mark.parametrize("name", ["27-everything", "31-window-sharedsets-unordered"])
def test_a_draw_without_spread_is_the_problem_itself(script, name):
    problem = mh.load(CONFORMANCE / f"{name}.json")
    same = script("draws").redraw(problem, 1, spread=0)
    optima = [mh.solve(each, mh.Full(n_jobs=1, gap=1e-7)).objective for each in (problem, same)]
    assert optima[0] == pytest.approx(optima[1])


def test_an_unsolved_draw_counts_as_slower_than_any_solved_one(script):
    def end(status, seconds, gap):
        return pd.DataFrame(
            {"status": status, "seconds": seconds, "gap": gap}, pd.Index(["m"], name="method")
        )

    slowest = script("benchmark").slowest
    ends = {0: end("solved", 9, 0.001), 1: end("solved", 2, 0.009)}
    assert slowest(ends).loc["m", "draw"] == 0
    assert slowest(ends | {2: end("stopped", 5, 0.2)}).loc["m", ["draw", "solved"]].tolist() == [2, "2 of 3"]


def test_an_ablation_takes_away_one_tactic(script):
    problem, without = mh.load(CONFORMANCE / "27-everything.json"), script("benchmark").Without
    steps = {
        tactic: set(mh.solve(problem, without(tactic=tactic, n_jobs=1)).history["step"])
        for tactic in ("FirstPlan", "FullMIPTurns")
    }
    assert steps["FirstPlan"] == {"full"}
    assert "full" not in steps["FullMIPTurns"]


def test_a_ratio_claims_no_more_than_the_runs_show(script):
    headline, ours = script("headline"), {"status": "solved", "seconds": 2}
    assert headline.ratio(ours, {"status": "stopped", "seconds": 199}) == "over 99"
    assert headline.ratio(ours, {"status": "solved", "seconds": 1}) == "0.5"
    assert headline.ratio(ours, {"status": "failed", "seconds": 50}) == "not shown"
    assert headline.ratio(ours | {"status": "stopped"}, {"status": "stopped", "seconds": 50}) == "not shown"
    assert headline.contradicts(pd.DataFrame({"objective": [10, 9], "bound": [9.5, None]}))
    assert not headline.contradicts(pd.DataFrame({"objective": [10, None], "bound": [9.5, 3]}))


def test_the_headline_writes_a_table_and_a_plot(tmp_path):
    command = [
        sys.executable,
        ROOT / "experiments" / "headline.py",
        "--problem",
        "supply-1x2",
        "--out",
        tmp_path,
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (tmp_path / "benchmark.md").read_text("utf-8") in done.stdout
    assert pd.read_csv(tmp_path / "benchmark.csv")["status"].tolist() == ["solved", "solved"]
    assert (tmp_path / "benchmark.png").read_bytes().startswith(b"\x89PNG")

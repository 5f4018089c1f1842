"""The benchmark's synthetic twins, its draws and its tables, at tiny sizes."""

import re
import subprocess
import sys
from dataclasses import replace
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


def test_an_ablation_takes_away_one_plugin(script):
    problem, variants = mh.load(CONFORMANCE / "27-everything.json"), script("variants").variants()
    assert list(mh.solve(problem, variants["without-rounding"]).statistics.index) == ["full-mip"]
    assert "full-mip" not in mh.solve(problem, variants["without-full-mip"]).statistics.index


def test_each_special_case_can_be_taken_away(script):
    problem, variants = mh.load(CONFORMANCE / "01-plain.json"), script("variants")
    for case in variants.SPECIAL_CASES:
        method = replace(variants.variants()[f"without-{case}"], strategy="benders", n_jobs=1)
        assert mh.solve(problem, method).status == "solved"


def test_a_ratio_claims_no_more_than_the_runs_show(script):
    ratio, ours = script("score_tables").ratio, {"status": "solved", "seconds": 2}
    assert ratio(ours, {"status": "stopped", "seconds": 199.99}) == "over 99.9"
    assert ratio(ours, {"status": "solved", "seconds": 1}) == "0.5"
    assert ratio(ours, {"status": "failed", "seconds": 50}) == ""
    assert ratio(ours | {"status": "stopped"}, {"status": "stopped", "seconds": 50}) == ""


@pytest.mark.parametrize(
    ("ours", "full", "is_behind"),
    [
        (("solved", 22, 100, 99), ("solved", 10, 100, 99), False),
        (("solved", 23, 100, 99), ("solved", 10, 100, 99), True),
        (("stopped", 20, 100, 90), ("solved", 19, 100, 99), True),
        (("solved", 99, 101, 100), ("stopped", 120, 100, 90), False),
        (("stopped", 120, 100.4, 89.6), ("stopped", 120, 100, 90), False),
        (("stopped", 120, 90, 79), ("stopped", 120, 100, 80), True),
        (("stopped", 120, -99, -110), ("stopped", 120, -100, -120), True),
        (("no-plan", 120, np.nan, 95), ("stopped", 120, 100, 90), True),
        (("no-plan", 120, np.nan, np.nan), ("no-plan", 120, np.nan, np.nan), False),
    ],
)
def test_the_verdict_against_the_full_mip(script, ours, full, is_behind):
    ends = (dict(zip(("status", "seconds", "objective", "bound"), end, strict=True)) for end in (ours, full))
    assert script("score_tables").is_behind(*ends) == is_behind


def test_the_quick_set_needs_no_files_and_draws_differ(script):
    entries = script("suite").select(["water_supply-tiny", "twin-netdes-15-10", "01-plain"], draws=1)
    prints = [fingerprint(entry.load(None)) for own in entries.values() for entry in own]
    assert list(entries) == ["quick", "conformance"] and len(set(prints)) == 6
    with pytest.raises(mh.InputError, match="--files"):
        script("suite").SETS["tuned"][0].load(None)


def test_the_scoreboard_compares_with_a_commit_and_flags_a_wrong_bound(tmp_path, script):
    def run(*runs):
        command = [sys.executable, ROOT / "experiments" / "scoreboard.py", "01-plain", "--out", tmp_path]
        return subprocess.run([*command, "--page", page, "--runs", *runs], capture_output=True, text=True)

    runs = ["default", "HEAD" if script("scoreboard").is_commit("HEAD") else "full"]
    page = tmp_path / "page.md"
    page.write_text(f"Before\n<!-- scoreboard: conformance {runs[1]} -->\nstale\n<!-- end -->\nAfter")
    done = run(*runs)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "scoreboard.md").read_text("utf-8") in done.stdout
    table = pd.read_csv(tmp_path / "scoreboard.csv")
    assert table[["method", "status"]].to_numpy().tolist() == [[name, "solved"] for name in runs]
    assert table.loc[0, "bound_by"] == "full-mip" and table.loc[0, "cpu_seconds"] > 0
    assert re.fullmatch(r"Before\n<!--.*\| 01-plain \|.*-->\nAfter", text := page.read_text(), re.S)
    assert "stale" not in text

    history = tmp_path / "default" / "01-plain" / "history.csv"
    pd.read_csv(history).assign(bound=990).to_csv(history, index=False)
    done = run()
    assert done.returncode == 1 and "above a known plan: default on 01-plain" in done.stderr

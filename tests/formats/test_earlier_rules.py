"""What 1.6.1 stored for cases that are built differently today. Never write these samples again."""

import json
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import matheur as mh
from matheur.formats.problem_file import fingerprint
from tests.commands import run

pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")
CASES = Path(__file__).parents[1] / "cases" / "energy-faults"
STORED = Path(__file__).parents[1] / "stored" / "earlier-rules"
CORRECTED = {  # words of the earlier rule, and today's optimum
    "salvage-rising-price": ("salvage was a share of the price in the last stage", 250),
    "reserve-from-dry-dam": ("a reservoir held reserve without the water", 2500),
    "min-up-beyond-day": ("min_up and min_down held for no longer than a scenario", 114_000),
    "leap-year": ("a leap year was shortened", 110_040),
}


def opened(folder, problem, rule=""):
    with pytest.warns(mh.MatheurWarning, match=f"solved under an earlier rule: {rule}"):
        return mh.read_result(folder, problem)


@pytest.mark.parametrize("case", CORRECTED)
def test_a_result_opens_whole_as_that_of_the_problem_that_was_solved(case, tmp_path):
    problem, rule = mh.load(CASES / case).replace(name="renamed"), CORRECTED[case][0]
    saved, read = (
        json.loads((STORED / case / "result.json").read_text()),
        opened(STORED / case, problem, rule),
    )
    assert (read.status, read.objective, read.bound) == ("solved", saved["objective"], saved["bound"])
    assert fingerprint(read.problem) == saved["fingerprint"] != fingerprint(problem)
    assert read.plan.to_dict("index") == saved["plan"] and mh.verify(read.problem, read).ok
    assert read.costs["value"].tolist() == pytest.approx(pd.read_csv(STORED / case / "costs.csv")["value"])
    assert rule in " ".join(read.summary().split()) and not mh.EnergyResults(read).reliability.empty
    assert opened(read.save(tmp_path), problem).reason == read.reason


@pytest.mark.parametrize("case", CORRECTED)
def test_a_checkpoint_resumes_without_its_bound(case, tmp_path):
    problem, (rule, optimum) = mh.load(CASES / case), CORRECTED[case]
    path = shutil.copyfile(STORED / case / "checkpoint.npz", tmp_path / "checkpoint.npz")
    with pytest.warns(mh.MatheurWarning, match=f"written under an earlier rule: {rule}"):
        assert mh.solve(problem, mh.Full(time_limit=0), checkpoint=path, resume=True).bound is None
    path = shutil.copyfile(STORED / case / "checkpoint.npz", path)
    with pytest.warns(mh.MatheurWarning, match="the bound is proved anew"):
        result = mh.solve(problem, mh.FixAndLazy(gap=1e-6, n_jobs=1), checkpoint=path, resume=True)
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum))


def test_a_plan_of_which_only_the_value_has_changed_is_valued_anew(tmp_path):
    case = "salvage-rising-price"
    mh.write_problem(mh.load(CASES / case), tmp_path / "problem.json")
    problem = mh.load(tmp_path / "problem.json")
    verification = mh.verify(problem, opened(STORED / case, problem))
    assert verification.ok and verification.objective == pytest.approx(25_000)
    path = shutil.copyfile(STORED / case / "checkpoint.npz", tmp_path / "checkpoint.npz")
    with pytest.warns(mh.MatheurWarning, match="earlier rule"):
        resumed = mh.solve(problem, mh.Full(time_limit=0), checkpoint=path, resume=True)
    assert resumed.objective == pytest.approx(25_000)


def test_an_operation_that_todays_rule_forbids_fails_verification():
    problem = mh.load(CASES / "reserve-from-dry-dam")
    read = opened(STORED / "reserve-from-dry-dam", problem)
    assert "reserve_energy[dam" in str(mh.verify(problem, read))
    with pytest.warns(mh.MatheurWarning, match="this problem is built by an earlier rule"):
        mh.solve(read.problem, mh.Full(n_jobs=1))


@pytest.mark.parametrize("case", CORRECTED)
def test_the_command_verifies_a_result_by_its_own_rule_and_says_so(case):
    with warnings.catch_warnings(action="always"):
        done = run("verify", CASES / case, STORED / case)
    assert done.exit_code == 0 and "under the earlier rule by which" in " ".join(done.output.split())


def test_a_verdict_of_infeasible_names_its_rule():
    read = opened(STORED / "outage-ramp", mh.load(CASES / "outage-ramp"))
    assert read.status == "infeasible" and "around an outage" in read.reason


def test_a_case_that_has_really_changed_loses_its_bound():
    changed = mh.read_case(CASES / "reserve-from-dry-dam", arguments={"settings.period_hours": 2}).problem
    with pytest.warns(mh.MatheurWarning, match="its bound was dropped"):
        assert mh.read_result(STORED / "reserve-from-dry-dam", changed).bound is None


def test_a_price_that_never_changes_keeps_its_fingerprint():
    problem = mh.load(CASES / "salvage-rising-price")
    steady = problem.replace(tree=problem.tree.with_parameters({"price": 3}))
    assert fingerprint(steady) == "3808439b5b4e2aa7f6b7a147991db1c64f588acd285d0f8af9c2062b1e479270"

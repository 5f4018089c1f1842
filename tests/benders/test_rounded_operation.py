"""Unit commitment by rounding, against the full MIP."""

import numpy as np
import pytest

import matheur as mh
from matheur.benders.integer_operation import IntegerRepair
from tests.benders.test_pieces import assert_brackets, exact
from tests.benders.years import row
from tests.small import tuned


def commitment(seed, *, mw=1.0, cap=False):
    """Wind to build, and gas units that cost to start and cannot run low."""
    random = np.random.default_rng(seed)
    series = {"load": mw * (4 + 4 * random.random((3, 8))), "wind": random.random((3, 8))}
    activities = [
        mh.Activity("wind", requires={"wind": "wind"}),
        mh.Activity("gas", values={"cost": 20, "co2": 1}),
        mh.Activity("shed", values={"cost": 900}),
        mh.Activity("on", upper=12, integer=True, values={"cost": 2 * mw}),
        mh.Activity("start", values={"cost": 3 * mw}),
    ]
    rows = [
        row("==", "load", activities={"wind": 1, "gas": 1, "shed": 1}),
        row("<=", 0, activities={"gas": 1, "on": -0.7 * mw}),
        row(">=", 0, activities={"gas": 1, "on": -0.3 * mw}),
        row(">=", 0, activities={"start": 1, "on": -1}, previous={"on": 1}),
    ]
    return mh.Problem(
        mh.Tree([mh.Node("root", None, 1)], [8], graph_stages=1),
        [mh.Element("wind", "continuous", 30 * mw, values={"cost": 80})],
        mh.Scenarios(series, periods=8),
        mh.Operation(activities, rows),
        risk=[mh.TSD("co2", stage=1, threshold=20 * mw, max_surplus=0)] if cap else [],
    )


Rounding = tuned(small_operation=0, many_integers=1)  # however small the problem is


@pytest.mark.parametrize("seed", range(2))
def test_a_loose_gap_needs_no_mip_for_a_scenario(monkeypatch, seed):
    problem = commitment(seed, mw=1000.0**seed)
    best = exact(problem)
    monkeypatch.setattr(IntegerRepair, "whole", lambda *_: pytest.fail("a scenario got a MIP"))
    result = mh.solve(problem, Rounding(gap=0.05, full_mip=False, n_jobs=1))
    assert result.status == "solved"
    assert_brackets(result, best)


@pytest.mark.parametrize("cap", [False, True])
def test_a_gap_finer_than_rounding_is_still_proved(cap):
    problem = commitment(2, cap=cap)
    result = mh.solve(problem, Rounding(gap=1e-4, full_mip=False, n_jobs=1))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))

"""The start and the gap, as users give them."""

import pytest

import matheur as mh
from tests.commands import shop
from tests.model.well import FULL, refuses, warns

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")


def test_starts(tmp_path):
    result = mh.solve(shop(), FULL)
    for start in (str(result.save(tmp_path)), tmp_path / "result.json", result.plan):
        assert mh.solve(shop(), FULL, start=start).objective == pytest.approx(175)
        with warns("start: none of its"):
            mh.solve(shop(plant="other"), FULL, start=start)
    with refuses("start must be"):
        mh.solve(shop(), FULL, start={"plant": 1})
    with refuses("absent"):
        mh.solve(shop(), FULL, start=tmp_path / "absent")


def test_a_gap_in_percent():
    with warns("for 1%, give 0.01"):
        mh.Full(gap=1)

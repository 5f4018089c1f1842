"""`verify` takes a result in place of a solution."""

from dataclasses import replace

import pytest

import matheur as mh
from tests.commands import shop
from tests.model.well import FULL, refuses

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")


def test_verify_takes_a_result():
    result = mh.solve(shop(), FULL)
    assert isinstance(verdict := mh.verify(shop(), result), mh.Verification) and verdict.ok
    assert isinstance(mh.verify(shop(), replace(result, objective=1.0)).violations[0], mh.Violation)
    with refuses("no solution to verify"):
        mh.verify(shop(), replace(result, solution=None))

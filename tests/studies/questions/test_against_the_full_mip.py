"""Ranges, regret and the cost of waiting on drawn problems, by the full MIP and from shared cuts."""

import pytest

import matheur as mh
from matheur.studies.questions.inquiry import Inquiry
from tests.drawn import build
from tests.studies.questions import oracles

DRAWS = [
    (["element charges", "element timing", "strategic rows", "strategic variables"], 8),
    (["graph stages", "stock", "maximize", "dollars"], 0),
    (["TSD", "0-1 elements", "no shortage"], 8),
]


@pytest.fixture(scope="module", params=DRAWS, ids=lambda draw: f"{'+'.join(draw[0])}-{draw[1]}")
def result(request):
    solved = mh.solve(build(*request.param), oracles.EXACT)
    assert len(solved.problem.tree.nodes) > len(solved.problem.tree.periods) and solved.plan.iloc[0].any()
    return solved


CHECKS = [oracles.assert_ranges_agree, oracles.assert_regret_agrees, oracles.assert_waiting_agrees]


@pytest.mark.parametrize("check", CHECKS)
def test_exact_answers_are_those_of_the_full_mip(result, check):
    check(result)


@pytest.mark.parametrize("check", CHECKS)
def test_answers_from_shared_cuts_hold_those_of_the_full_mip(result, check, decomposed):
    check(result, gap=0.005)


def test_a_second_solve_needs_only_the_cuts_of_the_first(decomposed):
    inquiry = Inquiry(mh.example("energy", size="small", scenarios=3), 0.02, None, 1)
    first, second = inquiry.solve(), inquiry.solve()
    assert "benders" in first.statistics.index and list(second.statistics.index) == ["known-cuts"]
    assert second.status == "solved" and second.bound <= first.objective

"""A stop at the time limit says which side of the gap has stalled."""

import time

import pytest

import matheur as mh
from matheur.diagnosis.stalls import stall
from matheur.runtime.progress import Iteration
from tests.small import conformance


@pytest.mark.parametrize("sign", [1, -1], ids=["minimised", "maximised"])
@pytest.mark.parametrize(
    ("halfway", "words"),
    [
        ((100.1, 79.9), "both stalled"),
        ((100, 70), "the plan had stalled"),
        ((110, 80), "the bound had stalled"),
        ((None, 70), "the plan and the bound were still improving"),
    ],
)
def test_each_side_is_judged_by_the_latter_half(halfway, words, sign):
    rows = [(1, 500, 10), (45, *halfway), (99, 100, 80)]
    history = [Iteration(1, at, "step", plan and sign * plan, sign * bound, None) for at, plan, bound in rows]
    assert words in stall(history, sign * 100, sign * 80, seconds=100)


def test_the_reason_of_a_result_says_what_is_missing():
    class BoundAlone(mh.Full):
        def search(self, program, run):
            run.prove(0.0)
            run.log("relax")
            time.sleep(run.deadline.remaining + 0.05)
            run.deadline.check()

    reason = mh.solve(conformance(1)[0], BoundAlone(time_limit=0.5)).reason
    assert reason.startswith("the time limit was reached; no plan was found")

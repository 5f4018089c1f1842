"""A repair moves only last digits, and saves nothing."""

import numpy as np
import pytest

import matheur as mh
from matheur.engine.repair import repaired
from matheur.extend import Deadline
from matheur.program.compile import compile_problem
from tests.small import chain, row


def repair(flows, leak=0.0):
    """A demand of 10 has three sources. The plant is closed, and yet `idle` must be `leak` times `made`."""
    activities = [
        mh.Activity("made", values={"cost": 1}),
        mh.Activity("lost", values={"cost": 500}),
        mh.Activity("idle", requires={"plant": 1}, values={"cost": 1}),
    ]
    rows = [
        row("==", 10, activities={"made": 1, "lost": 1, "idle": 1}),
        row("==", 0, activities={"idle": 1, "made": -leak}, capacity={"plant": -1}),
    ]
    problem = mh.Problem(
        chain([1]),
        [mh.Element("plant", "binary", 10, values={"cost": 5})],
        operation=mh.Operation(activities, rows),
    )
    program = compile_problem(problem)
    values = np.zeros(program.model.width)
    operation = repaired(program, values, {0: np.array([flows])}, Deadline())
    assert operation is None or mh.verify(problem, program.solution(values, operation)).ok
    return operation and operation[0][0]


def test_a_residual_is_removed_where_the_rows_can_be_met():
    assert repair([10 - 3e-5, 0, 5e-6]) == pytest.approx([10, 0, 0], abs=1e-9)


def test_a_trace_is_shared_among_the_tolerances_of_its_rows():
    assert repair([10, 0, 0], leak=1.5e-7)[2] == pytest.approx(7.5e-7, abs=6e-8)


def test_a_repair_saves_nothing():
    flows = np.array([10 + 3e-5, 0, 0])
    assert repair(flows) @ [1, 500, 1] >= flows[0] - 1e-9


@pytest.mark.parametrize(
    ("flows", "leak"),
    [([10, 0, 0], 0), ([9.99, 0, 0], 0), ([10, 0, 0], 5e-7), ([9, 0, 0, 0], 0)],
    ids=["sound", "far", "data", "too wide"],
)
def test_nothing_comes_of_a_sound_operation_or_a_real_violation(flows, leak):
    assert repair(flows, leak) is None

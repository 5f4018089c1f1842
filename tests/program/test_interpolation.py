"""The operation of a tree's corner nodes gives a verified plan for all of it."""

import pytest

import matheur as mh
from matheur.benders.pieces.oracle import offer_plan
from matheur.engine.mip import solve_mip
from matheur.program.assemble import assemble
from matheur.program.interpolation import interpolation
from tests.benders.years import year


@pytest.mark.parametrize("limit", [None, "co2", "cost"])
@pytest.mark.filterwarnings("ignore:the operation is verified")
def test_the_means_of_the_corners_are_a_plan(limit):
    problem = year(2, 6, ring=True, nodes=6, scenarios=2, cap=limit == "co2")
    if limit == "cost":
        problem = problem.replace(risk=[mh.TSD("cost", stage=2, threshold=1e5, max_surplus=0)])
    seen = {}

    class Corners(mh.Full):
        def search(self, program, run):
            means = interpolation(program)
            model = assemble(means.program)
            answer = solve_mip(model, run.deadline)
            operation = means.operation(model.operation(answer.values))
            offer_plan(program, run, answer.values[: program.model.width], operation)
            seen.update(corners=len(means.program.operations), promised=answer.objective, found=run.objective)

    result, best = mh.solve(problem, Corners()), mh.solve(problem, mh.Full(gap=1e-7))
    assert seen["corners"] <= 3
    assert seen["found"] == pytest.approx(seen["promised"])
    assert best.objective * (1 - 1e-7) <= result.objective <= 1.1 * best.objective

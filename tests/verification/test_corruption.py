"""The verifier, on an optimum that has been tampered with."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import matheur as mh
from matheur.model.solution import Solution


@pytest.fixture(scope="module")
def solved():
    problem = mh.read_problem(Path(__file__).parents[1] / "conformance" / "27-everything.json")
    return mh.solve(problem, mh.Full(gap=1e-7, n_jobs=1))


def test_no_value_of_an_optimum_can_be_corrupted_unnoticed(solved):
    problem, levels = solved.problem, solved.solution.levels.copy()
    operation = [np.array(values) for values in solved.solution.operation]
    solution = Solution(levels, solved.solution.variables, operation)
    assert mh.verify(problem, solution, solved.objective).ok
    for array in (levels, operation[0], operation[-1]):
        for place in np.ndindex(array.shape):
            kept = array[place]
            array[place] += 0.01 if sum(place) % 2 else -0.01
            assert not mh.verify(problem, solution, solved.objective).ok, place
            array[place] = kept


@pytest.mark.parametrize("factor", [1.0001, 0.9999, np.nan, np.inf])
def test_a_wrong_objective_is_a_violation(solved, factor):
    verdict = mh.verify(solved.problem, solved.solution, solved.objective * factor)
    assert not verdict
    assert "the claim of an objective" in str(verdict)


def test_a_wrong_objective_is_a_violation_in_billions_too():
    plant = mh.Element("plant", "binary", 1, values={"cost": -1e-3})
    result = mh.solve(mh.Problem(mh.Tree([mh.Node("now")], [1]), [plant]), mh.Full(n_jobs=1))
    assert mh.verify(result.problem, result).ok
    assert not mh.verify(result.problem, result, 1.0001 * result.objective).ok


def test_malformed_solutions_are_violations(solved):
    good = solved.solution
    for changes, fault in [
        ({"levels": good.levels[:-1]}, "the element values have shape (5, 7); node x element is (6, 7)"),
        ({"levels": good.levels + np.inf}, "node 'n1': element 'road' is inf"),
        ({"levels": good.levels + 1e300}, "element 'road' is 1e+300"),
        ({"variables": np.zeros((6, 1))}, "the variable values have shape"),
        ({"operation": list(good.operation)[:-1]}, "the operation covers 5 nodes of 6"),
        ({"operation": list(good.operation)[::-1]}, "node 'n1': the activity values have shape"),
    ]:
        verdict = mh.verify(solved.problem, replace(good, **changes))
        assert fault in str(verdict)
        assert verdict.outcomes is None
    for missing in (None, replace(good, operation=None)):
        with pytest.raises(mh.InputError):
            mh.verify(solved.problem, missing)

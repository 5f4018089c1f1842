"""Drawn problems keep their optimum in any units, beside steep penalties and limits of 1e12."""

from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from tests.numerics.restated import GAP, Decomposed, draw, fault
from tests.small import chain, supply_or_buy

pytestmark = [
    pytest.mark.usefixtures("decomposed"),
    pytest.mark.filterwarnings("ignore:CVaR on"),
]
# Far limits beside tiny costs, which mislead presolve; a slope of 1e18 on a switch; big Ms that cancel;
# far limits on which the solver calls a feasible MIP infeasible; states without rows; Ms on free output.
HARD = [
    (mh.Lagrangean, 43),
    (mh.Lagrangean, 45),
    (Decomposed, 29),
    (mh.Full, 127),
    (mh.Nested, 100),
    (Decomposed, 167),
]


@pytest.mark.parametrize("seed", range(12))
def test_every_method_brackets_the_optimum_of_the_tidy_twin(seed):
    case = draw(seed)
    for method in (mh.FixAndLazy, mh.Full, mh.Nested, mh.Lagrangean):
        result = mh.solve(case.problem, method(gap=GAP, n_jobs=1))
        assert not fault(case, result, must_prove=method in (mh.FixAndLazy, mh.Full)), method.name


@pytest.mark.parametrize(("method", "seed"), HARD)
def test_draws_that_need_more_than_scaling(method, seed):
    case = draw(seed)
    assert not fault(
        case, mh.solve(case.problem, method(gap=GAP, n_jobs=1)), must_prove=method is not mh.Nested
    )


def test_the_check_sees_a_false_bound():
    case = draw(0)
    result = mh.solve(case.problem, mh.Full(gap=GAP))
    false = replace(result, bound=case.known + case.problem.sign("money") * 1e-4 * case.size)
    assert fault(case, false, must_prove=True).startswith("invalid bound")


def two_days():
    return supply_or_buy(chain([1]), mh.Scenarios({"demand": [10.0, 20.0], "growth": [1.0, 1.0]}))


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1e9])
def test_the_verifier_is_as_strict_in_any_unit(unit):
    def in_unit(shortfall):
        operation = mh.Operation(
            [mh.Activity("buy", values={"cost": 9 / unit})],
            [mh.OperationalConstraint(activities={"buy": 1}, sense=">=", rhs="demand")],
        )
        plant = mh.Element("plant", "binary", 1, values={"cost": 1})
        problem = mh.Problem(chain([1]), [plant], mh.Scenarios({"demand": [10 * unit]}), operation)
        solution = mh.solve(problem, mh.Full()).solution
        return mh.verify(
            problem, replace(solution, operation=[x * (1 - shortfall) for x in solution.operation])
        )

    assert in_unit(1e-8).ok
    assert not in_unit(1e-4).ok


def test_a_trace_of_a_switch_does_not_open_a_huge_capacity():
    plant = mh.Element("plant", "binary", 1e9, values={"cost": 50})
    problem = two_days().replace(elements=[plant])
    solution = mh.solve(problem).solution
    assert solution.levels.max() == 1
    assert not mh.verify(problem, replace(solution, levels=np.full_like(solution.levels, 1e-7))).ok

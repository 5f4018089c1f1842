"""Wrong duals give a weak bound and never a false one, and a MIP solver's claim is checked."""

import numpy as np
import pytest
from scipy import sparse

from matheur.engine.certificates import certify, proves_descent, proves_infeasible
from matheur.engine.checked_mip import CheckedMIP, solve_here
from matheur.engine.highs import Answer, Solver
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline


def model(cost, matrix, sides, upper, integer=None):
    rows = Rows.at_least(sparse.csr_array(np.array(matrix, dtype=float)), np.array(sides, dtype=float))
    integer = np.array(integer or [False] * len(cost))
    return LinearModel(
        np.array(cost, dtype=float), np.zeros(len(cost)), np.array(upper, float), integer, rows
    )


def open_or_buy(big):
    """Open for 100 and make 5 at 1, or buy 5 at 30. The optimum is 105."""
    return model([100, 1, 30], [[big, -1, 0], [0, 1, 1]], [0, 5], [1, np.inf, np.inf], [True, False, False])


def test_any_duals_give_a_valid_bound_and_the_solvers_give_the_optimum():
    lp, random = model([2, 3], [[1, 1], [1, 3]], [4, 6], [10, 10]), np.random.default_rng(0)
    assert max(certify(lp, random.normal(1, 2, 2)).bound for _ in range(500)) <= 9
    solver = Solver(lp)
    assert solver.solve_lp(Deadline()) == "optimal"
    assert solver.bound == pytest.approx(9)


def test_a_residual_on_a_column_without_a_bound_proves_nothing():
    assert certify(model([1], [[1]], [4], [np.inf]), np.array([1.001])).bound == -np.inf


def test_only_a_true_ray_proves_a_verdict():
    assert proves_infeasible(model([0], [[1]], [4], [3]), np.ones(1))
    assert not proves_infeasible(model([0], [[1]], [4], [4]), np.ones(1))
    assert proves_descent(model([-1], [[1]], [4], [np.inf]), np.ones(1))
    assert not proves_descent(model([-1], [[-1]], [-4], [np.inf]), np.ones(1))


@pytest.mark.parametrize("big", [10, 1e9, 1e12, 1e15])
def test_a_big_m_lets_nothing_leak(big):
    answer = solve_here(open_or_buy(big), Deadline())
    assert (answer.objective, answer.bound) == pytest.approx((105, 105), rel=2e-4)


def test_a_bound_is_refused_where_the_solution_fails_its_rows_once_rounded():
    def leaky(own, strict, watch):
        if own.lower[0] < own.upper[0]:
            return Answer("optimal", np.array([0.0, 5, 0]), 5.0, 120.0)
        return Solver(own).solve_mip(Deadline(), None, None, np.inf)

    answer = CheckedMIP(open_or_buy(10), leaky, Deadline(), 1e-6).solve()
    assert (answer.objective, answer.bound) == pytest.approx((105, 105))


def test_infeasible_is_not_believed_at_the_first_word():
    def hasty(own, strict, watch):
        return Solver(own).solve_mip(Deadline(), None, None, np.inf) if strict else Answer("infeasible")

    assert CheckedMIP(open_or_buy(10), hasty, Deadline(), 1e-6).solve().objective == pytest.approx(105)


@pytest.mark.parametrize(("cost", "optimum"), [(1e-8, -1), (-1, -1 - 1e9)])
def test_a_far_limit_holds_only_where_it_is_reached(cost, optimum):
    far = model([-1, cost], [[-1, 1]], [-1], [1, 1e9], [True, False])
    answer = solve_here(far, Deadline())
    assert (answer.objective, answer.bound) == pytest.approx((optimum, optimum))


@pytest.mark.parametrize("most", [1, 1 + 1e-9, 1.5])
def test_a_big_m_is_cut_down_from_whole_bounds(most):
    """Close for a gain of 100 and buy 5 at 3, or make 5 at 1."""
    closing = model([-100, 1, 3], [[-1e9, -1, 0], [0, 1, 1]], [-1e9, 5], [most, 50, 50], [True, False, False])
    answer = solve_here(closing, Deadline())
    assert (answer.objective, answer.bound) == pytest.approx((-85, -85))


@pytest.mark.parametrize(
    "claim", [Answer("optimal", np.zeros(2), 0.0, 0.0), Answer("infeasible", bound=np.inf)]
)
def test_a_claim_among_far_limits_is_checked_by_the_lp(claim):
    far = model([1, -1], [[1, 1]], [0], [1, 1e9], [True, False])

    def misled(own, strict, watch):
        return claim if own.upper[1] < np.inf else Answer("unbounded")

    answer = CheckedMIP(far, misled, Deadline(), 1e-6).solve()
    assert (answer.objective, answer.bound) == pytest.approx((-1e9, -1e9))


def test_far_limits_do_not_hide_an_unbounded_direction():
    rows = [[0, 0, 0, -1, 2, 1], [0, 0, 0, 0, 1, 0], [0, 0, 0, 0, -2, -2]]
    upper, integer = [1, 1, 1, 1e9, np.inf, 1e9], [True] * 3 + [False] * 3
    far = model([-26, -4, 15, 4, 5, -1], rows, [-4, -4, -1e7], upper, integer)
    far.lower[[1, 3]] = 1, -np.inf
    assert solve_here(far, Deadline()).verdict == "unbounded"


def test_huge_duals_that_cancel_excuse_no_reduced_cost():
    twice = model([1, 1], [[1, 1], [-1, -1]], [1, -1], [5, 5])  # x + y = 1
    assert certify(twice, np.array([1e10, 1e10 - 1.15])).bound <= 1

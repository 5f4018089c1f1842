"""Substitution keeps an LP's optimum, and gives back its values and duals."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from matheur.interior_point.presolve import MIN_RUN, Presolve


def cyclic_store(seed, steps):
    """Rows `matrix @ x >= 0` whose last column is 1. The store's power is free, and its start is carried."""
    random, one = np.random.default_rng(seed), sparse.eye_array(steps, format="csr")
    before, first = sparse.eye_array(steps, k=-1), sparse.diags_array(1.0 * (np.arange(steps) == 0))

    def constant(values):
        return sparse.csr_array(np.broadcast_to(values, steps)[:, None])

    equations = [  # plant, power, level, start, 1
        [one, one, None, None, constant(-random.uniform(1, 3, steps))],
        [None, 1e3 * one, 1e3 * (one - 0.99 * before), -1e3 * first, None],
        [None, None, None, 7 * (one - before).tocsr()[1:], None],
        [None, None, one[[-1]], -one[[-1]], None],
    ]
    limits = [
        [one, None, None, None, None],
        [None, None, one, None, None],
        [None, None, -one, None, constant(5.0)],
        [None, None, None, -one, constant(random.uniform(1, 4, steps))],
    ]
    matrix = sparse.block_array([*equations, *limits], format="csr")
    matrix.eliminate_zeros()
    cost = np.concatenate(
        [random.uniform(1, 9, steps), random.uniform(0, 0.1, steps), np.zeros(2 * steps + 1)]
    )
    return matrix, np.arange(matrix.shape[0]) < 3 * steps, cost


def optimum(matrix, is_equation, cost):
    equal, other, bounds = matrix[is_equation], -matrix[~is_equation], [(None, None)] * (len(cost) - 1)
    found = linprog(cost, other, np.zeros(other.shape[0]), equal, np.zeros(equal.shape[0]), [*bounds, (1, 1)])
    return found.x, np.append(found.eqlin.marginals, -found.ineqlin.marginals)


@pytest.mark.parametrize(("steps", "gone"), [(MIN_RUN, 2 * MIN_RUN), (MIN_RUN - 2, MIN_RUN - 2)])
def test_the_smaller_lp_has_the_same_solution(steps, gone):
    matrix, is_equation, cost = cyclic_store(steps, steps)
    is_constant = np.arange(len(cost)) == len(cost) - 1
    presolve = Presolve(matrix, is_equation, ~is_constant, is_constant)
    assert len(cost) - len(presolve.kept_columns) == len(is_equation) - len(presolve.kept_rows) == gone
    assert presolve.is_border.sum() == 1 + (steps >= MIN_RUN)

    smaller = matrix[presolve.kept_rows] @ presolve.columns
    values, duals = optimum(smaller, is_equation[presolve.kept_rows], cost @ presolve.columns)
    values, duals = presolve.columns @ values, presolve.duals(duals, cost)
    best = cost @ optimum(matrix, is_equation, cost)[0]
    assert cost @ values == pytest.approx(best)
    assert matrix[is_equation] @ values == pytest.approx(0, abs=1e-8)
    assert cost - duals @ matrix == pytest.approx(best * is_constant, abs=1e-7)

import numpy as np
import pytest
from scipy.optimize import linprog

from matheur.benders.level_method import LevelMethod


@pytest.mark.parametrize("terms", [1, 4])
def test_it_finds_the_maximum_of_a_polyhedral_sum_within_a_domain(terms):
    size, count = 6, 30
    pieces = np.random.default_rng(terms).normal(size=(terms, count, 1 + size))
    rows = np.hstack([-pieces[..., 1:].reshape(-1, size), np.repeat(np.eye(terms), count, axis=0)])
    bounds = [(0, None)] * 2 + [(None, None)] * (size - 2 + terms)
    best = -linprog([0] * size + [-1] * terms, rows, pieces[..., 0].ravel(), bounds=bounds).fun

    level = LevelMethod(np.full(size, 3.0), np.ones(size), terms)
    level.restrict(np.eye(2, 1 + size, 1))
    for _ in range(80):
        assert (level.trial[:2] >= -1e-7).all()
        for term, own in enumerate(pieces):
            level.add(term, own[np.argmin(own @ [1, *level.trial])])
        if not level.advance(best + 10, 1e-6):
            break
    else:
        pytest.fail("it did not stop")
    assert (pieces @ [1, *level.centre]).min(axis=1).sum() == pytest.approx(best, abs=1e-4)

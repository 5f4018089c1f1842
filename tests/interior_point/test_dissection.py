"""Both factorisations of the normal equations, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from matheur.interior_point.banded import BandedNormal, bandwidth_of, time_order
from matheur.interior_point.dissection import DissectedNormal, dissect, linking_rows


def chain(seed, steps, buses, stores, *, ring=False, ramps=0, islands=0):
    """The equations of a network in each step, and flags on those of its stocks and ramps."""
    random, rows = np.random.default_rng(seed), {}
    lines = [(bus, random.integers(max(0, bus - 6), bus)) for bus in range(1, buses)]
    lines += [(bus, bus - 2) for bus in range(2, buses, 3)]
    places = random.choice(buses, stores + ramps, replace=False)
    for t in range(steps):
        before = (t - 1) % steps if ring else t - 1
        for bus in range(buses + islands):
            rows["balance", bus, t] = {("plant", bus, k, t): 1 for k in range(1 + bus % 4)}
        for line, ends in enumerate(lines):
            for end, sign in zip(ends, (1, -1), strict=True):
                rows["balance", end, t]["flow", line, t] = sign
        for bus in places[:stores]:
            rows["balance", bus, t] |= {("in", bus, t): -1, ("out", bus, t): 1}
            flows = {("level", bus, t): 1, ("level", bus, before): -1, ("in", bus, t): -0.9}
            rows["link", bus, t] = flows | {("out", bus, t): 1.1}
        for bus in places[stores:]:
            rows["link", bus, t] = {("plant", bus, 0, t): 1, ("plant", bus, 0, before): -1, ("up", bus, t): 1}
    columns = {name: k for k, name in enumerate({name: 0 for row in rows.values() for name in row})}
    entries = [(r, columns[c], v) for r, row in enumerate(rows.values()) for c, v in row.items()]
    row, column, value = map(np.array, zip(*entries, strict=True))
    matrix = sparse.csr_array((value * random.uniform(0.5, 2, len(value)), (row, column)))
    shuffled = random.permutation(len(rows))
    order = shuffled[time_order(matrix[shuffled])]
    return matrix[order], np.array([name[0] == "link" for name in rows])[order]


@pytest.mark.parametrize("border", [0, 17])
@pytest.mark.parametrize(
    "keys",
    [{}, {"ring": True}, {"ramps": 3}, {"islands": 2, "ring": True, "ramps": 1}, {"stores": 0}],
    ids=str,
)
def test_both_solve_the_normal_equations(keys, border):
    matrix, _ = chain(1, **{"steps": 14, "buses": 45, "stores": 4, **keys})
    random, height = np.random.default_rng(2), matrix.shape[0]
    weights, side, step = 10 ** random.uniform(-2, 2, matrix.shape[1]), *map(random.random, (height, border))
    image = sparse.csr_array(random.random((height, border)) * (random.random((height, border)) < 0.01))
    inverse = np.linalg.inv((matrix * weights @ matrix.T).toarray())
    for normal in (
        BandedNormal(matrix),
        DissectedNormal(matrix, dissect(matrix, border, always=True), chunk=3000),
    ):
        assert normal.factor(weights, image, None) == pytest.approx(image.T @ inverse @ image, abs=1e-6)
        assert normal.reduce(side) == pytest.approx(image.T @ inverse @ side, abs=1e-6)
        assert normal.expand(step) == pytest.approx(inverse @ (side + image @ step), abs=1e-6)


def test_the_rows_of_stocks_and_ramps_are_found():
    matrix, is_link = chain(3, 24, 60, 5, ring=True, ramps=2)
    assert np.array_equal(linking_rows(matrix), is_link)


def test_only_a_broad_chain_is_dissected():
    broad, narrow = (chain(4, 24, buses, 3, ring=True)[0] for buses in (150, 5))
    assert dissect(broad, 10).size(10).entries < broad.shape[0] * bandwidth_of(broad) / 4
    assert dissect(narrow, 10) is None


def test_dependent_rows_are_factored():
    matrix, _ = chain(5, 12, 30, 2)
    matrix = sparse.vstack([matrix, matrix[:40]], format="csr")
    matrix = matrix[time_order(matrix)]
    weights, image = np.full(matrix.shape[1], 1e8), sparse.csr_array((matrix.shape[0], 0))
    side, normal = matrix @ np.ones(matrix.shape[1]), DissectedNormal(matrix, dissect(matrix, 0, always=True))
    normal.factor(weights, image, None)
    normal.reduce(side)
    assert matrix @ (weights * (matrix.T @ normal.expand(np.empty(0)))) == pytest.approx(side, abs=1e-4)

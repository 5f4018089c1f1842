"""What was stored opens where computed numbers have other last digits, and only for the same problem."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import matheur as mh
from matheur.formats import last_digits
from matheur.formats.fingerprints import CELL, fingerprints, is_of
from matheur.formats.problem_file import fingerprint
from tests.model.everything import everything

STORED = Path(__file__).parents[1] / "stored"


def moved(numbers, floats):
    return (np.array(numbers, dtype=float).view(np.int64) + floats).view(float).tolist()


def discounted(problem, factors):
    return problem.replace(tree=replace(problem.tree, discount=factors))


def powers(base, periods, below=()):
    """Discount factors. With AVX-512, NumPy gives those in `below` one float too low."""
    return [moved(base**-k, -(k in below)) for k in range(periods)]


@pytest.fixture
def brief(monkeypatch):
    """Spare the second for which a search in vain lasts."""
    monkeypatch.setattr(last_digits, "BUDGET", 0)


@pytest.mark.parametrize("below", [None, (), (8,)], ids=["here", "without AVX-512", "with AVX-512"])
@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_a_result_of_a_release_opens_whole_and_resumes_on_any_processor(release, below, tmp_path):
    """1.0.0 wrote its sample with AVX-512, and 1.1.0 without."""
    folder, problem = STORED / f"transit-{release}" / "result", mh.load(STORED / "transit-1.0.0" / "case")
    problem = problem if below is None else discounted(problem, powers(1.04, 15, below))
    with pytest.warns(mh.MatheurWarning, match="under an earlier rule: salvage"):
        saved, read = json.loads((folder / "result.json").read_text()), mh.read_result(folder, problem)
    assert (read.status, read.bound) == ("solved", saved["bound"])
    assert len(read.iterations) == len(saved["iterations"])
    assert read.solution.operation is not None and mh.verify(problem, read).ok
    path = shutil.copyfile(folder / "checkpoint.npz", tmp_path / "checkpoint.npz")
    with pytest.warns(mh.MatheurWarning, match="built by an earlier rule"):
        resumed = mh.solve(read.problem, mh.FixAndLazy(time_limit=0), checkpoint=path, resume=True)
    assert (resumed.objective, resumed.bound) == pytest.approx((saved["objective"], saved["bound"]))
    path = shutil.copyfile(folder / "checkpoint.npz", path)
    with pytest.warns(mh.MatheurWarning, match="the bound is proved anew"):
        today = mh.solve(problem, mh.FixAndLazy(time_limit=0), checkpoint=path, resume=True)
    assert today.bound is None and today.objective == pytest.approx(mh.verify(problem, read).objective)


@pytest.mark.usefixtures("brief")
@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_a_result_of_a_release_is_not_taken_for_that_of_a_changed_problem(release, tmp_path):
    folder, problem = STORED / f"transit-{release}" / "result", mh.load(STORED / "transit-1.0.0" / "case")
    path = shutil.copyfile(folder / "checkpoint.npz", tmp_path / "checkpoint.npz")
    dearer = problem.replace(tree=problem.tree.with_parameters({"price": 1.01}))
    for changed in dearer, discounted(problem, powers(1.04 + 1e-9, 15)):
        with pytest.warns(mh.MatheurWarning, match="its bound was dropped"):
            assert mh.read_result(folder, changed).bound is None
        with pytest.raises(mh.InputError, match="another problem"):
            mh.solve(changed, checkpoint=path, resume=True)


def plant(cost=-3.0, factors=(1, 0.5), demand=(1, 2), chance=0.5):
    periods, chances = [1, len(factors) - 1], [chance, 1 - chance]
    return mh.Problem(
        mh.tree_from_branching([2], periods, probabilities=chances, discount=factors),
        [mh.Element("plant", "binary", 1, values={"cost": cost})],
        mh.Scenarios({"demand": demand}),
    )


@pytest.mark.parametrize(
    ("base", "below"),
    [(1.035, (5, 25, 43, 44)), (1.08, (4, 8, 20, 33, 48, 56)), (1.1, (1, 13, 16, 18, 30, 39, 43, 51, 56))],
)
def test_sixty_discount_factors_of_1_0_are_found_from_either_side(base, below):
    one, other = (plant(factors=powers(base, 60, own)) for own in ((), below))
    assert is_of(one, {"fingerprint": fingerprint(other)}, rounded=False)
    assert is_of(other, {"fingerprint": fingerprint(one)}, rounded=False)


@pytest.mark.parametrize("rounded", [False, True], ids=["1.0.0", "1.1.0"])
@pytest.mark.parametrize(
    ("name", "value", "floats"),
    [
        ("cost", -900 * 0.07 / (1 - 1.07**-25), 2),
        ("factors", [1, 1 / math.sqrt(1.1), 1 / math.sqrt(1.3)], [0, 1, -1]),
        ("factors", [1, 0.7000000000005], [0, -1]),  # at 12 digits, one of these two rounds the other way
        ("factors", [1, 0.7000000000005], [0, 1]),
    ],
)
def test_other_computed_numbers_of_a_release_are_found(name, value, floats, rounded):
    saved = {"fingerprint": fingerprint(plant(**{name: value}), portable=rounded)}
    assert is_of(plant(**{name: moved(value, floats)}), saved, rounded=rounded)


def test_a_new_result_opens_and_resumes_though_every_computed_number_differs(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "checkpoint.npz"
    numbers = {"cost": -3.0, "factors": powers(1.05, 30), "demand": random.normal(size=20), "chance": 1 / 3}
    result = mh.solve(plant(**numbers), checkpoint=path)
    result.save(tmp_path)
    shifted = {name: moved(value, -random.integers(1, 9, np.shape(value))) for name, value in numbers.items()}
    elsewhere = plant(**shifted)
    assert mh.read_result(tmp_path, elsewhere).bound == result.bound
    assert mh.solve(elsewhere, mh.Full(time_limit=0), checkpoint=path, resume=True).status == "solved"
    for change in {"cost": -3 - 1e-9}, {"factors": powers(1.05 + 1e-9, 30)}:
        with pytest.warns(mh.MatheurWarning, match="its bound was dropped"):
            assert mh.read_result(tmp_path, plant(**numbers | change)).bound is None


@pytest.mark.parametrize("floats", [-60, -1, 1, 60])
def test_numbers_at_the_edge_of_a_cell_may_cross_it(floats):
    demand = moved([1, -2, 7e9, -0.25], CELL // 2 - np.array([0, 1, 1, 0]))
    saved = json.loads(json.dumps(fingerprints(plant(demand=demand))))
    assert saved["tolerant_fingerprint"]["joined"]
    assert is_of(plant(demand=moved(demand, floats)), saved, rounded=True)
    assert not is_of(plant(demand=moved(demand, 2 * CELL * np.sign(floats))), saved, rounded=True)


def test_one_real_change_among_many_numbers_is_noticed():
    demand = np.random.default_rng(0).normal(size=20_000)
    saved, changed = fingerprints(plant(demand=demand)), demand.copy()
    changed[777] *= 1 + 1e-9
    assert is_of(plant(demand=moved(demand, 60)), saved, rounded=True)
    for other in changed, -demand, demand[::-1]:
        assert not is_of(plant(demand=other), saved, rounded=True)


def test_a_number_that_moves_to_another_field_is_noticed():
    def bounded(**bounds):
        problem = everything()
        activities = [*problem.operation.activities, mh.Activity("spare", **bounds)]
        return problem.replace(operation=replace(problem.operation, activities=activities))

    saved = fingerprints(bounded(lower=None, upper=5))
    assert is_of(bounded(lower=None, upper=moved(5, 1)), saved, rounded=True)
    assert not is_of(bounded(lower=5, upper=None), saved, rounded=True)
    assert not is_of(bounded(lower=4, upper=5), saved, rounded=True)

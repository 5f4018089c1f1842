"""Enumerated states, against the full MIP on drawn networks. `MATHEUR_TEST_NETWORKS` sets how many."""

import os
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

import matheur as mh
from matheur.domains.budgets import with_parameters
from matheur.methods.fix_and_lazy.strategies.enumeration import state_space, states
from matheur.methods.fix_and_lazy.strategies.enumeration.branch_and_price import BranchAndPrice
from matheur.methods.fix_and_lazy.strategies.enumeration.states import enumerate_states, prerequisites
from matheur.methods.fix_and_lazy.strategies.enumeration.tables import ValueTable
from matheur.runtime.deadline import Deadline, Stop
from matheur.verification.risk import conditional_value_at_risk
from tests.checkpoints import assert_holds, restored, state_alone
from tests.small import assert_brackets, drawn_transit, facility_location

SEEDS = range(int(os.environ.get("MATHEUR_TEST_NETWORKS", 1)))


@dataclass(frozen=True, kw_only=True)
class Enumerating(mh.FixAndLazy):
    strategy: str = "enumeration"


def exact(problem):
    return mh.solve(problem, mh.Full(gap=1e-8, n_jobs=1))


def assert_agrees(problem, gap=1e-5):
    best, result = exact(problem), mh.solve(problem, Enumerating(gap=gap, n_jobs=1))
    assert result.status == best.status
    if best.solution is not None:
        assert_brackets(result, best.objective)


def drawn_rows(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(-3, 4, (5, 12)) * (random.random((5, 12)) < 0.4) * [0.7, 1][seed % 2]
    packing = np.vstack([random.random((3, 12)), np.ones((2, 12)) * (random.random((2, 12)) < 0.9)])
    upper = np.append(random.integers(0, 4, 5) * 0.7, packing.sum(axis=1) * random.uniform(0.4, 0.7, 5))
    return np.vstack([matrix, packing]), upper


def listed(found):
    return sorted(found.at(np.arange(len(found))).T.tolist())


@pytest.mark.parametrize("seed", range(8))
def test_the_states_are_all_points_that_satisfy_the_rows(seed):
    (matrix, upper), points = drawn_rows(seed), np.array(list(np.ndindex((2,) * 12)))
    expected = points[(points @ matrix.T <= upper + 1e-9).all(axis=1)]
    assert listed(enumerate_states(matrix, upper, 10**4, Deadline())) == expected.tolist()
    assert enumerate_states(matrix, upper, len(expected) - 1, Deadline()) is None


@pytest.mark.parametrize(("most", "fits"), [(1500, False), (6000, True)])
def test_samples_refuse_too_many_states_unlisted_and_lose_none_of_the_others(most, fits, monkeypatch):
    shares, paths = [], states._paths

    def spy(*arguments):
        found = paths(*arguments)
        shares.append(found and found[1])
        return found

    monkeypatch.setattr(states, "SAMPLE", 500)
    monkeypatch.setattr(states, "CARRIED_ROWS", 0)  # so the row only filters the 4,096 paths
    monkeypatch.setattr(states, "_paths", spy)
    found = enumerate_states(np.ones((1, 12)), np.array([6.0]), most, Deadline())
    assert (found and len(found), 1 in shares) == ((2510, True) if fits else (None, False))


def test_rounding_loses_no_state_of_a_short_row_with_fractions():
    random, points = np.random.default_rng(0), np.array(list(np.ndindex((2,) * 6)))
    for _ in range(100):
        matrix = random.integers(-9, 20, (2, 6)) / 18
        upper = np.maximum(0, matrix).sum(axis=1) * random.uniform(0.5, 1, 2)
        expected = points[(points @ matrix.T <= upper).all(axis=1)]
        assert listed(enumerate_states(matrix, upper, 100, Deadline())) == expected.tolist()


def test_surrogate_rows_and_sums_lose_no_state(monkeypatch):
    monkeypatch.setattr(states, "LOCAL_ROW", 4)
    random, points = np.random.default_rng(0), np.array(list(np.ndindex((2,) * 9)))
    for number in range(60):
        short = np.array([random.permutation([*random.integers(-2, 3, 3), *[0] * 6]) for _ in range(7)])
        total = random.permutation([-1, 1, 1, *[0] * 6])
        long = random.choice([-2, -1, 1, 2], (2, 9)) * [1, 0.37][number % 2] + 0.1 * (number % 3 == 0)
        matrix = np.vstack([short, total, -total, long])
        upper = np.concatenate([random.integers(0, 3, 7), [0, 0], random.uniform(-2, 1, 2)])
        expected = points[(points @ matrix.T <= upper + 1e-9).all(axis=1)]
        assert listed(enumerate_states(matrix, upper, 1000, Deadline())) == expected.tolist()


def test_minimal_states_have_only_the_prerequisites_that_they_need():
    # Two edges need the stations at their ends, and the budget buys four things.
    matrix = np.array([[1, 0, -1, 0, 0], [1, 0, 0, -1, 0], [0, 1, 0, -1, 0], [0, 1, 0, 0, -1], [1.0] * 5])
    minimal = prerequisites(matrix)
    assert minimal.tolist() == [False, False, True, True, True]
    found = enumerate_states(matrix, np.array([0, 0, 0, 0, 4.0]), 100, Deadline(), minimal)
    assert listed(found) == [[0, 0, 0, 0, 0], [0, 1, 0, 1, 1], [1, 0, 1, 1, 0]]
    assert not prerequisites(np.array([[1.0, -1, -1]])).any()


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("branching", [[], [2, 3], [2, 1, 2]], ids=str)
@pytest.mark.parametrize("seed", SEEDS)
def test_enumerated_states_prove_the_optimum_of_a_design(branching, integer, seed):
    assert_agrees(facility_location(branching, integer=integer, seed=seed, scenarios=6), gap=1e-6)


@cache
def neutral(seed):
    return exact(drawn_transit(seed, [3]))


def limited(result, kind, function, share=0.97):
    """The problem with profiles that the plan of `result` just fails."""
    problem, stage = result.problem, len(result.problem.tree.periods)
    paths = result.outcomes.over_paths(problem, function, stage)
    outcomes = result.outcomes.over_scenarios(problem, function, node := len(problem.tree.nodes) - 1)
    name, worst, middle = problem.tree.names[node], paths.values.max(), np.median(paths.values)
    low = share * outcomes.values.min()
    surplus = outcomes.probabilities @ (outcomes.values - low)
    tail = conditional_value_at_risk(outcomes.values, outcomes.probabilities, 0.8)
    tsd = {"stage": stage, "threshold": share * middle, "max_surplus": worst}
    ecsd = mh.ECSD(function, node=name, threshold=low, max_surplus=9e9, max_expected_surplus=0.7 * surplus)
    profiles = {
        "ECSD": [ecsd],
        "cap": [mh.ECSD(function, node=name, threshold=share * outcomes.values.max(), max_surplus=0)],
        "TSD": [mh.TSD(function, **tsd, max_expected_surplus=0.9 * (worst - share * middle) / 3)],
        "chance": [mh.TSD(function, **tsd, max_probability=0.4)],
        "both": [mh.TSD(function, **tsd, max_probability=0.4), ecsd],
        "CVaR of paths": [mh.CVaR(function, stage=stage, level=0.6, weight=3)],
        "CVaR limit": [mh.CVaR(function, node=name, level=0.8, limit=share * tail)],
        "CVaR weight": [mh.CVaR(function, stage=stage, over="scenarios", level=0.8, weight=2)],
    }
    return problem.replace(risk=profiles[kind])


KINDS = ["ECSD", "cap", "TSD", "chance", "both", "CVaR of paths", "CVaR limit", "CVaR weight"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("kind", "function"),
    [
        *((kind, "lost_passengers") for kind in KINDS),
        *((kind, "cost") for kind in ("ECSD", "TSD", "CVaR weight")),
        ("CVaR weight", "transfers"),
    ],
)
def test_risk_on_any_function_gives_the_optimum_of_the_full_mip(kind, function, seed):
    assert_agrees(limited(neutral(seed), kind, function))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_limit_on_investment_spans_the_path(seed):
    assert_agrees(limited(neutral(seed), "chance", "investment", 0.8))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["cap", "both", "CVaR weight"])
def test_risk_with_integer_operation(kind, seed):
    assert_agrees(limited(exact(facility_location([3], integer=True, seed=seed, budget=35)), kind, "cost"))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("latency", [(1, 1), (1, 0)], ids=str)
def test_latency_makes_operation_see_other_nodes(latency, seed):
    result = exact(drawn_transit(seed, [1, 2], latency=latency, new_lines=1))
    assert_agrees(result.problem)
    assert_agrees(limited(result, "CVaR of paths", "cost"))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("latency", [0, 1, 3])
def test_precedence_may_reach_past_the_parent(latency, seed):
    problem = facility_location([2, 1, 2], seed=seed)
    elements = [replace(problem.elements[0], latency=latency), *problem.elements[1:]]
    assert_agrees(problem.replace(elements=elements, precedence=[mh.Precedence("site0", "site3")]))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("products", [False, True])
def test_minimal_states_still_let_a_plan_build_stations_early(products, seed, monkeypatch):
    monkeypatch.setattr(state_space, "IDLE_FACTOR", 10**9)
    result = exact(drawn_transit(seed, [2], tighten_budgets=products))
    assert_agrees(result.problem)
    assert_agrees(limited(result, "CVaR of paths", "lost_passengers"))


def test_rows_on_continuous_columns_keep_rings_out(monkeypatch):
    monkeypatch.setattr("matheur.domains.routes.MAX_RINGS", -1)
    monkeypatch.setattr(state_space, "IDLE_FACTOR", 10**9)
    problem = drawn_transit(0, [1])
    assert any(name.startswith("share") for name in problem.variable_names)
    assert_agrees(with_parameters(problem, {"budget": 150}))


def interrupt(*_):
    raise Stop


def test_a_search_that_is_stopped_on_rough_tables_has_a_plan(monkeypatch):
    problem = limited(neutral(0), "CVaR weight", "cost")
    monkeypatch.setattr(BranchAndPrice, "_evaluate", interrupt)
    result = mh.solve(problem, Enumerating(gap=0, n_jobs=1))
    assert result.status != "no-plan" and mh.verify(problem, result).ok


def test_a_resumed_search_starts_from_its_cuts(tmp_path, monkeypatch):
    problem, file = limited(neutral(0), "CVaR weight", "cost"), tmp_path / "checkpoint.npz"
    method = Enumerating(gap=0, n_jobs=1)
    with monkeypatch.context() as patch:
        patch.setattr(BranchAndPrice, "_evaluate", interrupt)
        patch.setattr(BranchAndPrice, "_find_early_plan", lambda _: None)
        assert mh.solve(problem, method, checkpoint=file).status == "no-plan"
    fresh = mh.solve(problem, method)
    saved, held = state_alone(file), restored(monkeypatch, ValueTable)
    resumed = mh.solve(problem, method, checkpoint=file, resume=True)
    assert resumed.objective == pytest.approx(fresh.objective)
    assert_holds(held, {name: saved[name] for name in saved if "state cuts" in name}, "/data")

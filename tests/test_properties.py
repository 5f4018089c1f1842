"""What must hold for any problem. `MATHEUR_TEST_EXAMPLES` sets how many problems each test draws."""

import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import matheur as mh
from matheur.benders.settings import BendersSettings
from matheur.methods.registry import METHODS, method_named
from matheur.studies.steps import reweighted
from tests.drawn import problems

pytestmark = pytest.mark.usefixtures("decomposed")

GAP = 1e-5
EXACT = {"full", "fix-and-lazy"}  # the others may end with a duality gap

seeded = settings(
    max_examples=int(os.environ.get("MATHEUR_TEST_EXAMPLES", 12)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def optimum(problem):
    return mh.solve(problem, mh.Full(gap=1e-6, n_jobs=1))


def tolerance(result):
    """What the solvers' tolerances allow, in a problem whose units may be large or small."""
    return 3e-6 * max(abs(result.objective), result.outcomes.node_terms[:, 0].max(), 1e-3)


def assert_same_optimum(problem, other):
    first, second = optimum(problem), optimum(other)
    assert first.status == second.status
    if first.solution is not None:
        assert second.objective == pytest.approx(first.objective, abs=tolerance(first))


def assert_brackets(best, name, **changes):
    problem, exact = best.problem, name in EXACT
    method = method_named(
        name, gap=GAP if exact else 0.01, time_limit=600 if exact else 30, n_jobs=1, **changes
    )
    result = mh.solve(problem, method)
    if best.solution is None:
        assert result.status == best.status or (not exact and result.status in ("no-plan", "stopped"))
        return
    sign, slack = problem.sign(problem.objective), tolerance(best)
    for row in [*result.iterations, result]:
        assert row.bound is None or sign * (row.bound - best.objective) <= slack, row
        assert row.objective is None or sign * (best.objective - row.objective) <= slack, row
    assert result.status in (["solved"] if exact else ["solved", "stopped", "no-plan"]), result.reason
    if result.solution is not None:
        assert mh.verify(problem, result.solution, result.objective).ok


@pytest.mark.parametrize("name", METHODS)
@seeded
@given(problem=problems())
def test_a_method_brackets_the_optimum_in_every_iteration(name, problem):
    assert_brackets(optimum(problem), name)


@seeded
@given(
    problem=problems(),
    changes=st.fixed_dictionaries(
        {"clusters": st.integers(1, 2), **dict.fromkeys(["fix", "deaggregate", "share_cuts"], st.booleans())}
    ),
)
def test_fix_and_lazy_is_exact_whatever_its_settings(problem, changes):
    assert_brackets(optimum(problem), "fix-and-lazy", **changes)


@seeded
@given(problem=problems())
def test_the_tactics_for_large_problems_are_exact_too(problem):
    with pytest.MonkeyPatch.context() as patch:  # targets are met by prices, and integer gaps closed by cuts
        large = {"benders": BendersSettings(joint_columns=0), "small_operation": 0}
        patch.setattr(mh.FixAndLazy, "tuning", replace(mh.FixAndLazy.tuning, **large))
        assert_brackets(optimum(problem), "fix-and-lazy")


def with_scenarios(problem, choose):
    """`choose` takes a set's probabilities, and gives the scenarios to take with their new probabilities."""
    sets = {}
    for name, old in problem.scenarios.items():
        taken, probabilities = choose(old.probabilities)
        sets[name] = reweighted(old, probabilities, taken)
    return problem.replace(scenarios=sets)


def reordered(problem, draw):
    def shuffled(probabilities):
        order = draw.sample(range(len(probabilities)), len(probabilities))
        return order, probabilities[order]

    tree = replace(problem.tree, nodes=draw.sample(problem.tree.nodes, len(problem.tree.nodes)))
    return with_scenarios(problem, shuffled).replace(tree=tree)


def split(problem, draw):
    def halved(probabilities):
        taken = [*range(len(probabilities)), draw.randrange(len(probabilities))]
        return taken, probabilities[taken] / np.bincount(taken)[taken]

    return with_scenarios(problem, halved)


@seeded
@given(problems(), st.randoms(use_true_random=True))
def test_the_order_of_nodes_and_scenarios_does_not_matter(problem, draw):
    assert_same_optimum(problem, reordered(problem, draw))


@seeded
@given(problems(without=["integer operation"]), st.randoms(use_true_random=True))
def test_splitting_a_scenario_in_halves_does_not_matter(problem, draw):
    assert_same_optimum(problem, split(problem, draw))


@seeded
@given(problem=problems())
def test_the_problem_file_keeps_the_optimum(tmp_path_factory, problem):
    path = tmp_path_factory.mktemp("drawn") / "problem.json"
    mh.write_problem(problem, path)
    assert_same_optimum(problem, mh.read_problem(path))


def corruptions(result, draw):
    """Solutions that each break a rule which every drawn problem has."""
    problem, solution = result.problem, result.solution
    node, column = draw.randrange(len(solution.levels)), draw.randrange(len(problem.elements))
    element = problem.elements[column]
    for level in [-0.01, element.max_level + 1, np.nan, *([0.5] if element.type == "binary" else [])]:
        levels = solution.levels.copy()
        levels[node, column] = level
        yield replace(solution, levels=levels)

    place = tuple(draw.randrange(size) for size in solution.operation[node].shape[:2])
    activities = [activity.name for activity in problem.operation.activities]
    changes = [("wind", 100), ("import", -0.01), ("import", 9.01), ("burn", np.inf)]
    changes += [("burn", 0.5)] if problem.operation.activities[0].integer else []
    for name, value in changes:
        operation = [values.copy() for values in solution.operation]
        operation[node][*place, activities.index(name)] = value
        yield replace(solution, operation=operation)


@seeded
@given(problems(without=["free lunch"]), st.randoms(use_true_random=True))
def test_corrupted_plans_and_operations_fail_the_verifier(problem, draw):
    result = optimum(problem)
    assume(result.solution is not None)
    for corrupted in corruptions(result, draw):
        assert not mh.verify(problem, corrupted).ok
    assert not mh.verify(problem, result.solution, result.objective + 10 * tolerance(result)).ok


@seeded
@given(problems(without=["free lunch"]), st.randoms(use_true_random=True))
def test_the_verifier_passes_nothing_better_than_the_optimum(problem, draw):
    result = optimum(problem)
    assume(result.solution is not None)
    sign = problem.sign(problem.objective)
    for _ in range(10):
        levels, operation = result.solution.levels.copy(), [x.copy() for x in result.solution.operation]
        values = draw.choice([levels, draw.choice(operation)])
        values.flat[draw.randrange(values.size)] -= draw.choice([0.1, 1])
        verdict = mh.verify(problem, replace(result.solution, levels=levels, operation=operation))
        assert not verdict.ok or sign * (result.objective - verdict.objective) <= tolerance(result)

"""What every method promises."""

from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from matheur.methods.registry import method_named
from tests.small import OPTIMA, assert_brackets, chain, conformance, every_method, row

pytestmark = pytest.mark.usefixtures("decomposed")

NUMBERS = [int(name[:2]) for name in OPTIMA]


@pytest.mark.parametrize("number", NUMBERS)
@pytest.mark.parametrize("method", [mh.Full(gap=1e-6), mh.FixAndLazy(gap=1e-4)], ids=lambda m: m.name)
def test_exact_methods_prove_every_conformance_problem(method, number):
    problem, optimum = conformance(number)
    result = mh.solve(problem, method)
    if optimum is None:
        assert (result.status, result.objective, result.bound) == ("infeasible", None, None)
        return
    assert result.status == "solved"
    assert result.objective == pytest.approx(optimum, rel=max(1e-5, method.gap))
    assert_brackets(result, optimum)


@every_method
@pytest.mark.parametrize("number", [4, 13, 25])
def test_a_result_is_verified_bracketed_and_repeatable(method, number):
    problem, optimum = conformance(number)
    rows = []
    first, second = mh.solve(problem, method(seed=3), callback=rows.append), mh.solve(problem, method(seed=3))
    assert_brackets(first, optimum)
    assert (first.status == "solved") == (first.gap <= 0.01)
    assert rows == list(first.iterations)
    assert (first.objective, first.bound) == (second.objective, second.bound)
    assert np.array_equal(first.solution.levels, second.solution.levels)


@every_method
def test_an_infeasible_problem_has_no_plan_and_says_why(method):
    result = mh.solve(conformance(28)[0], method())
    assert (result.status, result.solution) == ("infeasible", None)
    assert "node" in result.reason


@every_method
def test_an_unbounded_problem_names_the_variable(method):
    operation = mh.Operation(
        [mh.Activity("sell", values={"cost": -1})], [row(">=", 1, activities={"sell": 1})]
    )
    result = mh.solve(mh.Problem(chain([1, 1]), operation=operation), method())
    assert (result.status, result.bound) == ("unbounded", None)
    assert "sell" in result.reason


@every_method
def test_no_time_gives_no_plan(method):
    result = mh.solve(conformance(1)[0], method(time_limit=0))
    assert (result.status, result.objective, result.reason) == ("no-plan", None, "the time limit was reached")


@every_method
def test_a_saved_plan_starts_a_changed_problem(method):
    problem, _ = conformance(2)
    earlier = mh.solve(problem, mh.Full(gap=1e-6))
    changed = problem.replace(tree=problem.tree.with_parameters({"price": 1.3}))
    assert_brackets(
        mh.solve(changed, method(), start=earlier), mh.solve(changed, mh.Full(gap=1e-7)).objective
    )


@every_method
@pytest.mark.parametrize("setting", [{"gap": -1}, {"time_limit": "soon"}, {"n_jobs": 0}, {"colour": 1}])
def test_bad_settings_are_named(method, setting):
    with pytest.raises(mh.InputError, match=next(iter(setting))):
        method_named(method.name, **setting)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_any_pyomo_solver_can_take_the_full_mip(solver):
    problem, optimum = conformance(14)
    result = mh.solve(problem, mh.Full(gap=1e-5, solver=solver))
    assert result.status == "solved"
    assert_brackets(result, optimum)
    assert mh.solve(conformance(28)[0], mh.Full(solver=solver)).status == "infeasible"


def test_a_solver_that_is_not_installed_is_bad_input():
    with pytest.raises(mh.InputError, match="'abacus' is not available"):
        mh.solve(conformance(1)[0], mh.Full(solver="abacus"))


def test_a_full_mip_past_the_memory_limit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setenv("MATHEUR_MAX_FULL_MIP_MEMORY", "10KB")
    with pytest.raises(mh.InputError, match="fix-and-lazy, or raise it"):
        mh.solve(conformance(1)[0], "full")


def test_a_bound_above_the_objective_is_withdrawn_and_is_not_clipped(monkeypatch):
    class Boastful(mh.Full):
        def search(self, program, run):
            super().search(program, run)
            run.prove(run.objective * 1.0001)

    problem, optimum = conformance(1)
    with pytest.warns(mh.MatheurWarning, match="has passed the objective.*takes over"):
        assert_brackets(mh.solve(problem, Boastful()), optimum)
    monkeypatch.setattr("matheur.safeguards.FALLBACK_MEMORY", 0)
    with pytest.warns(mh.MatheurWarning, match="is withdrawn"):
        result = mh.solve(problem, Boastful())
    assert (result.status, result.bound) == ("stopped", None)
    assert result.history["bound"].isna().all()
    assert "has passed the objective" in result.reason


def test_a_plan_that_fails_verification_is_never_returned(monkeypatch):
    class Careless(mh.Full):
        def search(self, program, run):
            super().search(program, own := replace(run, verifier=None, history=[]))
            own.plan.operation[0][0, 0] += 1
            run.offer(own.plan)

    class Meddling(mh.Full):
        def search(self, program, run):
            super().search(program, run)
            run.plan.operation[0][0, 0] += 1

    monkeypatch.setattr("matheur.safeguards.FALLBACK_MEMORY", 0)
    with pytest.raises(mh.SolverError, match="fails verification"):
        mh.solve(conformance(1)[0], Careless())
    with pytest.raises(ValueError, match="read-only"):
        mh.solve(conformance(1)[0], Meddling())

"""A claim that only a misled solver makes does not reach the result."""

from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from matheur import safeguards
from matheur.engine import lifting
from matheur.methods import refutation
from tests.small import assert_brackets, facility_location


@pytest.fixture(scope="module")
def best():
    return mh.solve(facility_location([2]), mh.Full(gap=1e-8))


@pytest.fixture(autouse=True)
def _unhurried(monkeypatch):
    monkeypatch.setattr(refutation, "SECONDS", np.inf)


def mislead(monkeypatch, level):
    """In the program's own scaling, the solver sees only the plans with all sites at this level."""
    solve = lifting.solve_mip

    def misled(model, *given, **keys):
        return solve(model.fixed(model.integer, level), *given, **keys | {"start": None})

    monkeypatch.setattr(lifting, "solve_mip", misled)


@pytest.mark.parametrize("method", [mh.Full, mh.FixAndLazy])
@pytest.mark.parametrize(("level", "claim"), [(0, "the bound"), (1, "the verdict of infeasible")])
def test_a_false_claim_is_refuted_and_the_optimum_found(monkeypatch, best, method, level, claim):
    mislead(monkeypatch, level)
    with pytest.warns(mh.MatheurWarning, match=f"in other units refutes {claim}.*takes over"):
        result = mh.solve(best.problem, method(gap=1e-6))
    assert result.status == "solved"
    assert_brackets(result, best.objective)


def test_the_bound_of_a_search_that_gives_up_is_tested_too(best):
    class GivesUp(mh.Full):
        def search(self, program, run):
            run.prove(1.1 * best.objective / run.scale)

    with pytest.warns(mh.MatheurWarning, match="refutes the bound"):
        result = mh.solve(best.problem, GivesUp(gap=1e-6))
    assert_brackets(result, best.objective)


def test_on_a_large_problem_the_model_that_gave_the_bound_is_tested(monkeypatch, best):
    class OnCuts(mh.FixAndLazy):
        tactics = ()

    mislead(monkeypatch, 0)
    monkeypatch.setattr(refutation, "SMALL", 0)
    monkeypatch.setattr(safeguards, "FALLBACK_MEMORY", 0)
    with pytest.warns(mh.MatheurWarning, match="in other units refutes the bound"):
        result = mh.solve(best.problem, OnCuts(gap=1e-6))
    assert result.status == "stopped" and "withdrawn" in result.reason
    assert all(row.bound is None or row.bound < best.objective for row in [*result.iterations, result])


def test_a_solution_that_the_verifier_rejects_refutes_nothing(monkeypatch, best):
    solve = refutation.solve_mip

    def without_rows(model, *given, **keys):
        return solve(replace(model, rows=model.rows[:0]), *given, **keys)

    monkeypatch.setattr(refutation, "solve_mip", without_rows)
    result = mh.solve(best.problem, mh.Full(gap=1e-8))
    assert (result.status, result.bound) == ("solved", best.bound)


def test_a_rough_solution_is_polished_and_refutes_a_verdict(monkeypatch, best):
    solve = refutation._solve_rescaled

    def rough(program, model, *given):
        answer = solve(program, model, *given)
        return replace(answer, values=np.where(model.integer, answer.values, 0.999 * answer.values))

    mislead(monkeypatch, 1)
    monkeypatch.setattr(refutation, "_solve_rescaled", rough)
    monkeypatch.setattr(safeguards, "FALLBACK_MEMORY", 0)
    with pytest.warns(mh.MatheurWarning, match="refutes the verdict of infeasible"):
        result = mh.solve(best.problem, mh.Full())
    assert mh.verify(best.problem, result).ok

"""A failed solve says why, in the user's own names."""

from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from matheur.diagnosis import explanation, suspects
from matheur.program.compile import compile_problem
from matheur.runtime.deadline import Deadline
from matheur.solving import solve_fixed
from tests.commands import CONFORMANCE

METHODS = [mh.Full(n_jobs=1), mh.FixAndLazy(n_jobs=1)]


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(explanation, "SECONDS", 600)  # on a busy machine too


def works(demand=((3, 4), (5, 6)), *, growth=1, make=None, rows=(), more=(), **options):
    """Two stages of two periods, where a plant of at most 10 must meet all demand."""
    nodes = [
        mh.Node("now", parameters={"growth": 1}),
        mh.Node("calm", "now", 0.5, {"growth": 1}),
        mh.Node("boom", "now", 0.5, {"growth": growth}),
    ]
    balance = mh.OperationalConstraint(
        activities={"make": 1}, sense="==", rhs=("demand", "growth"), name="balance"
    )
    activity = mh.Activity("make", requires={"plant": 1}, values={"cost": 1, "co2": 1}, **make or {})
    return mh.Problem(
        mh.Tree(nodes, [2, 2], graph_stages=2),
        [mh.Element("plant", "continuous", 10, values={"cost": 1})],
        mh.Scenarios({"demand": demand}, periods=2, labels=["mild", "cold", *range(len(demand) - 2)]),
        mh.Operation([activity, *more], [balance, *rows]),
        **options,
    )


def reason(problem, method=METHODS[0], status="infeasible"):
    result = mh.solve(problem, method)
    assert result.status == status
    return result.reason


def budget(most, **options):
    return mh.StrategicConstraint(level={"plant": 1}, sense="<=", rhs=most, name="budget", **options)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_a_shortage_is_placed_by_node_scenario_and_period(method):
    assert reason(works(growth=2), method) == (
        "node 'boom', scenario 'cold', period 4: operational constraint 'balance' and the need for 'plant' "
        "of 'make' cannot hold together, with 'plant' at most 10 at node 'boom'"
    )


def test_strategic_rows_in_conflict_are_named_and_others_are_not():
    quota = mh.StrategicConstraint(level={"plant": 1}, sense=">=", rhs=9, stages=[1], name="quota")
    text = reason(works(strategy=mh.Strategy([quota, budget(8, stages=[2], lazy=True)])))
    assert "strategic constraint 'quota' (node 'now')" in text
    assert "strategic constraint 'budget'" in text and "balance" not in text


def test_a_budget_that_starves_a_scenario_is_named_with_it():
    text = reason(works(strategy=mh.Strategy([budget(5.5, stages=[1])])))
    assert text.startswith("node 'now', scenario 'cold', period 2: ")
    assert "'budget'" in text and "'balance'" in text


def test_scenarios_that_want_different_plans_are_named_together():
    must_run = mh.OperationalConstraint(
        activities={"make": 1}, capacity={"plant": -0.5}, sense=">=", rhs=0, name="must run"
    )
    text = reason(works([[2, 2], [6, 6]], rows=[must_run]))
    assert all(name in text for name in ("'mild'", "'cold'", "'must run'", "'balance'"))


def test_a_conflict_from_integrality_alone():
    assert reason(works([[3, 4], [4.5, 6]], make={"integer": True})) == (
        "node 'now', scenario 'cold', period 1: operational constraint 'balance' cannot hold in whole numbers"
    )


def test_a_stock_that_only_the_parent_rules_out():
    rows = [
        mh.OperationalConstraint(
            activities={"waste": 1}, previous={"waste": -1}, sense=">=", rhs=1, name="pile"
        )
    ]
    text = reason(works(rows=rows, more=[mh.Activity("waste", upper=3.5)]))
    assert all(name in text for name in ("'pile'", "the upper bound of 'waste'", "expected last waste"))


def test_crossed_bounds_of_a_variable():
    text = reason(works(strategy=mh.Strategy(variables=[mh.Variable("loan", lower=2, upper=1)])))
    assert text == "node 'now': 'loan' has no value, since its lower bound 2 is above its upper bound 1"


def test_a_fixed_plan_is_named_in_its_conflict():
    result = solve_fixed(works(), {"now": {"plant": 5}}, METHODS[0])
    assert "the plan's value of 'plant'" in result.reason and "scenario 'cold'" in result.reason


LOOSE = mh.TSD("cost", stage=1, threshold=100, max_surplus=1, max_expected_surplus=1)


@pytest.mark.parametrize(
    "profile",
    [
        mh.TSD("co2", stage=2, threshold=17, max_surplus=5, max_expected_surplus=5, max_probability=0.4),
        mh.ECSD("co2", node="boom", threshold=9, max_surplus=1, max_expected_surplus=5),
        mh.ECSD("co2", stage=2, threshold=9, max_surplus=5, max_expected_surplus=0.5),
        mh.CVaR("co2", stage=2, limit=17),
        mh.CVaR("co2", node="calm", level=0.5, limit=10),
    ],
    ids=lambda profile: profile.label,
)
def test_the_profile_at_fault_is_named_with_the_remedy(profile):
    text = reason(works(risk=[LOOSE, profile]))
    assert f"the risk profile {profile.label} cannot be met" in text and "relax_profiles" in text
    assert LOOSE.label not in text


def test_a_profile_is_not_blamed_for_a_shortage():
    assert "TSD" not in reason(works(growth=2, risk=[LOOSE]))


def test_the_conformance_problems_that_are_infeasible():
    assert "scenario" in reason(mh.read_problem(CONFORMANCE / "28-infeasible-demand.json"))
    assert "the risk profile TSD" in reason(mh.read_problem(CONFORMANCE / "29-infeasible-tsd.json"))


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_an_unbounded_activity_is_named(method):
    text = reason(works(more=[mh.Activity("sell", values={"cost": -1})]), method, "unbounded")
    assert "'sell' can rise without limit" in text and "scenario" in text


def test_an_unbounded_strategic_variable_is_named():
    loan = mh.Variable("loan", lower=None, integer=True, values={"cost": 1}, stages=[1])
    text = reason(works(strategy=mh.Strategy(variables=[loan])), status="unbounded")
    assert text.startswith("node 'now': 'loan' can fall without limit")


def test_a_large_problem_is_never_written_out(monkeypatch):
    demand = np.random.default_rng(0).uniform(1, 4, (20_000, 2))
    demand[12_345, 1] = 6
    problem, write, sizes = works(demand, growth=2), suspects.Excerpt.of, []

    def counted(*arguments):
        sizes.append((excerpt := write(*arguments)).model.width)
        return excerpt

    monkeypatch.setattr(suspects.Excerpt, "of", counted)
    text = explanation.diagnose(problem, compile_problem(problem), "infeasible", Deadline())
    assert text.startswith("node 'boom', scenario '12343', period 4: ") and max(sizes) < 50

    sell = mh.Activity("sell", values={"cost": -1})
    problem = works(demand, more=[sell])
    assert "'sell' can rise" in explanation.diagnose(
        problem, compile_problem(problem), "unbounded", Deadline()
    )


def test_without_time_the_profiles_are_only_suspected():
    problem = works(risk=[replace(LOOSE, threshold=0)])
    text = explanation.diagnose(problem, compile_problem(problem), "infeasible", Deadline(0))
    assert "suspect the risk profiles: TSD on 'cost' in stage 1" in text


def test_a_failure_to_explain_keeps_the_verdict(monkeypatch):
    def fail(*arguments):
        raise mh.SolverError("HiGHS refused")

    monkeypatch.setattr(suspects, "solve_mip", fail)
    assert "no small conflict was found" in reason(works(growth=2))

"""The operation that a solve returns is the best one for its plan."""

import os
import signal
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.extend import Deadline, LinearModel, Plan, Rows, assemble, solve_mip
from matheur.methods import best_operation
from matheur.methods.best_operation import improvement
from matheur.solving import UNPROVED, any_operation, solve_fixed
from tests.commands import shop
from tests.small import assert_brackets, conformance, row, supply_or_buy

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")
EXACT = mh.Full(gap=1e-9, n_jobs=1)


@dataclass(frozen=True, kw_only=True)
class Wasteful(mh.Full):
    """Proves the optimum, but offers its decisions with the first operation that it finds."""

    n_jobs: int = 1
    gap: float = 1e-6

    def search(self, program, run):
        model = assemble(program)
        best = solve_mip(model, run.deadline, {"mip_rel_gap": 1e-9})
        decisions = np.flatnonzero(program.column_role == 0)
        dearer = replace(model.fixed(decisions, model.cleaned(best.values)[decisions]), cost=0 * model.cost)
        values = model.cleaned(solve_mip(dearer, run.deadline).values)
        run.offer(Plan(model.value(values), model.strategic(values), model.operation(values)))
        run.prove(best.bound)
        run.log("search")


def island(seed):
    """Gas under a cap, wind, and a battery, on a few drawn days."""
    draw, days, steps = np.random.default_rng(seed), 12, 2
    series = {
        "scenario": np.repeat(np.arange(days), steps).astype(str),
        "load": draw.uniform(60, 100, days * steps).round(),
        "wind": draw.uniform(0, 0.8, days * steps).round(2),
    }
    gas = {"generator": "gas", "unit_size": 40, "units": 5, "cost_per_capacity": 6e4, "marginal_cost": 60}
    wind = {"generator": "wind", "max_new": 1000, "cost_per_capacity": 2e6, "availability": "wind"}
    tables = {
        "series": series,
        "generators": [{**gas, "emissions": 0.4, "zone": "isle"}, {**wind, "zone": "isle"}],
        "zones": [{"zone": "isle", "demand": "growth * load", "unserved_cost": 6000}],
        "policies": [{"policy": "co2", "type": "emissions", "max": "600000 * cap"}],
        "batteries": [{"battery": "b", "zone": "isle", "hours": 4, "max_new": 500, "cost_per_capacity": 2e5}],
    }
    tree = mh.tree_from_branching([2], 5, growth={"growth": [1.1, 1.4], "cap": [0.4, 0.4]})
    return mh.energy_problem(tree, {name: pd.DataFrame(rows) for name, rows in tables.items()}, step_hours=12)


def unserved(result):
    names = [activity.name.startswith("unserved") for activity in result.problem.operation.activities]
    return max(operation[:, :, names].max() for operation in result.solution.operation)


def test_no_load_is_shed_that_the_plan_can_serve():
    problem, method = island(2), mh.FixAndLazy(strategy="benders", gap=0.05, n_jobs=1)
    with any_operation():
        found = mh.solve(problem, method)
    result = mh.solve(problem, method)
    assert unserved(found) > 0.01 and unserved(result) < 1e-6
    assert result.plan.equals(found.plan) and result.bound == found.bound
    assert result.objective == pytest.approx(mh.evaluate(problem, result, EXACT).objective, rel=1e-8)
    last = result.iterations[-1]
    assert (last.step, last.objective, last.gap) == ("operate", result.objective, result.gap)


def test_britain_sheds_only_what_its_plan_must(shared):
    with warnings.catch_warnings(action="ignore"):  # of its latencies
        problem = mh.load(shared / "benchmarks" / "uk-needless-shedding")
    result = mh.solve(problem, mh.FixAndLazy(strategy="benders", n_jobs=1))
    with any_operation():
        best = mh.evaluate(problem, result, EXACT).result
    assert result.objective == pytest.approx(best.objective, rel=1e-8)
    assert unserved(result) == pytest.approx(unserved(best), abs=1e-4)


@pytest.mark.parametrize("number", [1, 3, 6, 14, 20])
def test_stocks_risk_profiles_and_integers(number):
    problem, optimum = conformance(number)
    result = mh.solve(problem, Wasteful())
    assert result.iterations[0].objective > optimum + 1e-4 * abs(optimum)
    assert result.status == "solved" and UNPROVED not in result.settings
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert_brackets(result, optimum)


@pytest.mark.parametrize("number", [1, 3])
def test_long_chains_are_operated_in_pieces(monkeypatch, number):
    monkeypatch.setattr(best_operation, "LARGE", 0)
    monkeypatch.setattr(best_operation, "LONG_CHAIN", 0)
    problem, optimum = conformance(number)
    result = mh.solve(problem, Wasteful(gap=1e-5))
    assert result.objective == pytest.approx(optimum, rel=1e-6) and UNPROVED not in result.settings


def test_a_few_integers_are_branched_on_from_the_lps_basis(monkeypatch):
    monkeypatch.setattr(improvement, "FEW_INTEGERS", 1)
    cost, rows = np.array([5.0, 8.0]), Rows.at_least(np.array([[2.0, 3.0]]), np.array([7.0]))
    model, kept = LinearModel(cost, np.zeros(2), np.full(2, 9.0), np.ones(2, bool), rows), []
    part = improvement.Improvement(lambda: (model, np.array([0.0, 3.0])), kept.append)
    part.by_lp(Deadline())
    assert kept[-1].tolist() == [2, 1] and part.gap <= improvement.PRECISION


def test_an_evaluation_gets_it_too():
    assert mh.evaluate(shop(), {"now": {"plant": 20}}, Wasteful()).objective == pytest.approx(175)
    with any_operation():
        assert solve_fixed(shop(), {"now": {"plant": 20}}, Wasteful()).objective > 176


@pytest.mark.parametrize("method", [mh.Full, mh.FixAndLazy, mh.Nested, mh.Lagrangean, Wasteful])
@pytest.mark.parametrize("cap", [None, 12])
def test_outcomes_of_probability_0_are_operated_as_if_they_occurred(method, cap):
    nodes = [("now", None, 1), ("usual", "now", 1), ("never", "now", 0)]
    tree = mh.Tree([mh.Node(*node, {"growth": 1}) for node in nodes], [1, 1])
    rows = [mh.StrategicConstraint(expected={"co2": 1}, sense="<=", rhs=cap)] if cap else []
    plant = mh.Element("plant", "continuous", 0, existing=20)
    demand = mh.Scenarios({"demand": [15, 25]}, [1, 0])
    problem = supply_or_buy(tree, demand, [plant], strategy=mh.Strategy(rows))
    result = mh.solve(problem, method(n_jobs=1))
    for node in tree.names:
        assert result.operation(node)["make"].tolist() == pytest.approx([cap or 15, 20])


def test_integers_that_cannot_be_afforded_are_said_to_be_unproved(monkeypatch):
    monkeypatch.setattr(best_operation, "MIP_WORK", (-1.0, -1.0))
    trucks = mh.Activity("trucks", integer=True, upper=9, values={"cost": 5})
    operation = mh.Operation([trucks], [row(">=", 3, activities={"trucks": 2})])
    problem = mh.Problem(mh.tree_from_branching([]), [], operation=operation)

    class Loose(mh.Full):
        def search(self, program, run):
            run.offer(Plan(15 / run.scale, np.array([15 / run.scale]), {0: np.array([[3.0]])}))
            run.prove(7.5 / run.scale)

    with pytest.warns(mh.MatheurWarning, match="not proved to be the best"):
        result = mh.solve(problem, Loose(gap=0.6, n_jobs=1))
    assert result.objective == 15 and result.settings[UNPROVED] and result.iterations[-1].objective == 15
    monkeypatch.undo()
    assert mh.solve(problem, Loose(gap=0.6, n_jobs=1)).objective == 10


def test_the_search_leaves_time_for_it():
    class Slow(Wasteful):
        def search(self, program, run):
            super().search(program, run)
            run.deadline._end -= run.deadline.remaining  # as if it had used all the time that it has
            run.deadline.check()

    result = mh.solve(shop(), Slow(time_limit=1000))
    assert result.objective == pytest.approx(175) and result.iterations[0].objective > 176


@pytest.mark.skipif(os.name == "nt", reason="a process cannot send itself Ctrl-C there")
def test_ctrl_c_keeps_the_verified_operation_and_ends_a_study(monkeypatch):
    def interrupted(self, *arguments):
        os.kill(os.getpid(), signal.SIGINT)
        self.deadline._cancelled.wait(60)
        self.lps(0.0)

    monkeypatch.setattr(best_operation._Operator, "_operate", interrupted)
    with pytest.warns(mh.MatheurWarning, match="not proved to be the best"):
        result = mh.solve(shop(), Wasteful(gap=0.99))
        with pytest.raises(KeyboardInterrupt):
            mh.evaluate(shop(), result, Wasteful(gap=0.99))
    assert result.reason == "interrupted by SIGINT" and mh.verify(shop(), result).ok

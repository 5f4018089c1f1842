"""Inputs on which a solver's word, taken as proof, gives a false bound, a false verdict or an error."""

import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import matheur as mh
from matheur.runtime.run import Plan, RelaxedRun, Run
from tests.small import assert_brackets, every_method

FOLDER = Path(__file__).parent / "faults"
OPTIMA = {
    "cvar-false-bound.json": 565.825,
    "cvar-called-infeasible.json": 1069.1325,
    "cvar-bound-passes-plan.json": 671.30925,
    "penalties-set-the-unit.json": 250,
    "small-entry-dropped.json": 3.5e9,
    "units-called-infeasible.json": 684.26615,
    "units-fail-verification.json": 317.77652,
    "unused-penalties-no-plan.json": 339.70152,
    "limit-of-1e9": 130,
    "ptdf-round-off.json": 16635.87186,
    "ptdf-1e-7.json": 15693.7224,
    "polar-night.nc": 21000,
    "round-off-called-infeasible.json": -584.52779,
}
every_fault = pytest.mark.parametrize(("name", "optimum"), OPTIMA.items(), ids=OPTIMA)
pytestmark = pytest.mark.usefixtures("decomposed")


@every_method
@every_fault
def test_each_method_finds_the_optimum_under_a_valid_bound(method, name, optimum):
    result = mh.solve(mh.load(FOLDER / name), method(gap=1e-4, n_jobs=1))
    assert_brackets(result, optimum)
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.status == "solved" or method in (mh.Nested, mh.Lagrangean)


@pytest.mark.parametrize(("solver", "program"), [("glpk", "glpsol"), ("cbc", "cbc")])
@pytest.mark.parametrize("name", ["cvar-false-bound.json", "small-entry-dropped.json", "limit-of-1e9"])
def test_other_solvers_get_the_same_checks(solver, program, name):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    result = mh.solve(mh.load(FOLDER / name), mh.Full(solver=solver, gap=1e-4))
    assert_brackets(result, OPTIMA[name])
    assert result.status == "solved"


@every_method
@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_capacity_in_a_rules_cost_is_scaled_with_the_rest(method, unit):
    def operate(m, data, capacity):
        m.make, m.buy = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        m.demand = pyo.Constraint(expr=m.make + m.buy == data["demand"])
        m.limit = pyo.Constraint(expr=m.make <= capacity["e"])
        return unit * (2 * m.make + 9 * m.buy + capacity["e"])

    plant = mh.Element("e", "continuous", 100, values={"cost": 2 * unit})
    problem = mh.Problem(
        mh.tree_from_branching([]), [plant], mh.Scenarios({"demand": [4, 6, 8, 10]}), operate
    )
    result = mh.solve(problem, method(gap=1e-6))
    assert result.objective / unit == pytest.approx(41.5)
    assert result.bound / unit <= 41.5 + 1e-6


def test_a_false_bound_in_a_checkpoint_of_format_1_is_proved_anew(tmp_path):
    problem, path = mh.load(FOLDER / "penalties-set-the-unit.json"), tmp_path / "checkpoint.npz"
    shutil.copy(FOLDER.parents[1] / "stored" / "checkpoint-1-false-bound.npz", path)
    with pytest.warns(mh.MatheurWarning, match="its bound is proved anew"):
        kept = mh.solve(problem, mh.FixAndLazy(time_limit=0), checkpoint=path, resume=True)
    assert (kept.objective, kept.bound) == (pytest.approx(900), None)
    assert_brackets(mh.solve(problem, checkpoint=path, resume=True), 250)


def test_a_bound_that_round_off_made_false_in_a_checkpoint_is_proved_anew(tmp_path):
    problem, path = mh.load(FOLDER / "ptdf-round-off.json"), tmp_path / "checkpoint.npz"
    shutil.copy(FOLDER.parents[1] / "stored" / "checkpoint-2-false-bound.npz", path)
    with pytest.warns(mh.MatheurWarning, match="its bound is proved anew"):
        kept = mh.solve(problem, mh.FixAndLazy(time_limit=0), checkpoint=path, resume=True)
    assert (kept.objective, kept.bound) == (pytest.approx(18348, abs=1), None)
    assert_brackets(mh.solve(problem, checkpoint=path, resume=True), OPTIMA["ptdf-round-off.json"])


def test_a_bound_that_a_trace_beside_a_closed_arc_made_false_in_a_checkpoint_is_proved_anew(tmp_path):
    problem, path = mh.load(FOLDER / "closed-arcs.json"), tmp_path / "checkpoint.npz"
    shutil.copy(FOLDER.parents[1] / "stored" / "checkpoint-2-closed-arcs.npz", path)
    with pytest.warns(mh.MatheurWarning, match="its bound is proved anew"):
        kept = mh.solve(problem, mh.FixAndLazy(time_limit=0), checkpoint=path, resume=True)
    assert (kept.objective is not None, kept.bound) == (True, None)
    result = mh.solve(problem, checkpoint=path, resume=True)
    assert_brackets(result, -278.5)
    again = mh.solve(problem, mh.FixAndLazy(time_limit=0), checkpoint=path, resume=True)
    assert again.bound == pytest.approx(result.bound)


@pytest.mark.parametrize(("true_cost", "is_done"), [(101.0, False), (300.0, True)])
def test_a_search_under_a_ceiling_ends_once_its_plan_is_seen_to_pay_the_penalty(true_cost, is_done):
    def plan(cost):
        return Plan(cost, np.empty(0), {})

    relaxed = RelaxedRun.of(Run(0.01, verifier=lambda _: plan(true_cost)))
    relaxed.offer(plan(100.0))
    relaxed.prove(50.0)
    assert not relaxed.done
    relaxed.prove(95.0)
    assert relaxed.done == is_done

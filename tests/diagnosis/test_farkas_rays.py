"""A long infeasible problem is refuted without a long search, and the proof names its limits."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import matheur as mh
from matheur.diagnosis import farkas_rays
from matheur.engine.farkas import farkas_ray
from matheur.program.assemble import assemble
from matheur.program.compile import compile_problem
from matheur.runtime.deadline import Deadline
from tests.benders.years import year
from tests.small import every_method


class NeverCalled(mh.Full):
    def search(self, program, run):
        raise AssertionError("a search was started")


@pytest.fixture(scope="module")
def capped():
    pytest.importorskip("pypsa")
    return mh.load(Path(__file__).parent / "networks" / "cap-cannot-be-met.nc")


@every_method
def test_a_cap_that_cannot_be_met_is_named(capped, method):
    result = mh.solve(capped, method(n_jobs=1))
    assert result.status == "infeasible"
    assert "GlobalConstraint co2" in result.reason and "'Generator b0 wind' at most 600" in result.reason
    assert "gas' at most" not in result.reason  # it has no limit but ours
    assert method is mh.Full or all(row.step != "evaluate" for row in result.iterations)


def test_an_hour_above_all_capacity_needs_no_search():
    demand = np.where(np.arange(1500) == 700, 13.0, 5.0)
    plants = [mh.Activity("coal", upper=8), mh.Activity("gas", upper=4)]
    balance = mh.OperationalConstraint(
        activities={"coal": 1, "gas": 1}, sense="==", rhs="demand", name="balance"
    )
    problem = mh.Problem(
        mh.Tree([mh.Node("now")], [1500], graph_stages=1),
        [mh.Element("spare", "continuous", 1, values={"cost": 1})],
        mh.Scenarios({"demand": demand[None]}, periods=1500),
        mh.Operation(plants, [balance]),
    )
    reason = mh.solve(problem, NeverCalled()).reason
    assert "period 701: operational constraint 'balance' cannot hold" in reason
    assert "'coal'" in reason and "'gas'" in reason


def test_the_european_year_is_refuted_by_one_hour(shared):
    pytest.importorskip("pypsa")
    result = mh.solve(mh.load(shared / "data" / "pypsa" / "eur-4x8760.nc"), NeverCalled())
    assert result.status == "infeasible"
    assert "2013-01-17 17:00: operational constraint 'Bus FR0 0: balance'" in result.reason


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize(("most", "is_refuted"), [(1.0, True), (400.0, False)])
def test_duals_refute_only_what_is_infeasible(monkeypatch, ring, most, is_refuted):
    monkeypatch.setattr(farkas_rays, "LONG", 0)
    problem = year(1, ring=ring, scenarios=2, shed=False)
    program = compile_problem(problem.replace(elements=[replace(e, capacity=most) for e in problem.elements]))
    assert (farkas_rays.diverging_duals(program, Deadline()) is not None) == is_refuted


def test_no_duals_refute_a_feasible_model():
    model, random = assemble(compile_problem(year(1, 6))), np.random.default_rng(0)
    for _ in range(20):
        duals = random.normal(size=len(model.rows)) * 10.0 ** random.integers(-8, 1, len(model.rows))
        assert farkas_ray(model, duals) is None

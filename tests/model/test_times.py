"""Messages name the date and hour that a problem's metadata gives."""

from dataclasses import replace

import pandas as pd
import pytest

import matheur as mh
from matheur.model.times import as_runs, time_of
from tests.small import row

EXACT = mh.Full(n_jobs=1)
HOURS = pd.date_range("2019-01-09 17:00", periods=3, freq="h")


def dated(times, periods=3):
    """Demand is too high in the second period."""
    make = mh.Activity("make", requires={"plant": 1})
    return mh.Problem(
        mh.Tree([mh.Node("now", scenarios="all")], [periods], graph_stages=1),
        [mh.Element("plant", "continuous", 5, values={"cost": 1})],
        {"all": mh.Scenarios({"demand": [[1, 7, *[1] * (periods - 2)]]}, periods=periods)},
        mh.Operation([make], [row("==", "demand", activities={"make": 1}, name="balance")]),
        metadata={"times": times},
    )


@pytest.mark.parametrize(
    "times",
    [
        HOURS,
        pd.date_range("2019-01-01", periods=12, freq="MS"),
        HOURS.append(HOURS + pd.Timedelta(days=9)).append(pd.DatetimeIndex(["2020-02-29 23:30"])),
    ],
)
def test_runs_hold_any_times(times):
    problem = dated({"sets": {"all": {"": as_runs(times)}}}, len(times))
    assert [time_of(problem, 0, 0, k) for k in range(len(times))] == list(times.strftime("%Y-%m-%d %H:%M"))


def test_diagnoses_evaluations_and_violations_name_the_hour():
    problem = dated({"sets": {"all": {"": as_runs(HOURS)}}})
    reason = mh.solve(problem, EXACT).reason
    assert "2019-01-09 18:00" in reason and "period" not in reason
    assert mh.evaluate(problem, {"now": {"plant": 5}}, EXACT).violations["time"].tolist() == [
        "2019-01-09 18:00"
    ]
    roomy = problem.replace(elements=[replace(problem.elements[0], capacity=9)])
    solution = mh.solve(roomy, EXACT).solution
    (violation,) = mh.verify(roomy, replace(solution, levels=solution.levels - 1)).violations
    assert violation.period == 2 and str(violation).startswith("node 'now', scenario '1', 2019-01-09 18:00: ")


def test_fresh_scenarios_do_not_take_the_old_dates():
    problem = dated({"sets": {"all": {"1": as_runs(HOURS)}}})
    fresh = mh.Scenarios({"demand": [[9, 1, 1]]}, periods=3)
    violations = mh.evaluate(problem, {"now": {"plant": 5}}, EXACT, scenarios={"all": fresh}).violations
    assert violations["period"].tolist() == [1] and "time" not in violations


@pytest.mark.parametrize("times", [7, {"sets": {"all": {"": 7}}}, {"sets": {"all": {"": [["noon", 1, 9]]}}}])
def test_times_of_the_users_own_are_passed_over(times):
    assert time_of(dated(times), 0, 0, 1) is None

"""Scenarios from data frames: probabilities, labels and the order of periods."""

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from tests.model.well import FULL, WEATHER, chains, refuses, state, warns

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")


def test_a_probability_column_gives_the_probabilities():
    table = WEATHER.assign(probability=[0.9, 0.1])
    assert mh.solve(state(scenarios=table), FULL).objective == pytest.approx(19)
    chained = mh.Scenarios(chains([1, 2], probability=[0.9, 0.9, 0.1, np.nan]))
    assert (chained.parameters, chained.probabilities.tolist()) == (("demand",), [0.9, 0.1])
    with refuses("gives the probabilities again"):
        mh.Scenarios(table, [0.5, 0.5])
    with refuses("scenario 'dry'.*varies"):
        mh.Scenarios(chains([1, 2], probability=[0.9, 0.9, 0.1, 0.2]))


def test_elsewhere_probability_is_a_parameter(tmp_path):
    scenarios = mh.Scenarios({"demand": [1, 2], "probability": [3, 4]})
    mh.write_problem(state(scenarios=scenarios), tmp_path / "p.json")
    assert mh.read_problem(tmp_path / "p.json").scenarios["all"].to_frame().equals(scenarios.to_frame())
    series = pd.DataFrame({"probability": [1, 2, 3, 4]})
    assert mh.cut_series(series, 2, into="periods").parameters == ("probability",)


def test_periods_that_sorting_moves():
    with warns("11, 12, 1 and are sorted to 1, 11, 12"):
        assert mh.Scenarios(chains([11, 12, 1])).values[0, :, 0].tolist() == [2, 0, 1]
    assert mh.Scenarios(chains(["Nov", "Dec", "Jan"])).values[0, :, 0].tolist() == [0, 1, 2]


def test_probabilities_by_label():
    assert mh.Scenarios(WEATHER, {"dry": 0.1, "wet": 0.9}).probabilities.tolist() == [0.9, 0.1]


@pytest.mark.parametrize(
    ("scenarios", "graph_stages", "remedy"),
    [(chains([1, 2, 3]), 0, "set graph_stages=3"), (WEATHER, 3, r"by \(scenario, period\)")],
)
def test_a_misfit_of_periods_is_said_once(scenarios, graph_stages, remedy):
    with refuses(remedy) as caught:
        state(scenarios=scenarios, tree=mh.tree_from_branching([2, 2], 3, graph_stages=graph_stages))
    assert len(caught.value.messages) == 1

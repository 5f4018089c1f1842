"""Scenarios for an existing problem, from one table."""

import pytest

import matheur as mh
from matheur.formats.scenario_table import read_scenarios
from tests.model.well import chains, refuses, state

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")


def test_a_table_of_scenarios_keeps_indexed_names(tmp_path):
    table = chains([1, 2], **{"load[N]": 1.0, "load[S]": 2.0})
    problem = state(scenarios=table, tree=mh.tree_from_branching([], 2, graph_stages=1))
    table.to_csv(tmp_path / "fresh.csv")
    assert read_scenarios(tmp_path / "fresh.csv", problem).to_frame().equals(table.astype(float))
    table.drop(columns="load[S]").to_csv(tmp_path / "fresh.csv")
    with refuses(r"'load\[S\]' is missing"):
        read_scenarios(tmp_path / "fresh.csv", problem)

"""A result's tables and summary."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import matheur as mh
from matheur.model.solution import Solution
from matheur.runtime.progress import Iteration
from tests.model.everything import everything


@pytest.fixture
def result():
    """Two leaves of 0.9 and 0.1 with two scenarios each. The paths are worth 6 + 10 and 6 + 3 + 30."""
    tree = mh.Tree(
        [mh.Node("root"), mh.Node("a", "root", 0.9), mh.Node("b", "root", 0.1)], [2, 1], graph_stages=1
    )
    tree = replace(tree, nodes=[replace(n, scenarios="leaf" if n.parent else "root") for n in tree.nodes])
    problem = mh.Problem(
        tree,
        [mh.Element("plant", "binary", 50, units=3, values={"cost": 3})],
        {"root": mh.Scenarios(periods=2), "leaf": mh.Scenarios(None, [0.5, 0.5], labels=["dry", 7])},
        mh.Operation([mh.Activity("spend", values={"cost": 1})]),
        risk=[
            mh.TSD("cost", stage=2, threshold=29, max_surplus=12, max_expected_surplus=2, max_probability=0.1)
        ],
    )
    operation = [np.zeros((1, 2, 1)), np.array([[[0.0]], [[20]]]), np.array([[[20.0]], [[40]]])]
    return mh.Result(
        problem=problem,
        method="on paper",
        settings={},
        status="stopped",
        objective=18.3,
        bound=9.15,
        seconds=2,
        solution=Solution(np.array([[2.0], [2], [3]]), np.empty((3, 0)), operation),
        iterations=[Iteration(1, 0.5, "start", None, 9.15, None)],
        cluster_labels={"b": np.array([1, 0])},
        reason="time limit",
    )


def test_plan_and_builds(result):
    assert result.plan.to_dict() == {"plant": {"root": 2, "a": 2, "b": 3}}
    assert result.builds[["node", "increase", "capacity", "start", "in_service"]].to_numpy().tolist() == [
        ["root", 2, 100, 1, 1],
        ["b", 1, 50, 3, 3],
    ]


def test_changing_a_table_does_not_change_the_result(result):
    plan = result.plan
    plan.iloc[0, 0] = 99
    assert result.plan.iloc[0, 0] == result.solution.levels[0, 0] == 2


def test_costs(result):
    expected = result.costs.set_index(["part", "node"])["expected"]
    assert expected["investment"].to_dict() == pytest.approx({"root": 6, "a": 0, "b": 0.3})
    assert expected["operation"].to_dict() == pytest.approx({"root": 0, "a": 9, "b": 3})


def test_risk_figures(result):
    figures = result.risk_at(0.8).set_index(["over", "stage"])[["mean", "deviation", "worst", "VaR", "CVaR"]]
    assert figures.loc["paths", 2].tolist() == pytest.approx([18.3, 6.9, 39, 16, 27.5])
    assert figures.loc["scenarios", 2].tolist() == pytest.approx([12, 136**0.5, 40, 20, 25])
    assert result.risk["CVaR"].tolist() == pytest.approx([6, 39, 0, 40])


def test_the_bad_tail_of_a_maximised_function_is_the_low_one(result):
    mirror = result.problem.replace(
        elements=[replace(result.problem.elements[0], values={"cost": -3})],
        operation=mh.Operation([mh.Activity("spend", values={"cost": -1})]),
        risk=[],
        sense="maximize",
    )
    columns = ["mean", "worst", "VaR", "CVaR"]
    mirrored = replace(result, problem=mirror, objective=-18.3).risk_at(0.8)
    np.testing.assert_allclose(mirrored[columns], -result.risk_at(0.8)[columns])


def test_profiles_stand_beside_their_limits(result):
    assert result.profiles[["figure", "value", "limit", "met"]].to_numpy().tolist() == [
        ["probability", 0.1, 0.1, True],
        ["expected surplus", 1, 2, True],
        ["largest surplus", 10, 12, True],
    ]


def test_clusters_and_history(result):
    assert result.clusters.to_numpy().tolist() == [["b", "dry", 0.5, 1], ["b", "7", 0.5, 0]]
    assert result.history.loc[0, "bound"] == 9.15
    assert np.isnan(result.history.loc[0, "objective"])


def test_operation_by_node_and_scenario(result):
    assert result.operation("b")["spend"].to_dict() == {("dry", 3): 20, ("7", 3): 40}
    assert result.operation("b", 7)["spend"].to_dict() == {3: 40}
    with pytest.raises(mh.InputError, match="unknown node 'rot'; did you mean 'root'"):
        result.operation("rot")
    with pytest.raises(mh.InputError, match="unknown scenario 'wet'"):
        result.operation("a", "wet")


def test_summary_and_repr(result):
    assert repr(result) == "Result(stopped, objective=18.3, bound=9.15, gap=50.00%, 2.0 s)"
    lines = [" ".join(line.split()) for line in result.summary().splitlines()]
    assert {"Gap 50%", "Reason time limit", "plant 0 to 50", "cost 6.3 12 18.3"} <= set(lines)


def test_names_stay_text_on_pages_and_terminals():
    problem = everything()
    result = mh.solve(problem.replace(name=problem.name + "\x1b[2J"), mh.Full(n_jobs=1))
    page = replace(result, reason="<script>")._repr_html_()
    assert "&lt;b&gt;farm" in page
    assert not any(tag in page for tag in ("<b>farm", "<i>", "<script>"))
    assert "\x1b" not in result.summary()


def test_a_result_without_a_plan_says_why(result):
    empty = replace(result, status="infeasible", objective=None, bound=None, solution=None, reason="No road.")
    for table in ("plan", "builds", "variables", "costs", "risk", "profiles"):
        with pytest.raises(mh.InputError, match=r"no plan: its status is 'infeasible'\. No road"):
            getattr(empty, table)
    assert "No road." in empty.summary()
    assert "No road." in empty._repr_html_()


def test_tables_of_a_result_that_does_not_verify_come_with_a_warning(result):
    with pytest.warns(mh.MatheurWarning, match="fails verification"):
        assert replace(result, objective=17).costs["expected"].sum() == pytest.approx(18.3)


@pytest.mark.parametrize("name", ["everything", "27-everything", "31-window-sharedsets-unordered", "empty"])
def test_the_cost_table_sums_to_the_objective(name):
    built = {"everything": everything(), "empty": mh.Problem(mh.Tree([mh.Node("only")], [1]))}
    problem = built.get(name) or mh.read_problem(Path(__file__).parents[1] / "conformance" / f"{name}.json")
    result = mh.solve(problem, mh.Full(gap=1e-7, n_jobs=1))
    assert result.costs.groupby("function")["expected"].sum()[problem.objective] == pytest.approx(
        result.bound
    )
    assert result.summary()

"""Physical amounts are shown as they occur, whatever the discounting."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import matheur as mh
from matheur.presentation.labels import stage_name

COAL = Path(__file__).parent / "cases" / "discounted-emissions"
EXACT = mh.Full(gap=1e-9, n_jobs=1)


def quarry(discounting, graph_stages, rate=0.25):
    """Dust comes of building, keeping, salvaging and running a pit. The plan is the same at any rate."""
    tree = mh.tree_from_branching(
        [2],
        periods=[2, 3],
        graph_stages=graph_stages,
        growth={"size": [1, 2]},
        discount=mh.discount_factors(rate, 5),
        discounting=discounting,
    )
    parts = {key: {"dust": (k, "size")} for k, key in enumerate(("fixed_charge", "upkeep", "salvage"), 2)}
    pit = mh.Element("pit", "continuous", 50, values={"cost": 1, "dust": 7}, lifetime=9, **parts)
    dig = mh.Activity("dig", lower=("need", "size"), requires={"pit": 1}, values={"cost": 1, "dust": 3})
    sets = {
        str(k): mh.Scenarios({"need": np.array([[1.0], [3.0]]) + np.arange(k)}, [0.75, 0.25], periods=k)
        for k in (1, 2, 3)
    }
    lengths = [str(len(tree.operational_periods(stage))) for stage in tree.stage]
    tree = replace(tree, nodes=[replace(n, scenarios=k) for n, k in zip(tree.nodes, lengths, strict=True)])
    used = {k: sets[k] for k in lengths}
    return mh.Problem(tree, [pit], used, mh.Operation([dig]), metadata={"quantities": ["dust"]})


def test_thirty_years_of_coal_emit_thirty_times_a_year():
    result = mh.solve(mh.load(COAL), EXACT)
    assert result.totals.loc["emissions"].tolist() == [pytest.approx(26.28e6), "t", False]
    assert result.totals.loc["cost"].tolist() == [pytest.approx(result.objective), "", True]
    assert result.costs.groupby("function")["expected"].sum()["emissions"] == pytest.approx(14.14e6, 1e-3)


@pytest.mark.parametrize("discounting", ["node", "period"])
@pytest.mark.parametrize("graph_stages", [0, 1, 2])
def test_totals_are_those_of_the_same_plan_without_discounting(
    discounting, graph_stages, tmp_path, monkeypatch
):
    problem = quarry(discounting, graph_stages)
    result = mh.solve(problem, EXACT)
    plain = mh.verify(quarry(discounting, graph_stages, 0), result.solution).outcomes
    assert plain.by_node[:, 1].any(axis=0).all()
    whole = mh.read_result(result.save(tmp_path / "whole"), problem)
    monkeypatch.setenv("MATHEUR_MAX_SAVED_OPERATION", "1")
    lean = mh.read_result(result.save(tmp_path / "lean"), problem)
    assert lean.solution.operation is None
    for each in (result, whole, lean):
        shown = each._totals().outcomes
        np.testing.assert_allclose(shown.by_node[:, 1], plain.by_node[:, 1])
        np.testing.assert_allclose(np.vstack(shown.by_scenario)[:, 1], np.vstack(plain.by_scenario)[:, 1])
        assert each.totals["expected"].tolist() == pytest.approx(
            [result.objective, problem.tree.weight @ plain.by_node[:, 1].sum(axis=1)]
        )


@pytest.mark.parametrize(
    ("discounting", "graph_stages", "known"), [("node", 2, True), ("period", 0, True), ("period", 1, False)]
)
def test_outcomes_saved_as_discounted_sums_alone_are_restated_or_called_discounted(
    discounting, graph_stages, known, tmp_path
):
    problem = quarry(discounting, graph_stages)
    result = mh.solve(problem, EXACT)
    earlier = replace(
        result,
        solution=replace(result.solution, operation=None),
        outcomes=replace(result.outcomes, plain_by_scenario=None),
    )
    dust = mh.read_result(earlier.save(tmp_path), problem).totals.loc["dust"]
    discounted = result.costs.groupby("function")["expected"].sum()["dust"]
    assert dust["discounted"] == (not known)
    assert dust["expected"] == pytest.approx(result.totals.at["dust", "expected"] if known else discounted)


@pytest.mark.parametrize(
    ("metadata", "names"),
    [
        ({}, ["stage 1", "stage 2", "stages 1-2"]),
        ({"first_year": "soon"}, ["stage 1", "stage 2", "stages 1-2"]),
        ({"first_year": 2030}, ["2030", "2031-2034", "2030-2034"]),
        ({"first_year": 2030, "years_per_period": 5}, ["2030-2034", "2035-2054", "2030-2054"]),
        ({"stage_years": [2030, 2040, 2045]}, ["2030-2039", "2040-2044", "2030-2044"]),
        (
            {"first_year": 2030, "years_per_period": 0.25},
            ["stage 1 (2030)", "stage 2 (2030-2031)", "stages 1-2 (2030-2031)"],
        ),
    ],
)
def test_stages_are_named_by_their_years(metadata, names):
    problem = mh.Problem(mh.tree_from_branching([1], periods=[1, 4]), metadata=metadata)
    assert [stage_name(problem, 1), stage_name(problem, 2), stage_name(problem, 1, 2)] == names

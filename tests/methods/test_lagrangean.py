from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from matheur.methods.lagrangean.ascent import Ascent
from matheur.methods.lagrangean.clusters import split
from matheur.methods.subtrees.submodel import solve_submodel
from matheur.methods.subtrees.whole import WholeTree
from matheur.program.compile import compile_problem
from matheur.runtime.run import Run
from tests.checkpoints import state_alone
from tests.methods.optima import FEASIBLE, OPTIMA, assert_within, conformance, use_cuts

pytestmark = pytest.mark.usefixtures("decomposed")


def solve(name, *, checkpoint=None, resume=False, start=None, **settings):
    method = mh.Lagrangean(n_jobs=1, **settings)
    return mh.solve(conformance(name), method, checkpoint=checkpoint, resume=resume, start=start)


@pytest.mark.parametrize("name", OPTIMA)
def test_conformance(name):
    result = solve(name)
    if name in FEASIBLE:
        assert_within(result, FEASIBLE[name], 0.05)
    else:
        assert result.status == "infeasible"


@pytest.mark.parametrize("name", ["04-graph", "10-noshortage", "25-tsd-ecsd", "27-everything"])
def test_operation_through_cuts(name, monkeypatch):
    use_cuts(monkeypatch)
    assert_within(solve(name), FEASIBLE[name], 0.05)


@pytest.mark.parametrize("name", ["04-graph", "18-tsd-integer"])
def test_a_later_break_stage(name):
    assert_within(solve(name, break_stage=2), FEASIBLE[name], 0.1)


def lagrangean_of(name, break_stage):
    program = compile_problem(conformance(name))
    tree = WholeTree(program, Run(0.01), program.model.width)
    relaxed = tree.relax()
    return tree, relaxed, split(tree, relaxed, break_stage)


@pytest.mark.parametrize("break_stage", [1, 2])
def test_the_first_multipliers_give_the_bound_of_the_lp(break_stage):
    tree, _, dual = lagrangean_of("17-tsd-graph", break_stage)
    models = [replace(c, limits=c.limits[np.arange(0)]).model(tree, dual.start) for c in dual.clusters]
    bounds = [solve_submodel(model.relaxed(), tree.submodel_options(0, 1)).bound for model in models]
    assert sum(bounds) + dual.constant @ [1, *dual.start] == pytest.approx(tree.run.bound)


@pytest.mark.parametrize("break_stage", [1, 2])
def test_copies_that_agree_pay_nothing(break_stage):
    tree, relaxed, dual = lagrangean_of("17-tsd-graph", break_stage)
    total = dual.constant + sum(cluster.piece(relaxed.values[cluster.columns]) for cluster in dual.clusters)
    assert total[0] == pytest.approx(tree.model.value(relaxed.values))
    assert total[1 + dual.spanning :] == pytest.approx(0, abs=1e-7)


def test_each_cluster_keeps_its_own_part_of_the_risk_rows():
    tree, relaxed, dual = lagrangean_of("18-tsd-integer", 1)
    rows = relaxed.rows[relaxed.row_node < 0]
    assert len(rows) == 2
    for cluster in dual.clusters:
        values = np.where(np.isin(tree.column_node, cluster.nodes), 1000.0, 0.0)
        assert cluster.limits.violation(values[cluster.columns]) == pytest.approx(rows.violation(values))
        assert rows.violation(values).all()


def test_a_duality_gap_is_reported_as_it_is():
    result = solve("31-window-sharedsets-unordered", gap=0)
    assert_within(result, FEASIBLE["31-window-sharedsets-unordered"], 0.01)
    assert result.status == "stopped"
    assert "duality gap" in result.reason


def test_fix_and_lazy_goes_on_from_its_bound(tmp_path):
    path, name = tmp_path / "search.npz", "14-tsd"
    first = solve(name, checkpoint=path)
    gap = min(0.005, first.gap / 2)  # so that something is left to prove
    resumed = mh.solve(conformance(name), mh.FixAndLazy(gap=gap, n_jobs=1), checkpoint=path, resume=True)
    assert resumed.history["bound"].iloc[0] >= first.bound > first.history["bound"].iloc[0]
    assert_within(resumed, FEASIBLE[name], gap)


def test_it_resumes_from_its_multipliers(tmp_path, monkeypatch):
    path, name = tmp_path / "search.npz", "20-ecsd"
    solve(name, gap=0.001, checkpoint=path)
    # Any multipliers give a bound, and a fresh search would not start from just these.
    saved = state_alone(path, lambda key, array: 0.999 * array if key.endswith("multipliers") else array)
    (multipliers,) = [array for key, array in saved.items() if key.endswith("multipliers")]
    trials, solve_clusters = [], Ascent._solve_clusters

    def watched(self, dual, level, number):
        trials.append(level.trial.copy())
        return solve_clusters(self, dual, level, number)

    monkeypatch.setattr(Ascent, "_solve_clusters", watched)
    resumed = solve(name, gap=1e-4, checkpoint=path, resume=True)
    assert multipliers.any() and trials[0] == pytest.approx(multipliers)
    assert_within(resumed, FEASIBLE[name], 1e-4)


def test_a_start_is_tried_first():
    best = mh.solve(conformance("09-randommatrix"), mh.Full(gap=0, n_jobs=1))
    assert solve("09-randommatrix", gap=0.5, start=best).objective == pytest.approx(best.objective)


@pytest.mark.parametrize(
    ("stage", "message"), [(0, "at least 1"), (1.5, "whole"), ("1", "number"), (3, "between 1 and 2")]
)
def test_a_bad_break_stage(stage, message):
    with pytest.raises(mh.InputError, match=f"break_stage.*{message}"):
        solve("01-plain", break_stage=stage)

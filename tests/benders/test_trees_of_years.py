"""The interior-point method on a tree of long chains: in workers, with little memory, and without slivers."""

import os
import signal
from dataclasses import replace

import joblib
import numpy as np
import psutil
import pytest

import matheur as mh
from matheur.benders.pieces import central_path, estimates, node_lp, search
from matheur.interior_point import banded
from matheur.program.compile import compile_problem
from matheur.program.structure import Structure
from matheur.runtime import residents
from tests.benders.by_pieces import SHORT, ByPieces
from tests.benders.grids import grid
from tests.benders.test_pieces import assert_brackets, exact
from tests.benders.years import year


def tree(seed=1, **keys):
    return year(seed, 24, **{"ring": True, "nodes": 4, "scenarios": 2, **keys})


def figures(result):
    return result.status, result.objective, result.bound, result.solution.levels.tobytes()


@pytest.fixture
def hosted(monkeypatch):
    """Have workers hold even the smallest LPs. Gives the process of each LP that they have made."""
    make, processes = residents.Residents.__init__, []

    def record(self, workers, deadline, factory, recipes, work):
        make(self, workers, deadline, factory, recipes, work)
        processes.extend(self.call(lambda _: os.getpid(), [()] * len(recipes)))

    monkeypatch.setattr(residents, "WORTH_HOSTING", 0)
    monkeypatch.setattr(residents.Residents, "__init__", record)
    return processes


def test_workers_hold_the_lps_and_change_no_digit(hosted):
    alone = mh.solve(tree(), ByPieces(gap=1e-3))
    assert set(hosted) == {os.getpid()}
    hosted.clear()
    with joblib.parallel_config("loky"):
        together = mh.solve(tree(), ByPieces(gap=1e-3, n_jobs=2))
    assert len(set(hosted) - {os.getpid()}) == 2 and not any(map(psutil.pid_exists, hosted))
    assert figures(together) == figures(alone) and alone.status == "solved"
    assert_brackets(together, exact(tree()))


def test_the_method_starts_again_when_a_worker_is_lost(hosted, monkeypatch):
    bound, killed = central_path.CentralPath._bound, []

    def kill_one(*arguments):
        if not killed:
            killed.append(os.kill(hosted[0], signal.SIGTERM))
        return bound(*arguments)

    monkeypatch.setattr(central_path.CentralPath, "_bound", kill_one)
    with joblib.parallel_config("loky"), pytest.warns(mh.MatheurWarning, match="a worker was lost"):
        result = mh.solve(tree(), mh.FixAndLazy(strategy="interior-point", n_jobs=2))
    assert result.status == "solved"
    assert_brackets(result, exact(tree()))


def test_nodes_share_their_matrices(monkeypatch):
    build, built = node_lp.BorderedForm, []
    monkeypatch.setattr(node_lp, "BorderedForm", lambda *given: built.append(1) or build(*given))
    assert mh.solve(tree(), ByPieces()).status == "solved"
    assert len(built) == 1


def test_with_little_memory_it_factors_again_to_the_same_result(monkeypatch):
    program = compile_problem(problem := tree())
    needs, factor, factored = estimates.needs_of(program, Structure(program).chains), banded.factor_band, []
    monkeypatch.setattr(banded, "factor_band", lambda band: factored.append(1) or factor(band))
    ample, once = mh.solve(problem, ByPieces()), len(factored)
    sparing = mh.solve(problem, ByPieces(pieces=replace(SHORT, memory=needs.least_memory)))
    assert figures(sparing) == figures(ample)
    assert len(factored) > 4 * once


@pytest.mark.parametrize("ugly", [False, True])
def test_a_plan_holds_no_slivers_and_needs_no_pieces(monkeypatch, ugly):
    monkeypatch.setattr(search, "cut_block", lambda *_: pytest.fail("the chain was cut"))
    problem = tree(3, ugly=ugly)
    dear = [
        replace(e, values={"cost": (50, e.values["cost"])}) if e.name == "atom" else e
        for e in problem.elements
    ]
    result = mh.solve(problem.replace(elements=dear), ByPieces())
    assert result.status == "solved" and "operate" not in set(result.history.step)
    assert (result.plan["atom"] == 0).all()
    builds = (result.plan.iloc[1:] - result.plan.iloc[0]).to_numpy() / result.plan.to_numpy().max()
    assert not ((builds > 1e-12) & (builds < 1e-4)).any()
    shed = result.operation("root").filter(like="shed").to_numpy()
    assert not ((shed > 0) & (shed < 1e-5)).any()


def test_its_operation_is_the_best_for_its_plan():
    result = mh.solve(problem := tree(4), ByPieces(gap=0.05))
    assert "operate" not in set(result.history.step)
    given = mh.evaluate(problem, result.plan, method=mh.Full(gap=1e-9)).result
    assert result.objective == pytest.approx(given.objective, rel=1e-6)


def test_a_large_tree_gets_a_plan_from_its_corners_before_it_is_built(monkeypatch):
    build, sizes = central_path.WholeLP, []

    def stop_at_the_whole_tree(program, chains, workers, deadline, settings):
        sizes.append(len(program.operations))
        if len(sizes) > 1:
            deadline.cancel()
        return build(program, chains, workers, deadline, settings)

    monkeypatch.setattr(central_path, "WORTH_INTERPOLATING", 0)
    monkeypatch.setattr(central_path, "WholeLP", stop_at_the_whole_tree)
    result = mh.solve(problem := tree(nodes=8), ByPieces())
    assert (sizes, result.status, result.bound) == ([2, 8], "stopped", None)
    assert result.history.step[0] == "interior" and mh.verify(problem, result)
    assert np.less(result.objective, 2 * exact(problem).objective)


def test_without_processes_the_lps_stay_here(hosted, monkeypatch):
    def refuse(*_, **__):
        raise OSError("no room for a semaphore")

    monkeypatch.setattr(residents.ProcessPoolExecutor, "submit", refuse)
    with joblib.parallel_config("loky"):
        assert mh.solve(tree(), ByPieces(n_jobs=2)).status == "solved"
    assert set(hosted) == {os.getpid()}


def test_no_bound_rests_on_the_mip_solver(monkeypatch):
    solve = search.solve_lifted
    monkeypatch.setattr(
        search, "solve_lifted", lambda *given, **more: replace(solve(*given, **more), bound=1e12)
    )
    problem = grid(4, 4, lumps=True, ugly=True)
    result = mh.solve(problem, ByPieces(gap=1e-5))
    assert "bound" in set(result.history.step)
    assert_brackets(result, exact(problem))


def test_the_needs_of_a_long_tree_are_estimated(monkeypatch):
    program = compile_problem(year(0, 1000, nodes=4))
    needs = estimates.needs_of(program, Structure(program).chains)
    assert needs.sentences()[1:] == ["Up to 4 workers can share both."]
    monkeypatch.setenv("MATHEUR_MAX_FULL_MIP_MEMORY", "100kB")
    assert "use a cluster" in needs.sentences()[-1]

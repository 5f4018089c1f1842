"""The search by pieces, against the full MIP."""

import os
from dataclasses import replace

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import matheur as mh
from matheur.benders.pieces import estimates, iterate_plans, oracle, search, subproblem, whole_lp
from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.trust_region import TrustRegion
from matheur.program.assemble import assemble
from matheur.program.chains import find_chain
from matheur.program.compile import compile_problem
from matheur.program.pieces import cut_block
from matheur.runtime import workers
from matheur.runtime.deadline import Deadline
from matheur.runtime.run import Run
from matheur.runtime.work import metered
from matheur.runtime.workers import Workers
from tests.benders.by_pieces import NO_INTERIOR_POINT, SHORT, ByPieces
from tests.benders.years import year
from tests.checkpoints import assert_holds, restored, state_alone
from tests.numerics.restated import draw, fault

EITHER = pytest.mark.parametrize("settings", [SHORT, NO_INTERIOR_POINT], ids=["interior point", "box steps"])


def assert_brackets(result, best):
    slack = 3e-6 * max(abs(best.objective), best.outcomes.node_terms[:, 0].max(), 1e-3)
    sign = -1 if best.problem.sense == "maximize" else 1
    assert result.bound is None or sign * (result.bound - best.objective) <= slack
    assert result.objective is None or sign * (best.objective - result.objective) <= slack


def exact(problem):
    return mh.solve(problem, mh.Full(gap=1e-7, n_jobs=1))


YEARS = [
    {},
    {"ring": True, "cap": True, "ugly": True},
    {"ring": True, "shed": False, "scenarios": 2},
    {"nodes": 3, "scenarios": 2, "cap": True, "steps": 24},
    {"nodes": 3, "lumps": True, "ugly": True, "steps": 24},
]


@EITHER
@pytest.mark.parametrize("seed", range(len(YEARS)))
def test_a_year_in_pieces_is_proved(seed, settings):
    problem = year(seed, **YEARS[seed])
    result = mh.solve(problem, ByPieces(pieces=settings, gap=1e-4 if settings is SHORT else 1e-3))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))


@EITHER
def test_a_limit_on_cost_that_binds_is_kept(settings):
    neutral = year(3, 12, ring=True, nodes=3, scenarios=2)
    dearest = exact(neutral).outcomes.over_paths(neutral, "cost", 2).values.max()
    problem = neutral.replace(risk=[mh.TSD("cost", stage=2, threshold=0.999 * dearest, max_surplus=0)])
    result = mh.solve(problem, ByPieces(pieces=settings, gap=1e-3))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))


@pytest.mark.filterwarnings("ignore::matheur.MatheurWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("MATHEUR_TEST_EXAMPLES", 16))))
def test_no_bound_or_verdict_is_false_whatever_the_numbers(seed):
    class PiecesFirst(mh.FixAndLazy):
        def search(self, program, run):
            ByPieces(pieces=replace(SHORT, piece_steps=0.5, memory=seed % 2 << 30)).search(program, run)
            if not run.done:
                super().search(program, run)

    case = draw(seed)
    result = mh.solve(case.problem, PiecesFirst(gap=1e-3, n_jobs=1))
    assert not fault(case, result, must_prove=True)


def test_pieces_within_the_solvers_tolerance_alone_are_solved_again(monkeypatch):
    class Sloppy(subproblem.WarmSolver):
        def __init__(self, model, options):
            super().__init__(model, {**options, "primal_feasibility_tolerance": 0.05})

    monkeypatch.setattr(subproblem, "WarmSolver", Sloppy)
    problem = year(1, **YEARS[1])
    result = mh.solve(problem, ByPieces(gap=1e-3))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))


def test_pieces_whose_factors_have_drifted_are_solved_from_fresh_ones(monkeypatch):
    class Drifting(subproblem.WarmSolver):
        drift = 1e-4

        def refactor(self):
            self.drift = 0.0
            super().refactor()

        def primal(self):
            return super().primal() * (1 + self.drift)

    monkeypatch.setattr(subproblem, "WarmSolver", Drifting)
    problem = year(1, **YEARS[1])
    result = mh.solve(problem, ByPieces(gap=1e-3))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))


def test_the_search_goes_on_after_a_master_without_its_box_fails_its_check(monkeypatch):
    solve, failed = PieceMaster.solve, []

    def fail_once(self, lower, *given):
        if lower is self.base.lower and not failed:
            failed.append(lower)
            raise mh.SolverError("the LP failed its check")
        return solve(self, lower, *given)

    monkeypatch.setattr(PieceMaster, "solve", fail_once)
    result = mh.solve(year(0), ByPieces(pieces=NO_INTERIOR_POINT, gap=1e-3))
    assert failed
    assert result.status == "solved"
    assert_brackets(result, exact(year(0)))


def test_the_path_goes_on_after_a_refused_plan(monkeypatch):
    refused = []

    def refuse_the_first_good_one(program, run, *plan, **facts):
        before = run.plan
        oracle.offer_plan(program, run, *plan, **facts)
        if run.done and not refused:
            refused.append(run.plan)
            run.plan = before

    monkeypatch.setattr(iterate_plans, "offer_plan", refuse_the_first_good_one)
    monkeypatch.setattr(TrustRegion, "converge", lambda *_: iter(()))
    assert mh.solve(year(0), ByPieces(gap=1e-3)).status == "solved"
    assert refused


def test_a_year_that_cannot_meet_its_load_is_infeasible():
    problem = year(5, 24, shed=False)
    problem = problem.replace(elements=[mh.Element(e.name, "continuous", 0.5) for e in problem.elements])
    assert mh.solve(problem, ByPieces()).status == "infeasible"


def test_a_projected_iterate_meets_its_equations():
    program = compile_problem(year(6, 96, cap=True, ugly=True))
    whole = whole_lp.WholeLP(program, {0: find_chain(program.blocks[0])}, Workers(1), Deadline())
    rough, (lp,), rows = next(whole.iterates(program.model)), whole._lps.local, assemble(program).rows
    lp.states[0].points[rough.number][0][::2] += 1e-5  # only a far longer chain is off by so much of itself

    def violation(iterate):
        values = np.append(whole.values(iterate), lp.columns(iterate.number))
        return rows[rows.lower == rows.upper].violation(values).max()

    assert violation(rough) > 1e-6
    assert violation(whole.method.projected(rough)) < 1e-10


@EITHER
def test_workers_do_not_change_the_result(monkeypatch, settings):
    monkeypatch.setattr(workers, "START_AFTER", 0)
    monkeypatch.setattr(workers, "WORTH_SENDING", 0)
    problem = year(1, nodes=3, steps=24)
    alone = mh.solve(problem, ByPieces(pieces=settings))
    with joblib.parallel_config("loky"):
        together = mh.solve(problem, ByPieces(pieces=settings, n_jobs=2))
    assert (together.objective, together.bound) == (alone.objective, alone.bound)
    assert np.array_equal(together.solution.levels, alone.solution.levels)


def test_a_workers_blas_threads_do_not_change_a_wide_piece():
    block = compile_problem(year(3, 900)).blocks[0]  # OpenBLAS shares out sums of over 10,000 terms
    (piece,) = cut_block(block, find_chain(block), 1).pieces
    found = set()
    for threads in 1, 2, 3:
        with threadpool_limits(threads):
            task = piece, np.zeros(1, dtype=int), np.ones((1, block.links)), [None], 1.0, Deadline()
            ((solution,),) = Workers(1).map(subproblem.solve_piece, [task])
        found.add((solution.cost, solution.cut.tobytes()))
    assert len(found) == 1


@EITHER
@pytest.mark.parametrize("news", ["plan", "bound", "both"])
@pytest.mark.parametrize("after", [0, 12])
def test_others_may_improve_the_run_while_it_is_paused(settings, news, after):
    pauses = []

    class Helped(ByPieces):
        def pause(self, program, run):
            if len(pauses) == after:
                mh.Full(gap=1e-6).search(program, other := Run(1e-6))
                if news != "bound":
                    run.offer(other.plan)
                if news != "plan":
                    run.prove(other.bound)
            pauses.append(run.done)

    problem = year(4, **YEARS[4])
    result = mh.solve(problem, Helped(pieces=settings, gap=1e-3))
    assert len(pauses) > after and sum(pauses) <= 2  # once the gap is proved, it only unwinds
    assert result.status == "solved"
    assert_brackets(result, exact(problem))


def test_the_interior_point_method_needs_a_share_of_the_memory(monkeypatch):
    program = compile_problem(year(0))
    chains = {0: find_chain(program.blocks[0])}
    assert 0 < estimates.interior_point_work(program, chains) < np.inf
    monkeypatch.setenv("MATHEUR_MAX_FULL_MIP_MEMORY", "100kB")
    assert estimates.interior_point_work(program, chains) == np.inf


def test_the_work_of_an_interior_point_solve_is_near_its_estimate():
    program, work = compile_problem(year(0, 1000)), []
    chains = {0: find_chain(program.blocks[0])}
    with metered(work.append):
        whole = whole_lp.WholeLP(program, chains, Workers(1), Deadline())
        assert any(iterate.gap < 1e-4 for iterate in whole.iterates(program.model))
    assert 0.2 < sum(work) / estimates.interior_point_work(program, chains) < 5


def test_a_checkpoint_keeps_the_cuts(monkeypatch, tmp_path):
    problem, path = year(2), tmp_path / "search.npz"
    mh.solve(problem, ByPieces(pieces=NO_INTERIOR_POINT, gap=1e-2), checkpoint=path)
    saved, held = state_alone(path), restored(monkeypatch, PieceMaster)
    resumed = mh.solve(problem, ByPieces(pieces=NO_INTERIOR_POINT, gap=2e-3), checkpoint=path, resume=True)
    assert resumed.status == "solved"
    assert_holds(held, {name: saved[name] for name in saved if name.startswith("pieces/")}, "/slopes")
    assert_brackets(resumed, exact(problem))


def test_a_start_is_the_first_plan():
    problem = year(4)
    start = {"root": {"wind_a": 9.0, "gas": 5.0}}
    result = mh.solve(problem, ByPieces(gap=0.99), start=start)
    assert result.solution.levels[0, [0, 2]] == pytest.approx([9, 5])


@pytest.mark.parametrize("name", ["energy", "supply", "transit"])
def test_the_examples_are_left_to_the_loop(monkeypatch, name):
    monkeypatch.setattr(search.PieceSearch, "steps", lambda *_: pytest.fail("the pieces took over"))
    assert mh.solve(mh.example(name, size="small"), mh.FixAndLazy(gap=0.2, n_jobs=1)).status == "solved"

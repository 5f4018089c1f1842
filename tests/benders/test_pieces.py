"""The tactic for long chains, against the full MIP."""

import os

import joblib
import pytest

import matheur as mh
from matheur.benders.pieces import oracle, search, subproblem, whole_lp
from matheur.benders.pieces.box_step import BoxStep
from matheur.benders.pieces.master import PieceMaster
from matheur.interior_point import banded
from matheur.methods.fix_and_lazy.tactic import Tactic
from matheur.methods.fix_and_lazy.tactics.long_chains import LongChains
from matheur.program.assemble import assemble
from matheur.program.chains import find_chain
from matheur.program.compile import compile_problem
from matheur.program.pieces import cut_block
from matheur.runtime import workers
from matheur.runtime.deadline import Deadline, Stop
from tests.benders.years import year
from tests.checkpoints import assert_holds, restored, state_alone
from tests.numerics.restated import draw, fault


class AnyChain(LongChains):
    min_columns, min_length = 0, 0


class Halt(Tactic):
    """Ends the search, so that the loop cannot make up for the tactic before it."""

    step = "start"

    def apply(self):
        raise Stop


def method(*tactics, **keys):
    return type("Forced", (mh.FixAndLazy,), {"tactics": tactics})(**{"n_jobs": 1, **keys})


@pytest.fixture(autouse=True)
def _short_pieces(monkeypatch):
    monkeypatch.setattr(search, "PIECE_ROWS", 1)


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


@pytest.mark.parametrize("led", [True, False], ids=["interior point", "box steps"])
@pytest.mark.parametrize("seed", range(len(YEARS)))
def test_a_year_in_pieces_is_proved(monkeypatch, seed, led):
    if not led:
        monkeypatch.setattr(whole_lp, "MEMORY_SHARE", 0)
    problem = year(seed, **YEARS[seed])
    result = mh.solve(problem, method(AnyChain, Halt, gap=1e-4 if led else 1e-3))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))


@pytest.mark.parametrize("memory", [0.5, 0], ids=["interior point", "box steps"])
def test_a_limit_on_cost_that_binds_is_kept(monkeypatch, memory):
    monkeypatch.setattr(whole_lp, "MEMORY_SHARE", memory)
    neutral = year(3, 12, ring=True, nodes=3, scenarios=2)
    dearest = exact(neutral).outcomes.over_paths(neutral, "cost", 2).values.max()
    problem = neutral.replace(risk=[mh.TSD("cost", stage=2, threshold=0.999 * dearest, max_surplus=0)])
    result = mh.solve(problem, method(AnyChain, Halt, gap=1e-3))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))


@pytest.mark.filterwarnings("ignore::matheur.MatheurWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("MATHEUR_TEST_EXAMPLES", 16))))
def test_no_bound_or_verdict_is_false_whatever_the_numbers(monkeypatch, seed):
    monkeypatch.setattr(search, "PIECE_STEPS", 0.5)
    monkeypatch.setattr(whole_lp, "MEMORY_SHARE", seed % 2 / 2)
    case = draw(seed)
    result = mh.solve(case.problem, method(AnyChain, *mh.FixAndLazy.tactics, gap=1e-3))
    assert not fault(case, result, must_prove=True)


def test_pieces_within_the_solvers_tolerance_alone_are_solved_again(monkeypatch):
    monkeypatch.setitem(subproblem.OPTIONS, "primal_feasibility_tolerance", 0.05)
    problem = year(1, **YEARS[1])
    result = mh.solve(problem, method(AnyChain, Halt, gap=1e-3))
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
    result = mh.solve(problem, method(AnyChain, Halt, gap=1e-3))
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
    monkeypatch.setattr(whole_lp, "MEMORY_SHARE", 0)
    result = mh.solve(year(0), method(AnyChain, Halt, gap=1e-3))
    assert failed
    assert result.status == "solved"
    assert_brackets(result, exact(year(0)))


def test_the_path_goes_on_after_a_refused_plan(monkeypatch):
    offer, refused = oracle.PieceOracle.offer, []

    def refuse_the_first_good_one(self, point, operation):
        if self.run.plan is None or refused:
            return offer(self, point, operation)
        before = self.run.plan
        offer(self, point, operation)
        if self.run.done:
            refused.append(self.run.plan)
            self.run.plan = before

    monkeypatch.setattr(oracle.PieceOracle, "offer", refuse_the_first_good_one)
    monkeypatch.setattr(BoxStep, "converge", lambda *_: iter(()))
    assert mh.solve(year(0), method(AnyChain, Halt, gap=1e-3)).status == "solved"
    assert refused


def test_a_year_that_cannot_meet_its_load_is_infeasible():
    problem = year(5, 24, shed=False)
    problem = problem.replace(elements=[mh.Element(e.name, "continuous", 0.5) for e in problem.elements])
    assert mh.solve(problem, method(AnyChain, Halt)).status == "infeasible"


def test_a_projected_iterate_meets_its_equations():
    program = compile_problem(year(6, 96, cap=True, ugly=True))
    chains = {0: find_chain(block := program.blocks[0])}
    master = PieceMaster(program, {0: cut_block(block, chains[0], 4)}, Deadline())
    whole, rows = whole_lp.WholeLP(master, chains, 1), assemble(program).rows
    iterates = whole.iterates(master.base)
    rough = next(iterates)
    rough.points[0][0][::2] += 1e-5  # only a far longer chain is off by so much of itself
    equations = rows[rows.lower == rows.upper]
    assert equations.violation(rough.values).max() > 1e-6
    assert equations.violation(whole.projected(rough).values).max() < 1e-10


def test_threads_do_not_change_a_broad_chain(monkeypatch):
    monkeypatch.setattr(banded, "BLOCKED_FROM", 1)
    monkeypatch.setattr(banded, "CHUNK_ROWS", 50)
    problem = year(8, ring=True, cap=True)
    alone, together = (mh.solve(problem, method(AnyChain, Halt, n_jobs=count)) for count in (1, 2))
    assert (together.status, together.objective, together.bound) == ("solved", alone.objective, alone.bound)
    assert_brackets(alone, exact(problem))


def test_workers_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr(workers, "START_AFTER", 0)
    monkeypatch.setattr(workers, "WORTH_SENDING", 0)
    problem = year(1, nodes=3, steps=24)
    alone = mh.solve(problem, method(AnyChain, Halt))
    with joblib.parallel_config("loky"):
        together = mh.solve(problem, method(AnyChain, Halt, n_jobs=2))
    assert (together.objective, together.bound) == (alone.objective, alone.bound)


def test_a_checkpoint_keeps_the_cuts(monkeypatch, tmp_path):
    monkeypatch.setattr(whole_lp, "MEMORY_SHARE", 0)
    problem, path = year(2), tmp_path / "search.npz"
    mh.solve(problem, method(AnyChain, Halt, gap=1e-2), checkpoint=path)
    saved, held = state_alone(path), restored(monkeypatch, PieceMaster)
    resumed = mh.solve(problem, method(AnyChain, Halt, gap=2e-3), checkpoint=path, resume=True)
    assert resumed.status == "solved"
    assert_holds(held, {name: saved[name] for name in saved if name.startswith("pieces/")}, "/slopes")
    assert_brackets(resumed, exact(problem))


def test_a_start_is_the_first_plan():
    problem = year(4)
    start = {"root": {"wind_a": 9.0, "gas": 5.0}}
    result = mh.solve(problem, method(AnyChain, Halt, gap=0.99), start=start)
    assert result.solution.levels[0, [0, 2]] == pytest.approx([9, 5])


@pytest.mark.parametrize("name", ["energy", "supply", "transit"])
def test_the_examples_are_left_to_the_loop(monkeypatch, name):
    monkeypatch.setattr(search.PieceSearch, "solve", lambda *_: pytest.fail("the pieces took over"))
    assert mh.solve(mh.example(name, size="small"), mh.FixAndLazy(gap=0.2, n_jobs=1)).status == "solved"

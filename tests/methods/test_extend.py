"""Methods and tactics of the user's own."""

import runpy
from pathlib import Path

import numpy as np

import matheur as mh
from matheur.extend import Tactic
from tests.small import assert_brackets, conformance


class RoundUp(Tactic):
    step = "fix"

    def applies(self):
        return self.search.relaxed is not None

    def apply(self):
        model = self.search.program.model
        whole = model.cleaned(np.ceil(self.search.relaxed - 1e-6))
        if self.search.try_integers(model.fixed(model.integer, whole[model.integer])):
            self.search.log("round")


class Rounding(mh.FixAndLazy):
    tactics = (RoundUp, *mh.FixAndLazy.tactics)


def test_a_tactic_is_added_without_touching_the_loop():
    problem, optimum = conformance(3)
    result = mh.solve(problem, Rounding(gap=1e-4, n_jobs=1))
    assert result.status == "solved"
    assert_brackets(result, optimum)
    steps = [row.step for row in result.iterations if row.objective is not None]
    assert "round" in steps[: steps.index("fix") if "fix" in steps else None]
    assert RoundUp not in mh.FixAndLazy.tactics


def test_a_tactic_that_gains_nothing_rests_ever_longer():
    turns, rounds = [], []

    class Idle(Tactic):
        step = "start"

        def apply(self):
            turns.append(self.search.round)

    class Tireless(Idle):
        rests = False

        def apply(self):
            rounds.append(self.search.round)

    class Both(mh.FixAndLazy):
        tactics = (Idle, Tireless)

        def search(self, program, run):
            search = self.new_search(program, run)
            for search.round in range(16):
                search.apply_tactics("start")

    mh.solve(conformance(1)[0], Both(n_jobs=1))
    assert (turns, rounds) == ([0, 1, 3, 7, 15], list(range(16)))


def test_the_method_in_the_manual_of_release_1_0_0_runs_unchanged():
    program = runpy.run_path(str(Path(__file__).parents[1] / "stored" / "relax-first-1.0.0.txt"))
    problem, optimum = conformance(1)
    result = mh.solve(problem, program["RelaxFirst"](n_jobs=1))
    assert result.iterations[0].bound is not None
    assert_brackets(result, optimum)

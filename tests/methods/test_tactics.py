"""The early plan, branch and cut, and the bases that large subproblems start from."""

import pytest

import matheur as mh
from matheur.engine.highs import Solver
from matheur.engine.mip import solve_mip
from matheur.methods.fix_and_lazy.heuristics.first_plan import FirstPlan
from matheur.methods.fix_and_lazy.strategies.branch_and_cut import BranchAndCut
from matheur.program.assemble import assemble
from tests.numerics.restated import Decomposed
from tests.small import assert_brackets, conformance

pytestmark = pytest.mark.filterwarnings("error:.*takes over")


@pytest.mark.parametrize("number", [8, 16, 20])
def test_branches_raise_the_bound_and_never_pass_the_optimum(number):
    rises = []

    class FromTheLP(BranchAndCut):
        def apply(self):
            """Takes back what the master MIP has proved, which may by chance be more than branches do."""
            run = self.search.run
            run.bound = lp = solve_mip(assemble(self.search.program).relaxed(), run.deadline).bound
            super().apply()
            rises.append((run.bound - lp) / abs(lp))

    class Branching(mh.FixAndLazy):
        """A poor plan and no other help, so that much is left to branching."""

        tactics = (FirstPlan, FromTheLP)

    problem, optimum = conformance(number)
    result = mh.solve(problem, Branching(gap=1e-4, n_jobs=1))
    assert_brackets(result, optimum)
    assert "branch" in set(result.history["step"]) and max(rises) > 1e-6


def test_a_verified_plan_comes_before_any_fixing():
    history = mh.solve(mh.example("supply", size="small"), Decomposed(gap=1e-3, n_jobs=1)).history
    assert history["objective"].first_valid_index() < history.index[history["step"] == "fix"][0]


@pytest.mark.parametrize("number", [1, 3], ids=["apart", "joint"])
def test_kept_bases_are_used_and_change_no_answer(number, monkeypatch):
    starts, set_basis = [], Solver.set_basis
    monkeypatch.setattr("matheur.benders.oracle.MIN_COLUMNS", 0)
    monkeypatch.setattr(Solver, "set_basis", lambda *arguments: starts.append(set_basis(*arguments)))
    problem, optimum = conformance(number)
    result = mh.solve(problem, Decomposed(gap=1e-4, n_jobs=1))
    assert starts and result.status == "solved"
    assert_brackets(result, optimum)

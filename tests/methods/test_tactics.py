"""The early plan, local branching, branch and cut, and the bases that large subproblems start from."""

import numpy as np
import pyomo.environ as pyo
import pytest

import matheur as mh
from matheur.benders.settings import BendersSettings
from matheur.engine.highs import Solver
from matheur.engine.mip import solve_mip
from matheur.methods.fix_and_lazy.heuristics.first_plan import FirstPlan
from matheur.methods.fix_and_lazy.heuristics.local_branching import LocalBranching
from matheur.methods.fix_and_lazy.strategies.branch_and_cut import BranchAndCut
from matheur.program.assemble import assemble
from tests.numerics.restated import Decomposed
from tests.small import assert_brackets, chain, conformance, tuned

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
    monkeypatch.setattr(Solver, "set_basis", lambda *arguments: starts.append(set_basis(*arguments)))
    problem, optimum = conformance(number)
    always = tuned(benders=BendersSettings(basis_columns=0))
    result = mh.solve(problem, always(gap=1e-4, n_jobs=1, full_mip=False))
    assert starts and result.status == "solved"
    assert_brackets(result, optimum)


def links(**more):
    """Three pipes of 4 in a row, and demands of up to 10. Only a whole row of pipes carries anything."""
    pipes = [mh.Element(f"pipe{k}", "binary", 4, units=4, values={"cost": 3 + k}) for k in range(3)]

    def operate(m, data, capacity):
        m.short = pyo.Var(bounds=(0, None))
        m.carry = pyo.Constraint(range(3), rule=lambda m, k: data["demand"] - m.short <= capacity[f"pipe{k}"])
        return {"cost": 40 * m.short, "short": m.short}

    return mh.Problem(chain([1, 1]), pipes, mh.Scenarios({"demand": [1, 2, 3, 5, 10]}), operate, **more)


def from_corner(corner):
    """Local branching alone, from a candidate with so many units of each pipe."""

    class FromCorner(mh.FixAndLazy):
        tactics = (LocalBranching,)

        def search(self, program, run):
            search, model = self.new_search(program, run), program.model
            search.relax()
            relaxed = search.l_shaped.solve_lp(model.with_integers(np.full(model.width, corner)))
            search.evaluate(np.zeros(model.width) if relaxed.values is None else relaxed.values)
            search.apply_tactics("fix")

    return FromCorner(gap=1e-6, n_jobs=1)


@pytest.mark.parametrize("corner", [0, 4], ids=["nothing", "everything"])
def test_local_branching_adds_what_is_short_and_gives_up_what_is_idle(corner):
    result, optimum = mh.solve(links(), from_corner(corner)), mh.solve(links(), mh.Full(gap=0)).objective
    assert result.history["objective"].max() > 1.2 * optimum
    assert result.objective == pytest.approx(optimum)
    assert_brackets(result, optimum)


def test_local_branching_mends_a_candidate_that_breaks_a_risk_limit():
    problem = links(risk=[mh.TSD("short", stage=2, threshold=0.1, max_surplus=0, max_expected_surplus=0)])
    result, optimum = mh.solve(problem, from_corner(0)), mh.solve(problem, mh.Full(gap=0)).objective
    assert result.history.query("step == 'evaluate'")["objective"].isna().iloc[0]
    assert result.objective == pytest.approx(optimum)
    assert_brackets(result, optimum)


def test_local_branching_ends_beside_an_integer_without_bounds():
    def shift(m, data, node):
        m.offset = pyo.Var(within=pyo.Integers)
        m.near = pyo.Constraint(expr=m.offset >= -3)

    problem = links(strategy=shift)
    assert mh.solve(problem, from_corner(4)).objective == pytest.approx(mh.solve(problem, "full").objective)

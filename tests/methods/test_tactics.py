"""Early plans, neighbourhood search, branch and cut, and the bases that large subproblems start from."""

import numpy as np
import pyomo.environ as pyo
import pytest

import matheur as mh
from matheur.benders.diving import Order, dive
from matheur.benders.local_branching import branch_locally
from matheur.benders.settings import BendersSettings
from matheur.engine.highs import Solver
from matheur.engine.mip import solve_mip
from matheur.extend import SearchStrategy, charge
from matheur.methods.fix_and_lazy.heuristics.corners import Corners
from matheur.methods.fix_and_lazy.heuristics.first_plan import FirstPlan
from matheur.methods.fix_and_lazy.heuristics.neighbourhood_search import NeighbourhoodSearch
from matheur.program.assemble import assemble
from matheur.program.compile import compile_problem
from matheur.runtime.run import Run
from tests.numerics.restated import BranchesFirst, Decomposed
from tests.small import assert_brackets, chain, conformance, tuned

pytestmark = pytest.mark.filterwarnings("error:.*takes over")


@pytest.mark.parametrize("number", [8, 16, 20])
def test_branches_raise_the_bound_and_never_pass_the_optimum(number):
    rises = []

    class FromTheLP(BranchesFirst):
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
    """Neighbourhood search alone, from a candidate with so many units of each pipe."""

    class FromCorner(mh.FixAndLazy):
        tactics = (NeighbourhoodSearch,)

        def search(self, program, run):
            search, model = self.new_search(program, run), program.model
            search.relax()
            relaxed = search.l_shaped.solve_lp(model.with_integers(np.full(model.width, corner)))
            search.evaluate(np.zeros(model.width) if relaxed.values is None else relaxed.values)
            search.apply_tactics("fix")
            list(search.tactics[-1].steps())

    return FromCorner(gap=1e-6, n_jobs=1)


@pytest.mark.parametrize("corner", [0, 4], ids=["nothing", "everything"])
def test_neighbourhood_search_adds_what_is_short_and_gives_up_what_is_idle(corner):
    result, optimum = mh.solve(links(), from_corner(corner)), mh.solve(links(), mh.Full(gap=0)).objective
    assert result.history["objective"].max() > 1.2 * optimum
    assert result.objective == pytest.approx(optimum)
    assert_brackets(result, optimum)


def test_neighbourhood_search_mends_a_candidate_that_breaks_a_risk_limit():
    problem = links(risk=[mh.TSD("short", stage=2, threshold=0.1, max_surplus=0, max_expected_surplus=0)])
    result, optimum = mh.solve(problem, from_corner(0)), mh.solve(problem, mh.Full(gap=0)).objective
    assert result.history.query("step == 'evaluate'")["objective"].isna().iloc[0]
    assert result.objective == pytest.approx(optimum)
    assert_brackets(result, optimum)


def test_neighbourhood_search_ends_beside_an_integer_without_bounds():
    def shift(m, data, node):
        m.offset = pyo.Var(within=pyo.Integers)
        m.near = pyo.Constraint(expr=m.offset >= -3)

    problem = links(strategy=shift)
    assert mh.solve(problem, from_corner(4)).objective == pytest.approx(mh.solve(problem, "full").objective)


def relaxed_search(problem):
    search = mh.FixAndLazy().new_search(compile_problem(problem), Run(1e-6))
    search.tactics = []
    search.relax()
    return search


def test_a_dive_rounds_down_where_a_budget_forbids_rounding_up():
    def budget(m, data, node):
        m.most = pyo.Constraint(expr=sum(node.level[f"pipe{k}"] for k in range(3)) <= 7)

    search = relaxed_search(links(strategy=budget))
    model, zeros = search.program.model, np.zeros(search.program.model.width)
    values = dive(search.l_shaped, model, Order(zeros, zeros, 0.0), 1e-6, np.inf).values
    assert model.rows.violation(np.ceil(search.relaxed - 1e-6)).max() > 0.5
    assert np.allclose(values, model.cleaned(values)) and model.rows.violation(values).max() < 1e-6


def test_local_branching_gives_up_no_more_units_than_its_radius():
    search = relaxed_search(links())
    model = search.program.model
    centre = search.l_shaped.converge(1e-6, model.with_integers(model.upper))
    found = branch_locally(search.l_shaped, model, centre.values, 2, 1e-6, centre.objective - 1e-3)
    assert (centre.values - found.values)[model.integer].sum() == pytest.approx(2)


NO_SHORTAGE = mh.TSD("short", stage=2, threshold=0.1, max_surplus=0, max_expected_surplus=0)


@pytest.mark.parametrize(("risk", "units"), [([], 0), ([NO_SHORTAGE], 4)], ids=["nothing", "everything"])
def test_a_corner_is_the_first_plan_of_a_search_that_is_slow_to_give_one(risk, units):
    class Slow(SearchStrategy):
        name = "slow"

        def steps(self):
            for _ in range(5):
                charge(1.0)
                yield

    class Waiting(mh.FixAndLazy):
        tactics = (Slow, Corners)

    result = mh.solve(links(risk=risk), Waiting(strategy="slow"))
    assert result.statistics.loc["corners", "gave_plan"] and (result.solution.levels == units).all()


def test_a_corner_holds_its_operation_to_a_limit_that_the_cheapest_would_break():
    def operate(m, data, capacity):
        m.made = pyo.Var(bounds=(0, capacity["plant"]))
        m.bought = pyo.Var(bounds=(0, 2))
        m.balance = pyo.Constraint(expr=m.made + m.bought == data["demand"])
        return {"cost": m.made + 4 * m.bought, "smoke": m.made}

    class CornerAlone(mh.FixAndLazy):
        def search(self, program, run):
            Corners(self.new_search(program, run)).apply()

    plant = mh.Element("plant", "binary", 5, units=3, values={"cost": 2})
    risk = [mh.TSD("smoke", stage=2, threshold=12, max_surplus=0, max_expected_surplus=0)]
    problem = mh.Problem(chain([1, 1]), [plant], mh.Scenarios({"demand": [6, 8]}), operate, risk=risk)
    assert mh.solve(problem, CornerAlone()).objective == pytest.approx(3 * 2 + 12 + 4 * 2)


def test_a_dive_ends_where_integers_could_be_rounded_up_for_ever():
    def parity(m, data, node):
        m.x, m.y = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(within=pyo.NonNegativeIntegers)
        m.odd = pyo.Constraint(expr=2 * m.x - 2 * m.y == 1)

    search = relaxed_search(links(strategy=parity))
    model, zeros = search.program.model, np.zeros(search.program.model.width)
    assert dive(search.l_shaped, model, Order(zeros, zeros, 0.0), 1e-6, np.inf).verdict == "stopped"

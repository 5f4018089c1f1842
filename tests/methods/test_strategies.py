"""Nested Benders decomposition of LPs, dual decomposition, the multicut master and the reduced MIP."""

import numpy as np
import pytest

import matheur as mh
from matheur.benders.nested import NestedBenders
from matheur.extend import Deadline, Run, assemble, solve_mip
from matheur.methods.fix_and_lazy.strategies.dual_decomposition import DualDecomposition
from matheur.methods.fix_and_lazy.strategies.dual_decomposition.bundle import Bundle
from matheur.program.compile import compile_problem
from matheur.program.tightening import tightened
from tests.numerics.families import firm, inventory, network
from tests.numerics.restated import MORE_PATHS, ByMeans, follow
from tests.small import assert_brackets, conformance, facility_location, row


def only(strategy, gap=1e-6):
    return mh.FixAndLazy(strategy=strategy, gap=gap, n_jobs=1)


@pytest.mark.parametrize("may_buy", [True, False], ids=["complete recourse", "dead ends"])
@pytest.mark.parametrize("independent", [True, False], ids=["one future", "many"])
def test_nested_benders_solves_a_multistage_lp(independent, may_buy):
    problem = inventory(3, 4, independent, may_buy)
    result = mh.solve(problem, only("nested-benders"))
    assert result.status == "solved"
    assert_brackets(result, mh.solve(problem, mh.Full(gap=0)).objective)


def test_single_paths_bound_a_tree_whose_stages_are_independent():
    program = compile_problem(inventory(0, stages=6))
    nested = NestedBenders(program, Deadline(), seed=0)
    bound = max(nested.go_through(everywhere=False) for _ in range(12))
    assert nested.solves < len(program.parent)
    assert bound == pytest.approx(solve_mip(program.model, Deadline()).objective, rel=0.01)


def test_nested_benders_leaves_an_infeasible_lp_to_the_others():
    problem = inventory(3, may_buy=False).replace(elements=[mh.Element("plant", "continuous", 1)])
    assert mh.solve(problem, only("nested-benders")).status == "no-plan"
    assert mh.solve(problem, only("auto")).status == "infeasible"


@pytest.mark.parametrize(
    "make",
    [
        lambda: conformance(8)[0],
        lambda: network(2, ["lossy"]),
        lambda: network(2, ["lossy"], branching=()),
        lambda: facility_location([], integer=True, seed=4),
    ],
    ids=["risk", "by node", "by scenario", "integer operation"],
)
def test_prices_close_most_of_the_lp_s_gap_and_never_pass_the_optimum(make):
    problem = make()
    program, optimum = tightened(compile_problem(problem)), mh.solve(problem, mh.Full(gap=1e-9)).objective
    relaxed = solve_mip(assemble(program).relaxed(), Deadline()).objective * program.scale
    left = (optimum - mh.solve(problem, only("dual-decomposition")).bound) / (optimum - relaxed)
    assert abs(optimum - relaxed) > 1e-3 * abs(optimum) and -1e-4 < left < 0.5


@pytest.mark.parametrize("branching", [(), (2,)])
@pytest.mark.parametrize("change", [firm, lambda problem: problem], ids=["firm", "at a price"])
def test_the_multicut_master_solves_a_network_design(change, branching):
    problem = change(network(2, ["lossy"], branching))
    result = mh.solve(problem, only("multicut", gap=1e-3))
    assert result.status == "solved"
    assert_brackets(result, mh.solve(problem, mh.Full(gap=1e-9)).objective)


def test_the_reduced_mip_passes_the_lp_and_not_the_optimum():
    problem = network(2, ["lossy"])
    program, optimum = tightened(compile_problem(problem)), mh.solve(problem, mh.Full(gap=1e-9)).objective
    relaxed = solve_mip(assemble(program).relaxed(), Deadline()).objective * program.scale
    assert 1.01 * relaxed < mh.solve(problem, ByMeans(n_jobs=1)).bound <= optimum


def test_the_bundle_keeps_the_sums_and_finds_the_best_prices():
    """Two subproblems choose 0 or 1 of a column that costs 4. One gains 6 by it, and the other 1."""
    gains, both = np.array([6.0, 1.0]), np.arange(2)
    bundle = Bundle(both, 0 * both, np.ones(2), np.full(2, 2.0), 2)
    for _ in range(40):
        copies = (bundle.trial < gains).astype(float)
        bundle.advance(-gains * copies, copies, aim=0.1)
        assert bundle.trial.sum() == pytest.approx(4)
    assert np.minimum(0, bundle.centre - gains).sum() == pytest.approx(-3)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("path", MORE_PATHS)
def test_ugly_numbers_and_round_off_give_no_false_bound(path, seed):
    assert not follow(path, seed)[1]


@pytest.mark.parametrize(
    ("demands", "chances"),
    [([2.7, 2.8, 2.9], [0.1, 0.2, 0.7]), ([4.5, 4.7, 4.9], [0.335] * 3), ([1, 4, 9], [0.335] * 3)],
    ids=["copies agree", "agree, sum above 1", "sum above 1"],
)
def test_prices_keep_their_sums_through_round_off(demands, chances):
    activities = [
        mh.Activity("made", requires={"plant": 1}, values={"cost": 1}),
        mh.Activity("bought", values={"cost": 20}),
    ]
    problem = mh.Problem(
        mh.tree_from_branching([]),
        [mh.Element("plant", "binary", 1, units=10, values={"cost": 2})],
        mh.Scenarios({"demand": demands}, chances, probability_tolerance=0.01),
        mh.Operation(activities, [row("==", "demand", activities={"made": 1, "bought": 1})]),
    )
    program, run = compile_problem(problem), Run(1e-6)  # a bare run, which withdraws no false bound
    DualDecomposition(mh.FixAndLazy().new_search(program, run)).apply()
    optimum = mh.solve(problem, mh.Full(gap=0)).objective
    assert 0.99 * optimum < run.bound * program.scale <= optimum * (1 + 1e-9)


def test_nested_benders_bounds_an_order_that_has_no_limit():
    days = [mh.Node(f"day{d}", "root", 1 / 3, {"demand": 2000 * d}) for d in (1, 2, 3)]
    variables = [
        mh.Variable("ordered", stages=[1], values={"cost": 1}),
        mh.Variable("sold", upper="demand", stages=[2], values={"cost": -2}),
    ]
    stock = mh.StrategicConstraint(variables={"sold": 1, "ordered": -1}, sense="<=", rhs=0, stages=[2])
    problem = mh.Problem(
        mh.Tree([mh.Node("root"), *days], [1, 1]), [], strategy=mh.Strategy([stock], variables)
    )
    assert mh.solve(problem, only("nested-benders")).objective == pytest.approx(4000 - 2 * 10000 / 3)

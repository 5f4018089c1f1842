"""Mistakes that users of similar tools have met, under every method."""

from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from matheur.engine import highs
from matheur.program.compile import compile_problem
from matheur.solving import solve_fixed
from tests.small import assert_brackets, chain, conformance, every_method, row, supply_or_buy

pytestmark = pytest.mark.usefixtures("decomposed")

DEMANDS = mh.Scenarios({"demand": [8, 14, 25]}, [0.7, 0.2, 0.1])


def solved(problem, method):
    return mh.solve(problem, method(gap=1e-6))


def fan(probabilities):
    children = [mh.Node(f"c{k}", "root", p) for k, p in enumerate(probabilities)]
    return mh.Tree([mh.Node("root"), *children], [1, 1]).with_parameters({"growth": 1})


@every_method
def test_nine_ninths_are_a_distribution(method):
    assert solved(supply_or_buy(fan([1 / 9] * 9), DEMANDS), method).solution is not None


@pytest.mark.parametrize("probabilities", [[0.5, 0.4], [1.2, -0.2], [np.nan, 1]])
def test_bad_probabilities_name_the_node(probabilities):
    with pytest.raises(mh.InputError, match=r"node '(root|c0)'"):
        fan(probabilities)


@every_method
@pytest.mark.parametrize("children", [[3, 3], [2, 2, 2], [1, 4, 2]], ids=["2x3", "3x2", "ragged"])
def test_uneven_trees_agree_with_the_full_mip(method, children):
    random = np.random.default_rng(len(children))
    nodes = [mh.Node("root", parameters={"growth": 1})]
    for k, p in enumerate(random.dirichlet(np.ones(len(children)))):
        nodes.append(mh.Node(f"m{k}", "root", p, {"growth": random.uniform(1, 2)}))
        for j, q in enumerate(random.dirichlet(np.ones(children[k]))):
            nodes.append(mh.Node(f"m{k}_{j}", f"m{k}", q, {"growth": random.uniform(1, 4)}))
    problem = supply_or_buy(mh.Tree(nodes[::-1], [1, 2, 3]), DEMANDS)
    result, optimum = solved(problem, method), solved(problem, mh.Full).objective
    assert_brackets(result, optimum)
    assert result.objective == pytest.approx(optimum, rel=0.01)


@every_method
def test_weights_do_not_leak_into_limits(method):
    strategy = mh.Strategy(
        [mh.StrategicConstraint(variables={"use": 1}, sense="<=", rhs=10, stages=[2])],
        [mh.Variable("use", values={"cost": -1}, stages=[2])],
    )
    result = solved(mh.Problem(fan([0.5, 0.5]), strategy=strategy), method)
    assert result.solution.variables[1:, 0] == pytest.approx([10, 10])


@every_method
@pytest.mark.parametrize("graph_stages", [0, 2, 4])
def test_unequal_stages_are_discounted_by_period_and_the_cost_table_sums_up(method, graph_stages):
    discount = [1.05**-year for year in range(25)]
    tree = chain([5, 5, 5, 10], discount=discount, discounting="period", graph_stages=graph_stages)
    result = solved(
        mh.Problem(tree, operation=mh.Operation([mh.Activity("run", lower=1, values={"cost": 1})])), method
    )
    assert result.objective == pytest.approx(14.7986, abs=1e-4)
    assert result.costs["expected"].sum() == pytest.approx(result.objective)


@pytest.mark.parametrize("labels", [[0, 0, 0], [0, 1, 1], [2, 0, 1]])
def test_clusters_keep_mass_and_mean(labels):
    block = compile_problem(supply_or_buy(fan([1]), DEMANDS)).blocks[0]
    means = block.means(np.array(labels))
    assert means.probabilities.sum() == pytest.approx(1)
    assert means.probabilities @ means.rhs.values == pytest.approx([0.7 * 8 + 0.2 * 14 + 0.1 * 25])


def stages_served(periods, method, **element):
    """Where a free plant serves, if it may be built in the first period alone."""
    once = mh.Strategy([mh.StrategicConstraint(increase={"plant": 1}, sense="==", rhs=0, stages=[2, 3])])
    plant = mh.Element("plant", "binary", 5, **element)
    tree = chain(periods).with_parameters({"growth": 1, "demand": 5})
    operation = solved(supply_or_buy(tree, None, [plant], strategy=once), method).solution.operation
    return [stage for stage in (1, 2, 3) if operation[stage - 1][0, 0, 0] > 1]


@every_method
def test_latency_delays_service(method):
    assert stages_served([2, 3, 2], method, latency=2) == [2, 3]
    assert stages_served([2, 3, 2], method, latency=3) == [3]


@every_method
def test_lifetime_on_uneven_stages(method):
    assert stages_served([5, 10, 5], method, lifetime=15) == [1, 2]
    assert stages_served([5, 10, 5], method, lifetime=16) == [1, 2, 3]


@every_method
@pytest.mark.parametrize("inflows", [[0, 10], [10, 0]])
def test_the_next_stage_starts_with_the_expected_stock(method, inflows):
    tree = mh.Tree(
        [mh.Node("a", scenarios="wet"), mh.Node("b", "a", scenarios="dry")], [1, 1], graph_stages=2
    )
    operation = mh.Operation(
        [mh.Activity("stock", values={"cost": 1})],
        [row("==", "inflow", activities={"stock": 1}, previous={"stock": -1})],
    )
    sets = {"wet": mh.Scenarios({"inflow": inflows}), "dry": mh.Scenarios({"inflow": [0]})}
    assert solved(mh.Problem(tree, [], sets, operation), method).solution.operation[
        1
    ].item() == pytest.approx(5)


@every_method
def test_a_feasible_problem_with_infeasible_subproblems(method):
    nodes = [
        mh.Node("a", parameters={"price": 550, "left": 1500}),
        mh.Node("b", "a", parameters={"price": 600, "left": 1500}),
        mh.Node("c", "b", parameters={"price": 650, "left": 0}),
    ]
    operation = mh.Operation(
        [
            mh.Activity("stock", initial=1500, upper="left"),
            mh.Activity("remove", upper=1000, values={"cost": "price"}),
        ],
        [row("==", 0, activities={"stock": 1, "remove": 1}, previous={"stock": -1})],
    )
    result = solved(mh.Problem(mh.Tree(nodes, [1, 1, 1], graph_stages=3), operation=operation), method)
    assert (result.status, result.objective) == ("solved", pytest.approx(850_000))


@every_method
def test_a_subproblem_cut_short_leaves_no_stale_bound(method, monkeypatch):
    solve, calls = highs.Solver.solve_mip, []

    def every_other_stops_at_its_first_plan(self, *arguments):
        calls.append(self)
        if len(calls) % 2:
            self.set_options({"mip_max_improving_sols": 1})
        return solve(self, *arguments)

    monkeypatch.setattr(highs.Solver, "solve_mip", every_other_stops_at_its_first_plan)
    problem, optimum = conformance(6)
    result = mh.solve(problem, method(gap=1e-3, n_jobs=1))
    assert calls
    for step in result.iterations:
        assert (step.bound or -np.inf) - 1e-4 <= optimum <= (step.objective or np.inf) + 1e-4
    assert result.solution is not None


def scaled(problem, factor, **changes):
    """The problem with its cost, and the risk profiles on it, multiplied by a factor."""

    def times(item):
        return replace(item, values={f: (factor, c) if f == "cost" else c for f, c in item.values.items()})

    def limits(profile):
        sizes = {key: getattr(profile, key) * abs(factor) for key in ("max_surplus", "max_expected_surplus")}
        return replace(profile, threshold=profile.threshold * factor, **sizes)

    return problem.replace(
        elements=list(map(times, problem.elements)),
        operation=replace(problem.operation, activities=list(map(times, problem.operation.activities))),
        risk=[limits(profile) if profile.function == "cost" else profile for profile in problem.risk],
        **changes,
    )


@every_method
def test_maximisation_mirrors_minimisation(method):
    problem, optimum = conformance(27)
    low, high = mh.solve(problem, method()), mh.solve(scaled(problem, -1, sense="maximize"), method())
    assert_brackets(high, -optimum)
    assert (high.objective, high.bound) == pytest.approx((-low.objective, -low.bound))
    tails = [result.risk.query("function == 'cost'")["CVaR"].to_numpy() for result in (low, high)]
    assert len(tails[0]) and tails[1] == pytest.approx(-tails[0])


@every_method
@pytest.mark.parametrize("unit", [1e9, 1e-3])
def test_dollars_and_billions_give_the_same_plan(method, unit):
    problem, optimum = conformance(20)
    plain, other = (mh.solve(p, method(gap=1e-5)) for p in (problem, scaled(problem, unit)))
    assert_brackets(other, unit * optimum)
    assert other.solution.levels == pytest.approx(plain.solution.levels, abs=1e-4)


@every_method
def test_rounding_at_a_bound_is_cleaned(method):
    elements = [mh.Element("plant", "binary", 20, values={"cost": 5}), mh.Element("spare", "continuous", 9)]
    plan = {node: {"plant": 1 + 1e-7, "spare": -1e-9} for node in ("root", "c0")}
    result = solve_fixed(supply_or_buy(fan([1]), DEMANDS, elements), plan, method())
    assert result.solution.levels.tolist() == [[1, 0], [1, 0]]

"""Round-off changes no answer, and a small number that matters is kept."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import matheur as mh
from matheur.engine.mip import refined, sum_of_bounds
from matheur.extend import Deadline, LinearModel, Rows, assemble, solve_mip
from matheur.model import magnitudes as fit
from matheur.model.magnitudes import magnitudes
from matheur.program.compile import compile_problem
from matheur.program.tightening import tightened
from matheur.program.units import Units
from tests.numerics.restated import GAP, PATHS, a_network, a_year, draw, fault, follow
from tests.numerics.round_off import shift_factor_grid
from tests.small import assert_brackets, chain, every_method, row, supply_or_buy


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("path", PATHS)
def test_each_path_gives_the_answer_of_the_tidy_twin(path, seed):
    assert not follow(path, seed)[1]


HARD_DRAWS = {
    "traces in an equation with a large side": [1219],
    "a trace is a column's only entry": [2800],
    "most sizes are misread": [1049],
    "a penalty has a trace for its lower bound": [159, 41230, 31815],
    "traces hold down a flow and its angle": [40826, 51954],
    "a price behind a small lower bound": [217],
    "traces on unbounded columns": [355],
    "only a trace joins two parts": [1144, 2586, 11841, 20359],
    "many penalties make a wrong size look right": [30841, 31422],
    "a trace in a quota that a 0-1 column just meets": [32265],
    "a trace in a balance, on a column that could never meet it": [32682],
    "traces let a store grow past its capacity": [62442],
    "traces hold down a battery": [60986],
    "a trace is the only entry of a row that integers meet": [61889, 61974],
    "a limit of 1e9 or a trace sizes an angle": [60866, 61746],
    "a trace in a row that a 0-1 column switches off": [80155],
    "traces that mislead presolve": [82890, 82907],
    "an unbounded problem with traces in prices, bounds or risk rows": [101481, 101656],
}


@pytest.mark.parametrize("seed", [seed for seeds in HARD_DRAWS.values() for seed in seeds])
def test_draws_that_need_more_than_a_fit_without_round_off(seed):
    assert not follow(list(PATHS)[seed % len(PATHS)], seed)[1]


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(3))
def test_shift_factors_from_an_inverse_leave_the_sizes_and_the_optimum_alone(seed, precision):
    tidy, computed = shift_factor_grid(seed), shift_factor_grid(seed, precision)
    assert magnitudes(computed).activities == pytest.approx(magnitudes(tidy).activities, rel=0.01)
    best, result = (mh.solve(problem, mh.Full(gap=1e-7)) for problem in (tidy, computed))
    assert (result.status, result.bound) == ("solved", pytest.approx(best.objective, rel=1e-5))


def watts_and_gigawatts(lower=0, price=1e-9, limit=1e9):
    """Watts meet a need of 5, and with 1e-9 each a need of 1 that a plant for 7 would meet otherwise."""
    activities = [
        mh.Activity("watts", lower=lower, upper=limit, values={"cost": price}),
        mh.Activity("other", values={"cost": 1}),
        mh.Activity("make", requires={"plant": 1}),
    ]
    rows = [
        row(">=", 5, activities={"watts": 1, "other": 1}),
        row(">=", 1, activities={"watts": 1e-9, "make": 1}),
    ]
    plant = mh.Element("plant", "binary", 1, values={"cost": 7})
    return mh.Problem(chain([1]), [plant], operation=mh.Operation(activities, rows))


@every_method
@pytest.mark.parametrize(
    ("numbers", "optimum"),
    [({}, 1), ({"limit": None}, 1), ({"lower": 1e9, "limit": None}, 1), ({"price": -1e-9, "limit": 2e9}, -2)],
    ids=["limited", "unlimited", "forced", "earning"],
)
def test_a_small_entry_on_a_large_quantity_is_kept(decomposed, method, numbers, optimum):
    result = mh.solve(watts_and_gigawatts(**numbers), method(gap=1e-6, n_jobs=1))
    assert_brackets(result, optimum)
    assert result.objective == pytest.approx(optimum)


@pytest.mark.parametrize("size", [1e-5, 5e-3, 1])
@pytest.mark.parametrize("limit", [1e4, 1e6])
def test_a_small_demand_beside_a_generous_limit_is_no_round_off(size, limit):
    plant = mh.Element("plant", "binary", limit, values={"cost": 5 * size})
    problem = supply_or_buy(chain([1]), mh.Scenarios({"demand": [size], "growth": [1.0]}), [plant])
    assert magnitudes(problem).activities == pytest.approx(size)
    assert_brackets(mh.solve(problem, mh.Full(gap=1e-6)), 6 * size)


@pytest.mark.parametrize("method", [mh.Full, mh.FixAndLazy])
@pytest.mark.parametrize("entry", [1e-8, 1e-9, 1e-10, 1e-11])
@pytest.mark.parametrize("need", [0.5, 0.9, 1])
def test_a_cheap_quantity_meets_a_need_through_an_entry_of_any_size(method, entry, need):
    problem = watts_and_gigawatts(price=entry, limit=None)
    rows = [problem.operation.constraints[0], row(">=", need, activities={"watts": entry, "make": 1})]
    problem = problem.replace(operation=replace(problem.operation, constraints=rows))
    result = mh.solve(problem, method(gap=1e-6, n_jobs=1))
    assert_brackets(result, need)
    assert result.status == "solved"


def two_days(**changes):
    return supply_or_buy(chain([1]), mh.Scenarios({"demand": [10.0, 20.0], "growth": [1.0, 1.0]}), **changes)


@pytest.fixture
def misfit(monkeypatch):
    """A fit that makes everything a billion times too large."""
    true = fit._log_sizes
    monkeypatch.setattr(fit, "_log_sizes", lambda *given: true(*given) + np.log(1e9))


def test_a_scaling_that_makes_the_numbers_worse_is_not_used(misfit):
    assert np.concatenate([*Units.of(two_days()).arrays().values()]).tolist() == [1] * 5


def test_the_verifier_stays_strict_under_a_wrong_fit(misfit, monkeypatch):
    monkeypatch.setattr(fit, "_is_worsened", lambda *_: False)
    problem = two_days()
    assert magnitudes(problem).constraints > 1e9

    def buying(share):
        return mh.Solution(np.zeros((1, 1)), np.zeros((1, 0)), [share * np.array([[[0, 10.0]], [[0, 20]]])])

    assert mh.verify(problem, buying(1)).ok
    assert not mh.verify(problem, buying(1 - 1e-4)).ok
    without_a_plant = buying(1).operation[0] + [1e-3, -1e-3]
    assert not mh.verify(problem, replace(buying(1), operation=[without_a_plant])).ok


@every_method
def test_a_row_that_has_cancelled_binds_nothing(decomposed, method):
    problem = two_days()
    rows = [*problem.operation.constraints, row("==", 2e-17, activities={"make": -3e-17})]
    result = mh.solve(problem.replace(operation=replace(problem.operation, constraints=rows)), method(gap=0))
    assert_brackets(result, 105)  # 10 of capacity; then 10 made, and half the time 10 bought


@every_method
@pytest.mark.parametrize("night", [-5e-8, -2e-16, 6e-17, 5e-8])
def test_a_trace_of_sunshine_at_night_forbids_no_plant(decomposed, method, night):
    days = mh.Scenarios({"demand": [10.0, 10.0], "growth": [1.0, 1.0], "sun": [1, night]})
    problem = supply_or_buy(chain([1]), days, [mh.Element("plant", "continuous", 1e9, values={"cost": 3})])
    make, buy = problem.operation.activities
    operation = replace(problem.operation, activities=[replace(make, requires={"plant": "sun"}), buy])
    result = mh.solve(problem.replace(operation=operation), method(gap=1e-6, n_jobs=1))
    assert_brackets(result, 3 * 10 + (10 + 90) / 2)
    assert result.status == "solved"


def solar(sun, demand, as_row):
    plant = mh.Element("plant", "continuous", 100 * demand, values={"cost": 3})
    make = mh.Activity("make", requires={} if as_row else {"plant": ("sun", "ageing")})
    rows = [row("==", demand, activities={"make": 1, "buy": 1})]
    rows += [row("<=", 0, activities={"make": 1}, capacity={"plant": (-1, "sun")})] if as_row else []
    operation = mh.Operation([make, mh.Activity("buy", values={"cost": 9})], rows)
    tree = mh.Tree([mh.Node("root", None, 1, {"ageing": 1})], [1])
    return mh.Problem(tree, [plant], mh.Scenarios({"sun": sun}), operation)


def sunny_hours(shares, output=1.0, capacity=1.0):
    """Each hour has its own activities and needs 10. `output` and `capacity` are 1 MW in the units used."""
    plant = mh.Element("plant", "continuous", 100 * capacity, values={"cost": 3 / capacity})
    activities, rows = [], []
    for hour, share in enumerate(shares):
        activities += [
            mh.Activity(f"make{hour}", requires={"plant": share * output / capacity}),
            mh.Activity(f"buy{hour}", values={"cost": 9}),
        ]
        rows.append(row("==", 10, activities={f"make{hour}": 1 / output, f"buy{hour}": 1}))
    return mh.Problem(chain([1]), [plant], operation=mh.Operation(activities, rows))


@every_method
@pytest.mark.parametrize("units", [(1, 1), (1e6, 1), (1e6, 1e-3), (10, 0.03)], ids=str)
@pytest.mark.parametrize("night", [-5e-9, -1e-11, -2e-16, 1e-11])
def test_an_activity_of_the_night_alone_forbids_no_plant_in_any_units(decomposed, method, night, units):
    result = mh.solve(sunny_hours([1, night, 1], *units), method(gap=1e-6, n_jobs=1))
    assert_brackets(result, 3 * 10 + 9 * 10)
    assert result.status == "solved"


@pytest.mark.parametrize("as_row", [False, True], ids=["requires", "row"])
@pytest.mark.parametrize("demand", [1e-3, 10, 1000, 1e6])
def test_a_cosine_in_single_precision_forbids_no_plant_of_any_size(demand, as_row):
    problem = solar(np.cos(np.float32([0, np.pi / 2])), demand, as_row)
    assert problem.scenarios_at(0).values.min() < 0
    result = mh.solve(problem, mh.FixAndLazy(gap=1e-6, n_jobs=1))
    assert (result.status, result.objective) == ("solved", pytest.approx(demand * (3 + 9 / 2)))


@pytest.mark.parametrize("as_row", [False, True], ids=["requires", "row"])
@pytest.mark.parametrize(
    ("night", "output", "ok"), [(-4e-8, 0, True), (-4e-8, 1e-5, False), (0, 1e-5, False), (-1e-5, 0, False)]
)
def test_the_verifier_reads_only_a_trace_as_0_and_allows_no_output_for_it(night, output, ok, as_row):
    operation = np.array([[[1000.0, 0]], [[output, 1000 - output]]])
    plan = mh.Solution(np.array([[1000.0]]), np.zeros((1, 0)), [operation])
    assert mh.verify(solar([1, night], 1000, as_row), plan).ok == ok


@every_method
@pytest.mark.parametrize("budget", [0.3, 700, 5e6])
def test_a_budget_that_is_short_in_single_precision_still_buys_whole_units(decomposed, method, budget):
    plant = mh.Element("plant", "binary", 10, units=3, values={"cost": 1})
    rule = mh.StrategicConstraint(level={"plant": budget / 2 * (1 + 5e-8)}, sense="<=", rhs=budget)
    result = mh.solve(two_days(elements=[plant], strategy=mh.Strategy([rule])), method(gap=1e-6, n_jobs=1))
    assert_brackets(result, 2 + 15)
    assert result.objective == pytest.approx(2 + 15)


def test_a_trace_in_a_switched_row_shuts_no_activity_off():
    sites = [mh.Element(name, "binary", 100, values={"cost": cost}) for name, cost in (("a", 1), ("b", 50))]
    rows = [
        row("==", 10, activities={"from_a": 1, "from_b": 1}),
        row("<=", 0, activities={"from_a": 1}, capacity={"a": -1}),
        row("<=", 0, activities={"from_b": 1, "from_a": 1e-17}, capacity={"b": -1}),
    ]
    operation = mh.Operation([mh.Activity("from_a"), mh.Activity("from_b")], rows)
    program = compile_problem(mh.Problem(chain([1]), sites, operation=operation))
    assert solve_mip(assemble(tightened(program)), Deadline()).objective * program.scale == pytest.approx(1)


@pytest.mark.parametrize(
    ("limit", "is_used"),
    [
        ({"activities": {"make": 1}, "capacity": {"plant": (-1, "sun"), "twin": (-1, "sun")}}, True),
        ({"activities": {"make": "loss"}, "capacity": {"plant": (-1, "sun")}}, True),
        ({"activities": {"make": 1}, "capacity": {"plant": (-1, "night")}}, False),
        ({"activities": {"make": 1, "buy": -1e-16}, "capacity": {"plant": (-1, "sun")}}, True),
    ],
    ids=["two capacities", "a random entry", "a node's parameter", "another trace"],
)
def test_the_methods_and_the_verifier_read_the_same_shares_as_0(limit, is_used):
    plants = [mh.Element(name, "continuous", 1e5, values={"cost": 3}) for name in ("plant", "twin")]
    rows = [row("==", 1000, activities={"make": 1, "buy": 1}), row("<=", 0, **limit)]
    rows += [] if is_used else [row(">=", 1000, capacity={"plant": 1})]
    operation = mh.Operation([mh.Activity("make"), mh.Activity("buy", values={"cost": 9})], rows)
    tree = mh.Tree([mh.Node("root", None, 1, {"night": -4e-8})], [1])
    result = mh.solve(mh.Problem(tree, plants, mh.Scenarios({"sun": [1, -4e-8], "loss": [1, 2]}), operation))
    assert_brackets(result, 3000 + (4500 if is_used else 9000))
    assert result.status == "solved"


def test_a_small_least_output_is_no_trace():
    plant = mh.Element("plant", "binary", 1e8, values={"cost": 7})
    problem = supply_or_buy(chain([1]), mh.Scenarios({"demand": [4e7, 3], "growth": [1, 1]}), [plant])
    rows = [*problem.operation.constraints, row(">=", 0, activities={"make": 1}, capacity={"plant": -8e-8})]
    result = mh.solve(problem.replace(operation=replace(problem.operation, constraints=rows)), mh.Full())
    assert result.objective == pytest.approx(9 * (4e7 + 3) / 2)


@pytest.mark.parametrize(("big", "need"), [(1e9, 5), (1e9, 5.5), (1e7, 0.5)])
def test_room_for_round_off_does_not_erase_a_small_side_beside_a_big_m(big, need):
    rule = mh.StrategicConstraint(level={"plant": big}, sense=">=", rhs=need)
    plant = mh.Element("plant", "binary", big, values={"cost": 7})
    assert mh.solve(mh.Problem(chain([1]), [plant], strategy=mh.Strategy([rule]))).objective == 7


def test_refinement_meets_the_rows_that_can_be_met_and_keeps_the_integers():
    matrix = sparse.csr_array([[1.0, -1, 0, 1e-13], [0, 0, 1, 0]])
    sides = np.array([0, -1e-8])  # no third column from 0 up meets the second row
    integer = np.array([False, False, False, True])
    model = LinearModel(np.ones(4), np.zeros(4), np.full(4, 9.0), integer, Rows(matrix, sides, sides))
    values = refined(model, np.array([5e-8, 0, 0, 3]), Deadline())
    assert model.rows.violation(values) == pytest.approx([0, 1e-8], abs=1e-12)
    assert values == pytest.approx([0, 0, 0, 3], abs=1e-7)


@pytest.mark.parametrize("seed", [40730, 60906])
def test_a_plan_that_misses_a_large_idle_row_by_round_off_is_repaired(seed):
    case = draw(seed, a_year, round_off=True)
    assert not fault(case, mh.solve(case.problem, mh.Full(gap=GAP, n_jobs=1)), must_prove=True)


def test_a_trace_of_existing_capacity_waives_no_precedence():
    road = mh.Element("road", "binary", 1, existing=0.1 + 0.2 - 0.3, values={"cost": 1000})
    problem = two_days(elements=[*two_days().elements, road], precedence=[mh.Precedence("road", "plant")])
    assert mh.solve(problem).objective == pytest.approx(9 * 15)


def test_computed_numbers_may_pass_their_limits_by_round_off():
    trace = 0.3 - 0.1 - 0.2
    assert mh.Scenarios({"demand": [1, 2]}, [1 - 9 * trace, trace]).probabilities.tolist() == [1, 0]
    element = mh.Element("plant", "binary", 1, units=0.3 / 0.1, existing=trace)
    assert (element.units, element.existing) == (3, 0)
    with pytest.raises(mh.InputError, match="existing is -1e-06"):
        mh.Element("plant", "binary", 1, existing=-1e-6)


@pytest.mark.parametrize("seed", [200013, 200019, 200038])
def test_traces_beside_closed_arcs_force_no_arc_open(seed):
    case = draw(seed, a_network, round_off=True)
    assert not fault(case, mh.solve(case.problem, mh.Full(gap=1e-3, n_jobs=1)), must_prove=True)


HARD_NETWORKS = {
    "a closed arc's row has traces of both signs": [600017, 600028],
    "a trace outweighs its row's floor, but not its entries": [600302],
    "a trace on a flow far above its typical size": [610998],
    "a trace is within the tolerance, and prices are high": [800354],
    "many traces look like data in small units": [600078, 610419],
    "a row's tolerance is below the solver's": [600010, 600264],
}


@pytest.mark.parametrize("seed", [seed for seeds in HARD_NETWORKS.values() for seed in seeds])
def test_decomposition_gives_a_network_the_answer_of_its_tidy_twin(seed):
    assert not follow("flows", seed)[1]


def test_a_second_solve_at_a_tight_tolerance_takes_no_trace_at_its_word():
    case = draw(101052, round_off=True)
    result = mh.solve(case.problem, mh.Full(gap=GAP, n_jobs=1))
    assert result.bound is not None
    assert not fault(case, result, must_prove=False)


@pytest.mark.parametrize(
    ("bounds", "total"), [([2.0, 3.0], 5), ([5e9 + 2, 3 - 5e9], 5 - 1000), ([1.0, -np.inf], -np.inf)]
)
def test_bounds_that_cancel_lose_the_digits_that_a_solver_lacks(bounds, total):
    assert sum_of_bounds(bounds) == pytest.approx(total, rel=1e-8)


def test_a_trace_elsewhere_does_not_stop_the_second_solve_that_closes_a_leak():
    matrix = [[1, 0, -1e5, 0, 0, 0], [0, 1, 0, -1e5, 0, 0], [1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1e-8]]
    rows = Rows(sparse.csr_array(matrix), np.array([-np.inf, -np.inf, 0.05, 1]), np.repeat([0, np.inf], 2))
    integer = np.array([0, 0, 1, 1, 0, 0], dtype=bool)
    cost = np.array([0, 0, 10, 12, 1, 1.0])
    answer = solve_mip(
        LinearModel(cost, np.zeros(6), np.where(integer, 1, np.inf), integer, rows), Deadline()
    )
    assert (answer.verdict, answer.bound) == ("optimal", pytest.approx(11))


@every_method
@pytest.mark.parametrize("trace", [1e-10, 1e-8, 1e-7])
def test_room_beside_a_closed_plant_breaks_no_stock_that_a_child_counts_on(decomposed, method, trace):
    activities = [*map(mh.Activity, ["make", "stock", "use"]), mh.Activity("buy", values={"cost": "price"})]
    rows = [
        row("==", 10, activities={"use": 1, "buy": 1}),
        row("<=", 0, activities={"make": 1, "buy": -trace}, capacity={"plant": -1}),
        row("==", 0, activities={"stock": 1, "make": -1, "use": 1}, previous={"stock": -1}),
    ]
    nodes = [mh.Node("a", None, 1, {"price": 1}), mh.Node("b", "a", 1, {"price": 3})]
    plant = mh.Element("plant", "binary", 10, values={"cost": 500})
    problem = mh.Problem(
        mh.Tree(nodes, [6, 1], graph_stages=1), [plant], operation=mh.Operation(activities, rows)
    )
    with warnings.catch_warnings(action="error"):
        result = mh.solve(problem, method(gap=1e-4, n_jobs=1))
    assert (result.status, result.objective) == ("solved", pytest.approx(90, rel=1e-5))

"""Other solvers: one contract for each that is installed, and the reading of what their plugins say."""

import shutil
import tempfile
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import product
from subprocess import TimeoutExpired

import numpy as np
import pytest
from scipy import sparse

import matheur as mh
from matheur.engine import pyomo_bridge
from matheur.engine.pyomo_bridge import solve_with_pyomo
from matheur.engine.pyomo_plugins import Claim, Report, read_any, read_cbc, read_glpk, read_library, read_scip
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline
from tests.small import assert_brackets, conformance

INF = np.inf
# For each: what it needs, and its options to skip presolve, to stop after a few nodes, and to overrun.
SOLVERS = {
    "glpk": ("glpsol", {"nopresol": "", "nointopt": ""}, None, {"tmlim": 600}),
    "cbc": ("cbc", {"presolve": "off"}, {"maxNodes": 50}, {"seconds": 600}),
    "scip program": ("scip", {"presolving/maxrounds": 0}, {"limits/nodes": 50}, None),
    "scip": ("pyscipopt", {"presolving/maxrounds": 0}, {"limits/nodes": 50}, None),
    "highs": ("highspy", {"presolve": "off"}, {"mip_max_nodes": 50}, None),
    "cplex": ("cplex", {"preprocessing_presolve": 0}, {"mip_limits_nodes": 50}, None),
    "gurobi": ("gurobipy", {"Presolve": 0}, {"NodeLimit": 50}, None),
    "xpress": ("xpress", {"presolve": 0}, {"maxnode": 50}, None),
}
PROGRAMS = ("glpk", "cbc", "scip program")


@dataclass
class Installed:
    name: str
    no_presolve: dict
    few_nodes: dict | None
    late: dict | None

    def solve(self, model, gap=0, seconds=None, options=None):
        return solve_with_pyomo(model, self.name, gap, Deadline(seconds), options or {})


@pytest.fixture(params=SOLVERS)
def solver(request, monkeypatch):
    needed, *options = SOLVERS[request.param]
    if request.param in PROGRAMS:
        if not shutil.which(needed):
            pytest.skip(f"needs the program {needed}")
        monkeypatch.setattr(pyomo_bridge, "SolverFactory", ())  # or a library of that name would come first
    elif not find_spec(needed):
        pytest.skip(f"needs the package {needed}")
    return Installed(request.param.split()[0], *options)


def only(*names):
    return pytest.mark.parametrize("solver", names, indirect=True)


@pytest.fixture
def here(monkeypatch):
    """Spare the start of a process for each solve."""
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(pyomo_bridge, "solve_apart", lambda solve, deadline: solve(deadline, None))


def linear(cost, matrix, lower, upper=INF, most=INF, integer=False, offset=0.0):
    cost, matrix = np.array(cost, float), np.array(matrix, float).reshape(-1, len(cost))
    rows = Rows(sparse.csr_array(matrix), *(np.zeros(len(matrix)) + side for side in (lower, upper)))
    zeros = np.zeros(len(cost))
    return LinearModel(cost, zeros, zeros + most, np.full(len(cost), integer), rows, offset)


def market_split():
    """Rows to be met exactly by 0-1 columns, with priced slack: plans come at once, and proofs never."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    half = weights.sum(1) // 2
    matrix = np.hstack([weights, np.eye(6), -np.eye(6)])
    return linear([0] * 50 + [1] * 12, matrix, half, half, np.r_[[1] * 50, [1e4] * 12], True, offset=7)


@pytest.mark.parametrize(
    ("solver", "number", "gap"),
    [*product(SOLVERS, [1], [1e-6])]
    + [(name, *case) for name in ("glpk", "cbc") for case in [(14, 1e-5), (27, 0.05), (20, 0.2)]],
    indirect=["solver"],
)
def test_the_gap_is_proved_with_a_valid_bound(solver, number, gap, here):
    problem, optimum = conformance(number)
    result = mh.solve(problem, mh.Full(gap=gap, solver=solver.name))
    assert result.status == "solved"
    assert_brackets(result, optimum)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize(
    ("model", "verdict"),
    [
        (([1, 1], [[1, 1], [-1, -1]], [3, -2]), "infeasible"),
        (([-1, 0], [[1, -1]], [0]), "unbounded"),
        (([-1, 0, 0], [[0, 1, 1], [0, -1, -1]], [3, -2]), "infeasible"),  # and its dual too
        (([1], [[0]], [1]), "infeasible"),
    ],
)
def test_infeasible_is_told_from_unbounded(solver, model, verdict, integer, presolve, here):
    options = {} if presolve else solver.no_presolve
    assert solver.solve(linear(*model, integer=integer), options=options).verdict == verdict


@pytest.mark.parametrize(
    ("model", "optimum"),
    [
        (linear([2, 3], [[1, 1]], [2.5], offset=-9), -4),
        (linear([2, 3], [[1, 1]], [2.5], integer=True, offset=-9), -3),
        (linear([-1, -1], [[1, 1]], [0], most=2.5, integer=True), -4),
        (linear([-1], [], [], most=3), -3),
        (linear([0], [[1]], [1], integer=True, offset=5), 5),
    ],
)
def test_the_bound_meets_the_optimum(solver, model, optimum, here):
    answer = solver.solve(model)
    assert (answer.objective, answer.bound) == pytest.approx((optimum, optimum))


def assert_stopped_short(answer):
    assert not market_split().rows.violation(answer.values).any()
    assert 6.99 < answer.bound <= 7 + 1e-9 < answer.objective


def test_a_time_limit_keeps_the_plan_and_the_bound(solver, here):
    assert_stopped_short(solver.solve(market_split(), seconds=2.5))


def test_the_gap_reaches_the_solver(solver, here):
    """Nothing else would end this search."""
    answer = solver.solve(replace(market_split(), offset=1e4), gap=0.2)
    assert 9999.9 < answer.bound <= 1e4 + 1e-6 < answer.objective <= answer.bound / 0.8


@only(*(name for name in SOLVERS if name != "glpk"))
def test_a_limit_in_the_options_keeps_the_plan_and_the_bound(solver, here):
    assert_stopped_short(solver.solve(market_split(), options=solver.few_nodes))


def test_the_bound_counts_plans_that_are_better_by_little(solver, here):
    """A knapsack beside a large constant. Its optimum comes from a recursion over the room that is left."""
    random = np.random.default_rng(1)
    weights = random.integers(100, 1000, 30)
    worth, room = weights + random.uniform(0, 100, 30), int(weights.sum() // 2)
    best = np.zeros(room + 1)
    for weight, value in zip(weights, worth, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    answer = solver.solve(linear(-worth, weights, -INF, room, 1, True, offset=1e6))
    assert answer.bound == pytest.approx(1e6 - best[-1], abs=0.2)


@only("cplex", "gurobi", "xpress")
def test_a_model_too_large_for_the_licence_is_told(solver, here):
    model = linear(np.ones(6000), np.ones(6000), 2.5, integer=True)
    try:
        solver.solve(model)
    except mh.SolverError as error:
        assert f"6,000 columns, which is more than the licence of solver '{solver.name}' allows" in str(error)
    else:
        pytest.skip("needs the free licence that comes with the package")


@only("cplex")
def test_a_makers_library_solves_in_a_process_of_its_own(solver):
    problem, optimum = conformance(1)
    assert_brackets(mh.solve(problem, mh.Full(solver=solver.name, time_limit=300)), optimum)


@only("glpk", "cbc")
def test_a_solver_that_overruns_is_stopped_and_leaves_no_file(solver, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    answer = solver.solve(market_split(), seconds=4, options=solver.late)
    assert (answer.verdict, answer.bound, list(tmp_path.iterdir())) == ("stopped", -INF, [])


@pytest.mark.skipif(not shutil.which("cbc"), reason="needs cbc")
def test_a_false_verdict_is_not_passed_on(here):
    answer = solve_with_pyomo(linear([2], [[1]], [2.5], integer=True), "cbc", 0, Deadline(), {"cutoff": 1})
    assert answer.verdict == "stopped" and answer.bound <= 6 <= answer.objective


def test_a_solver_that_pyomo_kills_has_stopped(here, monkeypatch):
    class Late:
        def solve(self, *arguments, **options):
            raise TimeoutExpired("solver", 1)

    monkeypatch.setattr(pyomo_bridge, "_legacy", lambda name: (Late(), None))
    assert solve_with_pyomo(market_split(), "cplex", 0, Deadline(9), {}).verdict == "stopped"


ROOT = "Continuous objective value is 5 - 0.00 seconds\n"
STOPPED = "Result - Stopped on time limit\nLower bound:      8.001\n"
WITHIN = "Result - Optimal solution found (within gap tolerance)\nLower bound:      8.001\n"
RESTART = "ratioGap was changed from 0 to 0.2\nrestarting search\nResult - Optimal solution found\n"


@pytest.mark.parametrize(
    ("read", "report", "bound"),
    [
        (read_glpk, Report("maxTimeLimit", 9, 9, False, "TIME LIMIT EXCEEDED; SEARCH TERMINATED"), -INF),
        (read_glpk, Report("infeasible", -INF, INF, False, "TIME LIMIT EXCEEDED; SEARCH TERMINATED"), -INF),
        (read_glpk, Report("optimal", 9, 9, False, "ITERATION LIMIT EXCEEDED; SEARCH TERMINATED"), -INF),
        (
            read_glpk,
            Report("feasible", -INF, INF, True, "+ 32: mip = 9.0e+00 >= -8.1e+01  4.7% (5; 1)"),
            -81.5,
        ),
        (read_glpk, Report("other", -INF, INF, True, "+ 27: mip = not found yet >=  -inf  (1; 0)"), -INF),
        (read_cbc, Report("maxTimeLimit", 8.001, 9, True, ROOT + STOPPED), 8.0005),
        (read_cbc, Report("maxTimeLimit", 8.001, 9, True, STOPPED), -INF),
        (read_cbc, Report("optimal", 9, 9, True, ROOT + WITHIN), 8.0005),
        (read_cbc, Report("optimal", 9, 9, True, "Exiting as integer gap of 0.25 less\n" + WITHIN), 8.75),
        (read_cbc, Report("optimal", 8, 8, True, RESTART), 6),
        (read_cbc, Report("maxIterations", 9, 9, False, "Stopped objective 9"), -INF),
        (read_scip, Report("other", -INF, INF, True, "Dual Bound         : +8.001e+00\n"), 8.0005),
        (read_scip, Report("maxTimeLimit", -INF, INF, True, "Dual Bound         : -1.000e+20\n"), -INF),
        (read_library, Report("error", 8, 9, True), 8),
        (read_library, Report("error", 8, INF, True), -INF),
        (read_any, Report("maxTimeLimit", 8, 9, False), -INF),
        (read_any, Report("maxTimeLimit", 9, 9, True), -INF),
        (read_any, Report("maxTimeLimit", 8, 9, True), 8),
    ],
)
def test_only_a_justified_bound_is_read(read, report, bound):
    assert read(report) == Claim(bound)

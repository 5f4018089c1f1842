"""Other solvers: the real GLPK and CBC through Pyomo, and the reading of what their plugins say."""

import shutil
import tempfile
from subprocess import TimeoutExpired

import numpy as np
import pytest
from scipy import sparse

import matheur as mh
from matheur.engine import pyomo_bridge
from matheur.engine.pyomo_bridge import solve_with_pyomo
from matheur.engine.pyomo_plugins import Claim, Report, read_any, read_cbc, read_glpk
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline
from tests.small import assert_brackets, conformance

INF = np.inf
real = pytest.mark.parametrize(
    "solver",
    [
        pytest.param(name, marks=pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}"))
        for name, program in [("glpk", "glpsol"), ("cbc", "cbc")]
    ],
)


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


@real
@pytest.mark.parametrize(("number", "gap"), [(1, 1e-6), (14, 1e-5), (27, 0.05), (20, 0.2)])
def test_the_gap_is_proved_with_a_valid_bound(solver, number, gap, here):
    problem, optimum = conformance(number)
    result = mh.solve(problem, mh.Full(gap=gap, solver=solver))
    assert result.status == "solved"
    assert_brackets(result, optimum)


@real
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
    options = (
        {} if presolve else {"glpk": {"nopresol": "", "nointopt": ""}, "cbc": {"presolve": "off"}}[solver]
    )
    assert (
        solve_with_pyomo(linear(*model, integer=integer), solver, 0, Deadline(), options).verdict == verdict
    )


@real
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
    answer = solve_with_pyomo(model, solver, 0, Deadline(), {})
    assert (answer.objective, answer.bound) == pytest.approx((optimum, optimum))


@real
def test_a_time_limit_keeps_the_plan_and_the_bound(solver, here):
    model = market_split()
    answer = solve_with_pyomo(model, solver, 0, Deadline(3), {})
    assert not model.rows.violation(answer.values).any()
    assert 6.99 < answer.bound <= 7 < answer.objective


@real
def test_a_solver_that_overruns_is_stopped_and_leaves_no_file(solver, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    late = {"tmlim" if solver == "glpk" else "seconds": 600}
    answer = solve_with_pyomo(market_split(), solver, 0, Deadline(4), late)
    assert (answer.verdict, answer.bound, list(tmp_path.iterdir())) == ("stopped", -INF, [])


@pytest.mark.skipif(not shutil.which("cbc"), reason="needs cbc")
def test_a_false_verdict_is_not_passed_on(here):
    answer = solve_with_pyomo(linear([2], [[1]], [2.5], integer=True), "cbc", 0, Deadline(), {"cutoff": 1})
    assert answer.verdict == "stopped" and answer.bound <= 6 <= answer.objective


def test_a_solver_that_pyomo_kills_has_stopped(here, monkeypatch):
    class Late:
        def solve(self, *arguments, **options):
            raise TimeoutExpired("solver", 1)

    monkeypatch.setattr(pyomo_bridge, "_legacy", lambda name: Late())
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
        (read_any, Report("maxTimeLimit", 8, 9, False), -INF),
        (read_any, Report("maxTimeLimit", 9, 9, True), -INF),
        (read_any, Report("maxTimeLimit", 8, 9, True), 8),
    ],
)
def test_only_a_justified_bound_is_read(read, report, bound):
    assert read(report) == Claim(bound)

"""The interior-point method on its own, against HiGHS."""

from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from matheur.interior_point import section_state
from matheur.interior_point.banded import CHUNK_ROWS, Singular
from matheur.interior_point.bordered_form import MIN_SECTION, BorderedForm
from matheur.interior_point.dissection import DissectedNormal
from matheur.interior_point.kkt import ChainKKT
from matheur.interior_point.lapack import BLOCKED_FROM
from matheur.interior_point.limits import Limits
from matheur.interior_point.settings import Settings, Status
from matheur.interior_point.solver import InteriorPoint
from matheur.interior_point.system import BorderedSystem
from matheur.interior_point.work import FactorSize
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.work import metered

WIND, GAS, STORE = range(3)  # the border's columns
SETTINGS = Settings(tolerance=1e-6)


def network(seed, steps=12, buses=3, scenarios=2):
    """Wind, gas and a store to build for a line of buses. The last row caps the gas of all scenarios."""
    random, count = np.random.default_rng(seed), scenarios * steps * buses
    one = sparse.eye_array(count)
    earlier = sparse.kron(sparse.eye_array(scenarios), sparse.eye_array(steps * buses, k=-buses))
    beside = sparse.kron(sparse.eye_array(scenarios * steps), sparse.eye_array(buses, k=-1))

    def needs(capacity, shares):
        return sparse.csr_array(-np.outer(shares, np.arange(3) == capacity))

    ones, load = np.ones(count), random.uniform(1, 2, count)
    blocks = [  # capacities, wind, gas, level, charge, flow
        [None, one, one, None, -one, beside - one],
        [None, None, None, one - 0.95 * earlier, -one, None],
        [needs(WIND, random.uniform(0.05, 1, count)), one, None, None, None, None],
        [needs(GAS, ones), None, one, None, None, None],
        [needs(STORE, ones), None, None, one, None, None],
        [None, None, sparse.csr_array(ones[None]), None, None, None],
    ]
    upper = np.concatenate([load, np.zeros(4 * count), [0.2 * count]])
    lower = np.where(np.arange(len(upper)) < 2 * count, upper, -np.inf)
    return LinearModel(
        np.concatenate([[30, 10, 3], 0 * ones, random.uniform(20, 30, count) / count, np.zeros(3 * count)]),
        np.append(np.zeros(3), np.repeat([0, 0, 0, -np.inf, 0], count)),
        np.append(np.full(3, np.inf), np.repeat([np.inf, np.inf, np.inf, np.inf, 0.3], count)),
        np.zeros(3 + 5 * count, dtype=bool),
        Rows(sparse.block_array(blocks, format="csr"), lower, upper),
        offset=7.0,
    )


def method_for(model, settings=SETTINGS, threads=None):
    border, spanning = np.arange(model.width) < 3, np.arange(len(model.rows)) == len(model.rows) - 1
    limits = Limits.of(model.rows, model.lower, model.upper, ~border, spanning)
    form = BorderedForm(model.rows.matrix, limits, border, spanning)
    costs = np.abs(np.concatenate(form.costs(model.cost)))
    unit = costs[costs > 0].mean()
    system = BorderedSystem(form, list(map(settings.kkt_solver, form.sections)), limits, model.cost / unit)
    system.constant += model.offset / unit
    system.use(threads)
    return InteriorPoint(system, settings, unit)


class Read(NamedTuple):
    """An iterate with its vectors."""

    objective: float
    gap: float
    diverges: bool
    values: np.ndarray
    duals: np.ndarray


def read(method, iterates):
    system = method.system
    return [
        Read(i.objective, i.gap, i.diverges, system.values(i.number), method.unit * system.duals(i.number))
        for i in iterates
    ]


def solve(model, settings=SETTINGS, **keys):
    method = method_for(model, settings)
    *_, last = read(method, method.iterates(Deadline(), **keys))
    return method.status, last


def highs(model):
    rows = LinearConstraint(model.rows.matrix, model.rows.lower, model.rows.upper)
    return milp(model.cost, constraints=rows, bounds=Bounds(model.lower, model.upper))


def assert_optimal(model, status, iterate):
    assert status is Status.SOLVED
    assert_at_optimum(model, iterate)


def assert_at_optimum(model, iterate):
    best = highs(model).fun + model.offset
    assert (iterate.objective, model.value(iterate.values)) == pytest.approx((best, best), rel=1e-5)
    assert model.rows.violation(iterate.values).max() < 1e-5
    assert np.clip(iterate.values, model.lower, model.upper) == pytest.approx(iterate.values, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_and_its_prices_are_found(seed):
    model = network(seed)
    status, iterate = solve(model)
    assert_optimal(model, status, iterate)
    looser = model.rows.upper + 1e-4 * (np.arange(len(model.rows)) == len(model.rows) - 1)
    saving = highs(replace(model, rows=replace(model.rows, upper=looser))).fun - highs(model).fun
    assert iterate.duals[-1] == pytest.approx(saving / 1e-4, rel=1e-2)


def test_an_infeasible_lp_is_suspected():
    model = network(0).fixed(np.array([WIND]), np.array([0.1]))
    assert highs(model).status == 2
    status, iterate = solve(model)
    assert (status, iterate.diverges) == (Status.PRIMAL_INFEASIBLE, True)


def test_an_unbounded_lp_is_suspected():
    model = network(0)
    model.cost[STORE] = -1
    assert highs(model).status == 3
    assert solve(model)[0] is Status.DUAL_INFEASIBLE


def test_fixed_columns_keep_their_values():
    columns, values = np.array([GAS, 4, 9]), np.array([2.5, 0.1, 0.0])
    model = network(1).fixed(columns, values)
    status, iterate = solve(model)
    assert_optimal(model, status, iterate)
    assert np.array_equal(iterate.values[columns], values)


@pytest.mark.parametrize("warm", [False, True])
def test_held_columns_reach_their_values(warm):
    model, held = network(2), (np.array([STORE]), np.array([0.5]))
    method = method_for(model)
    start = next(i for i in method.iterates(Deadline()) if i.gap < 0.3)
    *_, last = read(method, method.iterates(Deadline(), held, [(start.number, 1.0)] * warm))
    assert_optimal(model.fixed(*held), method.status, last)


@pytest.mark.parametrize("seed", range(3))
def test_units_and_stand_ins_for_no_limit_do_no_harm(seed):
    tidy, random = network(seed), np.random.default_rng(seed)
    rows, count = tidy.rows, tidy.width // 5
    by_column = 10 ** np.append(random.uniform(-3, 3, 3), np.repeat(random.uniform(-3, 3, 5), count))
    by_row = 10 ** random.uniform(-3, 3, len(rows))
    matrix = sparse.csr_array(rows.matrix * by_row[:, None] * by_column)
    ugly = replace(
        tidy,
        cost=1e6 * tidy.cost * by_column,
        lower=tidy.lower / by_column,
        upper=np.minimum(tidy.upper / by_column, 1e9),
        rows=Rows(matrix, rows.lower * by_row, rows.upper * by_row),
    )
    status, iterate = solve(ugly)
    assert status is Status.SOLVED
    assert tidy.cost @ (iterate.values * by_column) == pytest.approx(highs(tidy).fun, rel=1e-5)
    assert rows.violation(iterate.values * by_column).max() < 1e-4


def test_it_ends_at_the_iteration_limit():
    method = method_for(network(0), replace(SETTINGS, max_iterations=3))
    assert len(list(method.iterates(Deadline()))) == 3
    assert method.status is Status.MAX_ITERATIONS


def test_it_ends_where_rounding_errors_allow_no_more():
    status, iterate = solve(model := network(0), Settings(tolerance=0, stall_iterations=3))
    assert status in (Status.INSUFFICIENT_PROGRESS, Status.NUMERICAL_ERROR)
    assert iterate.objective == pytest.approx(highs(model).fun + model.offset, rel=1e-5)


def test_it_ends_at_the_deadline():
    iterates = method_for(network(0)).iterates(deadline := Deadline())
    next(iterates)
    deadline.cancel()
    with pytest.raises(Stop):
        next(iterates)


class DenseKKT:
    """The whole system of a section, with its inner unknowns eliminated by dense algebra."""

    size, breadth = FactorSize(0, 0), 0

    def __init__(self, section):
        self.e, self.g = section.equations.toarray(), section.inequalities.toarray()
        height, width = self.e.shape
        self.own = np.append(np.arange(width) < section.inner, np.arange(height) < section.height)

    def restricted(self, is_open):
        assert is_open.all()
        return copy(self)

    def factor(self, weights, helper):
        own, corner = self.own, np.zeros((len(self.e), len(self.e)))
        matrix = np.block([[self.g.T * weights @ self.g, self.e.T], [self.e, corner]])
        self.inverse, self.across = np.linalg.inv(matrix[own][:, own]), matrix[own][:, ~own]
        return matrix[~own][:, ~own] - self.across.T @ self.inverse @ self.across

    def reduce(self, dual_side, primal_side):
        self.side = np.append(dual_side, primal_side)
        return self.side[~self.own] - self.across.T @ self.inverse @ self.side[self.own]

    def expand(self, border):
        step = np.zeros(len(self.own))
        step[self.own], step[~self.own] = self.inverse @ (self.side[self.own] - self.across @ border), border
        return step[: self.e.shape[1]], -step[self.e.shape[1] :]


def test_another_kkt_solver_gives_the_optimum():
    model = network(3, steps=6)
    assert_optimal(model, *solve(model, replace(SETTINGS, kkt_solver=DenseKKT)))


def test_a_dissected_chain_gives_the_optimum():
    model, kkt_solver = network(4, buses=8), partial(ChainKKT, always_dissect=True)
    assert isinstance(kkt_solver(method_for(model).system.form.sections[0]).normal, DissectedNormal)
    assert_optimal(model, *solve(model, replace(SETTINGS, kkt_solver=kkt_solver)))


def test_a_kkt_system_that_cannot_be_factored_is_a_status():
    class Failing(ChainKKT):
        def factor(self, weights, helper):
            raise Singular

    method = method_for(network(0), Settings(kkt_solver=Failing))
    assert not list(method.iterates(Deadline()))
    assert method.status is Status.NUMERICAL_ERROR


def path(model, settings, threads):
    """The method, each iterate's numbers, and the work that was charged to this thread."""
    work = []
    with metered(work.append), ThreadPoolExecutor(threads) as pool:
        method = method_for(model, settings, pool if threads > 1 else None)
        iterates = read(method, method.iterates(Deadline()))
    return method, iterates, ([(i.values.tobytes(), i.duals.tobytes(), i.gap) for i in iterates], work)


def test_threads_do_not_change_a_broad_chain():
    model = network(5, steps=40, buses=30, scenarios=1)
    method, iterates, alone = path(model, SETTINGS, 1)
    section = method.system.form.sections[0]
    assert section.height > CHUNK_ROWS and ChainKKT(section).normal.bandwidth >= BLOCKED_FROM
    assert_optimal(model, method.status, iterates[-1])
    assert path(model, SETTINGS, 3)[2] == alone


def test_threads_do_not_change_the_sums_over_sections_or_the_work():
    model, settings = network(6, steps=MIN_SECTION // 5, buses=1, scenarios=3), Settings(max_iterations=3)
    method, _, alone = path(model, settings, 1)
    assert len(method.system.form.sections) > 3 and sum(alone[1]) > 0
    assert path(model, settings, 3)[2] == alone


def test_stiffer_limits_lead_to_the_same_optimum_by_another_path(monkeypatch):
    model, paths = network(3, steps=48), []
    for short_step in (0.0, 2.0):  # never, and after every step
        monkeypatch.setattr(section_state, "SHORT_STEP", short_step)
        method = method_for(model)
        paths.append(read(method, method.iterates(Deadline())))
        assert_optimal(model, method.status, paths[-1][-1])
    assert paths[0][4].objective != paths[1][4].objective


def test_spoilt_duals_are_made_feasible_and_stay_positive():
    method = method_for(network(4))
    spoilt, states = next(i for i in method.iterates(Deadline()) if i.gap < 0.01), method.system.states
    states[0].points[spoilt.number][3][::7] *= 1.01

    def residual(iterate):
        points = [state.points[iterate.number] for state in states]
        assert all((duals >= 0).all() for *_, duals in points)
        return max(
            np.abs(state.cost - y @ state.e - w @ state.g)[: state.section.inner].max(initial=0)
            for state, (_, y, _, w) in zip(states, points, strict=True)
        )

    assert residual(method.with_feasible_duals(spoilt)) < 1e-7 < 1e-3 < residual(spoilt)

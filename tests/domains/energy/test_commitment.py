import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import matheur as mh
from tests.domains.energy.cases import build, plant, solve, steps, zone

PEAKER = plant("peaker", existing=99, marginal_cost=9)


def best_schedule(load, lengths, units, size, least, start_cost, up, down, ramp):
    """The textbook model of single units, by trying every schedule of each on the ring of steps."""
    count = len(load)

    def allowed(on):
        for first in (h for h in range(count) if on[h] != on[h - 1]):
            run = itertools.takewhile(
                lambda h, first=first: on[h % count] == on[first], itertools.count(first)
            )
            if sum(lengths[h % count] for h in run) < (up if on[first] else down):
                return False
        return True

    def cost(schedules):
        on = np.array(schedules)
        before, rate = np.roll(on, 1, axis=1), size * ramp * np.array(lengths)
        rise = np.kron(np.eye(units), np.eye(count) - np.roll(np.eye(count), -1, axis=1))
        limit = np.where(on == before, rate, np.maximum(rate, size * least)).ravel()
        rows = np.vstack([rise, -rise, np.tile(np.eye(count), units)])
        bounds = np.column_stack([size * least * on.ravel(), size * on.ravel()])
        saved = linprog(-8 * np.tile(lengths, units), rows, [*limit, *limit, *load], bounds=bounds).fun
        return np.inf if saved is None else 9 * load @ lengths + saved + start_cost * (on > before).sum()

    schedules = filter(allowed, itertools.product((0, 1), repeat=count))
    return min(map(cost, itertools.combinations_with_replacement(schedules, units)))


@pytest.mark.parametrize("seed", range(10))
def test_commitment_agrees_with_trying_every_schedule(seed):
    random = np.random.default_rng(seed)
    units, ramp = (1, random.choice([0.2, 0.6])) if seed % 2 else (2, 1.0)
    lengths = [2, 5, 1, 12, 4] if seed >= 6 else [1] * 5
    load, (up, down), start_cost = (
        random.integers(0, 14 * units, 5),
        random.integers(1, 4, 2) * (1 + 2 * (seed >= 6)),
        random.integers(30),
    )
    limits = {"min_output": 0.5, "start_cost": start_cost, "min_up": up, "min_down": down}
    coal = plant("coal", existing=10 * units, unit_size=10, units=0, marginal_cost=1, **limits)
    result = solve(
        zones=[zone("load")],
        generators=[coal | ({"ramp_up": ramp, "ramp_down": ramp} if ramp < 1 else {}), PEAKER],
        series={"scenario": "day", "hour": np.cumsum([0, *lengths[:-1]]), "load": load}
        if seed >= 6
        else steps(load=load),
        settings={"period_hours": sum(lengths)},
    )
    assert result.objective == pytest.approx(
        best_schedule(load, lengths, units, 10, 0.5, start_cost, up, down, ramp)
    )


@pytest.mark.parametrize(
    ("commitment", "cost"), [("whole", 2 * (10 + 9 * 2 + 7)), ("relaxed", 2 * (12 + 7 * 0.6))]
)
def test_a_relaxed_unit_runs_in_part_and_starts_count_each_time_the_steps_repeat(commitment, cost):
    coal = plant("coal", existing=10, marginal_cost=1, min_output=0.5, start_cost=7)
    result = solve(
        zones=[zone("load")],
        generators=[coal, PEAKER],
        series=steps(load=[10, 2]),
        settings={"commitment": commitment, "period_hours": 4},
    )
    assert result.objective == pytest.approx(cost)


def test_units_are_committed_only_once_they_are_built():
    units = {"unit_size": 4, "units": 5, "cost_per_unit": 3, "min_output": 1, "start_cost_per_capacity": 0.5}
    tables = {"zones": [zone("load")], "generators": [plant(**units), PEAKER], "series": steps(load=[13, 5])}
    assert solve(**tables).objective == pytest.approx(3 * 3 + 2 * 2 + 9 * 2)
    assert mh.solve(build(**tables), mh.FixAndLazy(gap=1e-6, n_jobs=1)).objective == pytest.approx(31)


@pytest.mark.parametrize(("way", "output"), [("ramp_up", [2, 6, 10]), ("ramp_down", [2, 10, 6])])
def test_a_ramp_is_a_share_of_capacity_in_an_hour(way, output):
    result = solve(
        zones=[zone("load")],
        generators=[plant(existing=10, marginal_cost=1, **{way: 0.2}), PEAKER],
        series=steps(load=[2, 10, 10]),
        settings={"step_hours": 2},
    )
    assert result.operation("root").filter(like="output[gas").iloc[0].tolist() == pytest.approx(output)


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ({"max_new": 5, "min_up": 2}, "column max_new: whole commitment needs whole units"),
        ({"max_new": 5, "start_cost": 2, "commitment": "relaxed"}, "use start_cost_per_capacity"),
        ({"existing": 5, "unit_size": 2, "units": 0, "min_up": 2}, "2.5 units of 2"),
        ({"existing": 4, "unit_size": 2, "min_up": 2}, "one more unit be built, here for nothing"),
        ({"existing": 4, "commitment": "integer"}, "known are 'whole', 'relaxed'"),
    ],
)
def test_faults_are_named(columns, fault):
    with pytest.raises(mh.InputError, match=fault):
        build(zones=[zone(1)], generators=[plant(**columns)])


def test_a_ramp_that_is_no_share_is_reported():
    with pytest.warns(mh.MatheurWarning, match="column ramp_up: 30 times the capacity"):
        build(zones=[zone(1)], generators=[plant(existing=99, ramp_up=30)])

"""Where the model would do what a planner does not expect, it says so."""

import math
from pathlib import Path

import pytest

import matheur as mh
from matheur.formats.problem_file import fingerprint
from matheur.model.corrections import by_earlier_rules
from matheur.verification.doubts import solution_doubts
from tests.domains.energy.cases import build, plant, solve, steps, zone

pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")
SUBSIDISED = plant("wind", existing=200, marginal_cost=-20)
TIE = {"line": "ab", "from": "a", "to": "b", "existing": 100, "loss": 0.1}
BURNERS = {
    "line 'ab'": {"zones": [zone(0), zone(9, "b")], "lines": [TIE]},
    "battery 'b'": {"zones": [zone(10)], "batteries": [plant("b", existing=100, hours=1, efficiency=0.81)]},
    "store 's'": {
        "zones": [zone(10)],
        "storage": [plant("s", existing=1, charge_max_new=9, discharge_existing=9, charge_efficiency=0.5)],
    },
}


@pytest.mark.parametrize("burner", BURNERS)
def test_running_both_ways_is_reported_and_can_be_forbidden(burner):
    with pytest.warns(mh.MatheurWarning, match=f"both ways at once, in {burner}.*one_way = true"):
        assert solve(generators=[SUBSIDISED], **BURNERS[burner]).objective < -250
    assert solve(
        generators=[SUBSIDISED], settings={"one_way": True}, **BURNERS[burner]
    ).objective == pytest.approx(-200)


def test_a_battery_that_takes_turns_is_not_reported():
    battery = plant("b", existing=4, hours=9, efficiency=0.25)
    tables = {"zones": [zone(10)], "batteries": [battery], "series": steps(sun=[1, 0])}
    for one_way in (False, True):
        result = solve(
            generators=[SUBSIDISED | {"availability": "sun"}], settings={"one_way": one_way}, **tables
        )
        assert result.objective == pytest.approx(-20 * 14 + 900)


def test_one_way_needs_limits():
    with pytest.raises(mh.InputError, match="column charge_max_new: one_way needs a limit"):
        build(zones=[zone(1)], storage=[plant(existing=1, charge_efficiency=0.5)], settings={"one_way": True})


def test_a_limit_on_discounted_tonnes_is_reported_and_can_be_undiscounted():
    tree = mh.tree_from_branching([1], 10, discount=mh.discount_factors(0.07, 20))
    generators = [
        plant("coal", existing=100, marginal_cost=1, emissions=1),
        plant(existing=100, marginal_cost=5),
    ]
    problem = build(tree, zones=[zone(100)], generators=generators)

    def emitted(**discounted):
        cap = mh.ECSD("emissions", stage=2, threshold=500, max_surplus=0, **discounted)
        result = mh.solve(problem.replace(risk=cap), mh.Full(gap=0, n_jobs=1))
        return 10 * mh.EnergyResults(result).energy.query("stage == 2")["emissions"].sum()

    with pytest.warns(
        mh.MatheurWarning, match="discounted emissions, so up to 1.97 times.*discounted = false"
    ):
        assert emitted() == pytest.approx(500 * 1.07**10)
    assert (emitted(discounted=False), emitted(discounted=True)) == pytest.approx((500, 500 * 1.07**10))


def test_a_retirement_inside_a_stage_is_reported_and_either_remedy_works():
    generators = [
        plant("coal", existing=10, retirement=7, marginal_cost=1),
        plant(existing=10, marginal_cost=10),
    ]
    tables = {"zones": [zone(10)], "generators": generators}
    with pytest.warns(mh.MatheurWarning, match="serves the whole stage.*at period 7.*graph_stages = 2"):
        build(mh.tree_from_branching([1], [5, 10]), **tables)
    for tree in (mh.tree_from_branching([1], [6, 9]), mh.tree_from_branching([1], [5, 10], graph_stages=2)):
        assert solve(tree, **tables).objective == pytest.approx(960)


def test_a_lifetime_that_ends_inside_a_stage_is_reported_if_the_plant_is_built():
    tree = mh.tree_from_branching([], 10)
    with pytest.warns(
        mh.MatheurWarning, match="'gas': the lifetime of what the plan builds ends inside stage 1"
    ):
        solve(tree, zones=[zone(1)], generators=[plant(max_new=5, cost_per_capacity=1, lifetime=9)])
    solve(tree, zones=[zone(1)], generators=[plant(max_new=5, cost_per_capacity=1, lifetime=10)])
    solve(tree, zones=[zone(1)], generators=[plant(max_new=5, cost_per_capacity=1e4, lifetime=9)])


def test_cvar_over_a_single_path_is_reported():
    with pytest.warns(mh.MatheurWarning, match='over="scenarios"'):
        build(zones=[zone(1)], risk=mh.CVaR("cost", stage=1, weight=1))
    build(zones=[zone(1)], risk=mh.CVaR("cost", stage=1, weight=1, over="scenarios"))


@pytest.mark.parametrize("infinity", [math.inf, "inf"])
@pytest.mark.parametrize(
    "method", [mh.Full(gap=0, n_jobs=1), mh.FixAndLazy(gap=1e-6, n_jobs=1)], ids=["full", "default"]
)
def test_infinity_is_no_limit(infinity, method):
    unlimited = dict.fromkeys(("max_new", "max_step", "lifetime", "retirement"), infinity)
    tree = mh.tree_from_branching([1], parameters={"budget": 99})
    problem = build(tree, zones=[zone(10)], generators=[plant(existing=4, cost_per_capacity=2, **unlimited)])
    assert mh.solve(problem, method).objective == pytest.approx(12)


def test_a_plan_may_pass_what_stands_for_infinity():
    result = solve(zones=[zone(2e9)], generators=[plant(max_new="inf", cost_per_capacity=2)])
    assert result.objective == pytest.approx(4e9)


def test_a_net_load_below_zero_may_be_stored_or_spilled():
    battery = plant("b", existing=3, hours=9)
    result = solve(
        zones=[zone("load")],
        batteries=[battery],
        generators=[SUBSIDISED | {"existing": 1}],
        series=steps(load=[-5, 6]),
    )
    assert result.objective == pytest.approx(-40 + 200)
    assert mh.EnergyResults(result).reliability[["unserved", "surplus"]].iloc[0].tolist() == pytest.approx(
        [2, 3]
    )


@pytest.mark.parametrize("column", ["retirement", "lifetime", "latency"])
def test_a_calendar_year_is_no_period(column):
    with pytest.raises(mh.InputError, match=f"row 1, column {column}: 2035 looks like a calendar year"):
        build(zones=[zone(1)], generators=[plant(existing=1, **{column: 2035})])
    build(zones=[zone(1)], generators=[plant(existing=1, retirement=9999, lifetime=60)])


def test_a_line_that_is_expanded_keeps_its_reactance_and_opens_in_an_outage():
    line = {"from": "a", "to": "b", "reactance": 1, "existing": 2}
    tables = {"zones": [zone(0), zone(10, "b")], "generators": [plant(existing=99)]}
    lines = [
        {"line": "fixed", **line, "existing": 4},
        {"line": "grown", **line, "max_new": 9, "cost_per_capacity": 1},
    ]
    assert solve(lines=lines, **tables).objective == pytest.approx(2 + 200)  # the two share the flow equally
    outage = [{"disruption": "storm", "asset": "grown", "probability": 0.5}]
    assert solve(lines=lines, disruptions=outage, **tables).objective == pytest.approx(2 + 100 + 300)
    with pytest.warns(mh.MatheurWarning, match="even while nothing is built"):
        build(lines=[lines[1] | {"existing": 0}], **tables)


def test_checks_that_are_the_user_s_own_metadata_are_left_alone():
    result = solve(zones=[zone(1)])
    assert solution_doubts(result.problem.replace(metadata={"checks": "done"}), result.solution) == []


def test_a_released_case_states_the_same_problem_without_a_warning():
    problem = mh.read_case(Path(__file__).parents[2] / "cases" / "format-1").problem
    released = mh.read_problem(Path(__file__).parents[2] / "stored" / "format-1" / "case.json")
    earlier = by_earlier_rules(problem)
    assert fingerprint(earlier, portable=True) == fingerprint(released, portable=True)
    assert earlier.operation is problem.operation  # only its salvage has been corrected
    mh.solve(problem, mh.FixAndLazy(n_jobs=1))

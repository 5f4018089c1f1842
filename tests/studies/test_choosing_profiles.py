"""Deriving profiles, tracing their price, and relaxing them."""

import numpy as np
import pytest

import matheur as mh
from matheur.extend import Search
from tests.commands import CONFORMANCE, run
from tests.diagnosis.test_diagnosis import works
from tests.model.everything import everything
from tests.model.test_risk import EXACT, each_method, each_sense, paths, scenarios, two_futures

FULL, FAST = EXACT


@each_sense
def test_a_profile_from_a_result_cuts_its_excess(sign):
    neutral = mh.solve(problem := paths(sign), FULL)  # the paths cost 40, 140 and 240
    (profile,) = mh.profiles_from(neutral, "cost", cut=1 / 3)
    assert isinstance(profile, mh.TSD) and profile.stage == 2
    assert (profile.threshold, profile.max_surplus) == pytest.approx((sign * 140, 100))
    assert profile.max_expected_surplus == pytest.approx(10 * 2 / 3)
    # The worst path costs 300 - 6 x.
    result = mh.solve(problem.replace(risk=[profile]), FULL)
    assert result.plan.loc["now", "plant"] == pytest.approx((160 - 200 / 3) / 6)


def test_each_node_of_a_stage_gets_its_own_threshold():
    neutral = mh.solve(works(growth=1.5), FULL)
    profiles = mh.profiles_from(neutral, "co2", cut=0.5, quantile=0.5, over="scenarios")
    assert [(p.node, p.threshold, p.max_expected_surplus) for p in profiles] == [
        ("calm", 7, 1),
        ("boom", 10.5, 1.5),
    ]
    assert mh.profiles_from(neutral, "co2", cut=0.5, quantile=0.5, node="boom") == profiles[1:]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"function": "co3"}, "unknown function 'co3'"),
        ({"stage": 3}, "stage is 3"),
        ({"node": "nwo"}, "unknown node"),
        ({"node": "now", "stage": 1}, "either a node or a stage"),
        ({"cut": 33}, "cut is 33"),
        ({"quantile": 0.95}, "no excess to cut"),
    ],
)
def test_bad_requests_for_a_profile(arguments, message):
    with pytest.raises(mh.InputError, match=message):
        mh.profiles_from(mh.solve(paths(), FULL), **{"function": "cost", "cut": 0.5, **arguments})


@each_sense
@pytest.mark.parametrize(
    ("build", "benchmark", "options", "level"),
    [
        # Buying costs 0, 200 - 10 x and 300 - 10 x, whose mean may be that of the benchmark, 16.
        (scenarios, ([0, 160], [0.9, 0.1]), {"over": "scenarios"}, 18),
        # Paths cost 4 x, 200 - 6 x and 300 - 6 x. Their mean excess over 80, 46 - 1.8 x, may be 13.
        (paths, ([80, 210], [0.9, 0.1]), {}, (46 - 13) / 1.8),
        # Under first order, only the worst path may exceed 80.
        (paths, ([80, 210], [0.9, 0.1]), {"order": 1}, 20),
    ],
)
def test_outcomes_dominate_a_benchmark(sign, build, benchmark, options, level):
    problem, (values, probabilities) = build(sign), benchmark
    profiles = mh.profiles_dominating(problem, "cost", sign * np.array(values), probabilities, **options)
    result = mh.solve(problem.replace(risk=profiles), FULL)
    assert result.plan.loc["now", "plant"] == pytest.approx(level)


def test_bad_benchmarks():
    for arguments, options in [
        ([[]], {}),
        ([[1, 2], [1]], {}),
        ([["a"]], {}),
        ([[1]], {"order": 1, "node": "now"}),
    ]:
        with pytest.raises(mh.InputError):
            mh.profiles_dominating(paths(), "cost", *arguments, **options)


@each_method
@each_sense
def test_the_frontier(method, sign):
    problem, results = paths(sign), []
    neutral = mh.solve(problem, FULL)
    points = {cut: mh.profiles_from(neutral, "cost", cut=cut) for cut in (0, 0.3, 0.6)}
    points["neutral"] = []
    points["hopeless"] = mh.CVaR("cost", stage=2, limit=0)
    points["term"] = mh.CVaR("cost", stage=2, level=0.8, weight=1)
    table = mh.frontier(problem, points, method, callback=results.append).set_index("point")
    assert table["status"].tolist() == [*["solved"] * 4, "infeasible", "solved"]
    assert (sign * table["expected"]).tolist() == pytest.approx([80, 85, 90, 80, np.nan, 90], nan_ok=True)
    assert table["expected_surplus"].tolist()[:3] == pytest.approx([10, 7, 4])
    assert (sign * table.loc["term", ["objective", "CVaR", "worst"]]).tolist() == pytest.approx(
        [220, 130, 180]
    )
    assert [result.status for result in results] == table["status"].tolist()


@pytest.mark.parametrize("over", ["paths", "scenarios"])
def test_the_frontier_reuses_cuts(monkeypatch, over):
    problem, method = mh.example("energy", size="small"), mh.FixAndLazy(gap=1e-3, n_jobs=1, full_mip=False)
    neutral = mh.solve(problem, method)
    points = {
        c: mh.profiles_from(neutral, "emissions", cut=c, quantile=0.3, over=over) for c in (0.2, 0.3, 0.4)
    }
    search_with, first, last, results = Search.solve, [], [], []

    def cuts_of(search):
        return [pool.cuts.copy() for pool in search.l_shaped.oracle.pools]

    def watched(search):
        first.append(cuts_of(search))
        try:
            search_with(search)
        finally:
            last.append(cuts_of(search))

    with monkeypatch.context() as patch:
        patch.setattr(Search, "solve", watched)
        mh.frontier(problem, points, method, callback=results.append)
    assert len(first) == len(points) and not any(map(len, first[0]))
    for left, found in zip(last, first[1:], strict=False):
        assert all(map(len, left))
        np.testing.assert_equal(found, left)
    for result in results:
        alone = mh.solve(result.problem, method, start=result)
        assert result.status == "solved"
        assert result.bound <= alone.objective and alone.bound <= result.objective


def test_cuts_of_another_block_are_not_reused():
    points = {
        function: mh.ECSD(function, node="now", threshold=0, max_surplus=most, max_expected_surplus=most)
        for function, most in {"co2": 5, "cost": 150}.items()
    }
    assert mh.frontier(scenarios(), points, FAST)["objective"].tolist() == pytest.approx([105, 85])


LIMITS = {"max_surplus": 10, "max_expected_surplus": 10}


@each_method
@each_sense
def test_the_least_relaxation_names_the_profile_at_fault(method, sign):
    # No plan keeps the worst path below 120.
    risk = [mh.CVaR("co2", stage=2, limit=25), mh.TSD("cost", stage=2, threshold=sign * 100, **LIMITS)]
    relaxation = mh.relax_profiles(paths(sign).replace(risk=risk), method)
    assert relaxation.table["relaxed"].tolist() == pytest.approx([25, sign * 110], abs=0.002)
    assert relaxation.table["shift"][0] == 0 and relaxation.least == pytest.approx(0.1)
    assert mh.solve(relaxation.problem, method).status == "solved"
    assert mh.evaluate(relaxation.problem, relaxation.plan, method).feasible


@each_method
def test_the_cheaper_of_two_profiles_in_conflict_gives_way(method):
    # Paths cost at least 150 + 2 x and 150 + 10 x, while the worse scenario emits 20 - x.
    risk = [
        mh.ECSD("co2", stage=2, threshold=15, max_surplus=0, max_expected_surplus=0),
        mh.CVaR("cost", stage=2, level=0.5, limit=160),
    ]
    relaxation = mh.relax_profiles(two_futures(*risk), method)
    assert relaxation.table["relaxed"].tolist() == pytest.approx([15, 200], abs=0.01)


def test_a_profile_over_scenarios_is_relaxed_in_its_own_units():
    profile = mh.ECSD("co2", stage=2, threshold=8, max_surplus=5, max_expected_surplus=0.5)
    problem = works(risk=[profile])
    problem = problem.replace(
        tree=mh.Tree(problem.tree.nodes, [2, 2], graph_stages=2, discount=[1, 1, 0.9, 0.8])
    )
    assert mh.relax_profiles(problem, FAST).table["relaxed"][0] == pytest.approx(0.9 * 11 - 1, abs=1e-3)


def test_profiles_that_can_be_met_are_left_alone():
    relaxation = mh.relax_profiles(problem := everything(), mh.FixAndLazy(gap=0.01, n_jobs=1))
    assert relaxation.total == 0 and relaxation.problem.risk == problem.risk


def test_what_cannot_be_relaxed():
    with pytest.raises(mh.InputError, match="nothing to relax"):
        mh.relax_profiles(paths())
    with pytest.raises(mh.InputError, match="without its risk profiles too: node 'boom'"):
        mh.relax_profiles(works(growth=2, risk=[mh.CVaR("cost", stage=1, limit=1)]), FULL)


def test_the_command_relaxes_an_infeasible_problem():
    ended = run("relax", CONFORMANCE / "29-infeasible-tsd.json", "--jobs", 1)
    assert ended.exit_code == 0 and "TSD on" in ended.output and "no sum below" in ended.output

"""Each question on a problem that can be worked out by hand."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.studies.questions.fresh_paths import Process
from tests.commands import run, shop

EXACT = {"gap": 0, "n_jobs": 1}
WEATHER = Path(__file__).parent / "vss-averages-weather"


def solved(problem):
    return mh.solve(problem, mh.Full(gap=0, n_jobs=1))


def growing(factors=(1, 2), stages=1, buys=True, **options):
    """The shop, whose demand then grows. The plant takes a period to build, and 20 of it stand."""
    problem = shop(**options)
    tree = mh.tree_from_branching([len(factors)] * stages, growth={"growth": list(factors)})
    make, buy = problem.operation.activities
    return problem.replace(
        tree=tree,
        scenarios=problem.scenarios["all"],
        elements=[replace(problem.elements[0], latency=1, existing=20, capacity=200)],
        operation=replace(problem.operation, activities=[make, replace(buy, upper=None if buys else 0)]),
    )


def two_plants(unit=1.0, **second):
    """Either makes the 10 that are needed, at 2 or 2.1 a unit. The third is far dearer."""
    elements = [
        mh.Element("sun north", "continuous", 1e9, values={"cost": 2 * unit}),
        mh.Element("sun south", "continuous", 1e9, values={"cost": 2.1 * unit}, **second),
        mh.Element("coal", "binary", 10, values={"cost": 50 * unit}),
    ]
    meet = mh.OperationalConstraint(capacity={e.name: 1 for e in elements}, sense=">=", rhs=10)
    return mh.Problem(mh.tree_from_branching([]), elements, None, mh.Operation([], [meet]))


@pytest.mark.parametrize("unit", [1e-4, 1e9])
def test_ranges_mark_what_every_plan_builds_and_what_none_does(unit):
    result = solved(two_plants(unit))
    analysis = mh.ranges(result, 0.02, **EXACT)  # 0.4 to spend: on 0.2 more, or on moving 4 to the south
    table = analysis.table.set_index("element")
    for sides in (["least", "most"], ["least_bound", "most_bound"]):
        assert table[sides].to_numpy() == pytest.approx(np.array([[6, 10.2], [0, 4], [0, 0]]), abs=2e-3)
    assert table["built"].tolist() == ["always", "sometimes", "never"]
    assert "builds sun north. None builds coal." in analysis.exhibit.finding
    end = mh.evaluate(
        result.problem, analysis.tables()[table.loc["sun south", "most_plan"]], mh.Full(n_jobs=1)
    )
    assert (
        end.objective == pytest.approx(table.loc["sun south", "most_objective"])
        and end.objective <= 20.41 * unit
    )


def test_a_group_has_a_range_of_its_own():
    result = solved(two_plants())
    for groups in (["sun*"], {"sun*": ["sun north", "sun south"]}):
        (row,) = mh.ranges(result, 0.02, groups=groups, **EXACT).table.itertuples()
        assert (row.element, row.least_bound, row.most) == (
            "sun*",
            pytest.approx(10, 1e-3),
            pytest.approx(10.2, 1e-3),
        )
    with pytest.raises(mh.InputError, match="unknown technology or element 'cole'; did you mean 'coal'"):
        mh.ranges(result, groups=["cole"])


@pytest.mark.parametrize("second", [{"min_step": 5}, {"fixed_charge": {"cost": 1}}])
def test_a_first_step_that_is_too_dear_is_never_taken(second):
    problem = two_plants(**second)
    problem = problem.replace(elements=[replace(e, capacity=min(e.capacity, 50)) for e in problem.elements])
    row = mh.ranges(solved(problem), 0.02, n_jobs=1).table.iloc[1]
    assert (row["most"], row["built"]) == (0, "never") and row["most_bound"] < 0.01


def test_a_range_without_a_limit_has_no_bound_from_what_stands_in_for_one():
    tables = {
        "zones": pd.DataFrame([{"zone": "a", "demand": 10}]),
        "generators": pd.DataFrame(
            [{"generator": "gas", "zone": "a", "max_new": np.inf, "marginal_cost": 1}]
        ),
    }
    result = solved(mh.energy_problem(mh.tree_from_branching([]), tables))
    assert mh.ranges(result, n_jobs=1).table.empty  # free capacity is no decision
    row = mh.ranges(result, groups=["gas"], n_jobs=1).table.iloc[0]
    assert row["most_bound"] == np.inf and row["least"] == pytest.approx(10, 0.01)


def test_ranges_of_variables_that_may_be_negative():
    hedge = mh.Variable("hedge", lower=None, values={"cost": 1})
    floor = mh.StrategicConstraint(variables={"hedge": 1}, sense=">=", rhs=-10)
    result = solved(mh.Problem(mh.tree_from_branching([]), strategy=mh.Strategy([floor], [hedge])))
    row = mh.ranges(result, 0.1, **EXACT).table.iloc[0]
    assert list(row[["least_bound", "least", "most", "most_bound"]]) == pytest.approx(
        [-10, -10, -9, -9], 1e-3
    )


def test_without_time_each_answer_is_wide_and_says_so():
    result = solved(growing(price=5))
    analyses = [
        ask(result, time_limit=0)
        for ask in (mh.ranges, mh.waiting_cost, mh.regret, mh.simulate, mh.stochastic_value)
    ]
    assert all("cut short" in analysis.summary() for analysis in analyses)
    ranges, waiting, regret, simulation, value = (analysis.table for analysis in analyses)
    assert ranges[["least_bound", "least", "most", "most_bound"]].iloc[0].tolist() == pytest.approx(
        [0, 20, 20, 200]
    )
    assert waiting[["delay_low", "delay_high"]].to_numpy().tolist() == [[0, np.inf]]
    assert (regret["regret_low"] == 0).all() and regret["regret"].isna().all()
    assert set(simulation["status"]) == {"unfinished"} and value["low"].isna().all()
    assert "None fails" not in analyses[3].summary()


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_regret_of_our_plan_the_mean_forecast_each_path_and_the_user(sense):
    # A unit beyond 20 costs 5, and saves 14.5 if demand doubles. The mean forecast's peak is 30.
    result = solved(growing(price=5, sense=sense))
    root, low, high = result.problem.tree.names
    table = mh.regret(result, {"mine": {root: {"plant": 4}}}, **EXACT).table
    regrets = {plan: own["regret"].tolist() for plan, own in table.groupby("plan")}
    expected = {"this plan": [100, 0], "mean forecast": [50, 95], "mine": [20, 152]}
    expected |= {f"best for {low}": [0, 190], f"best for {high}": [100, 0]}
    assert regrets == {plan: pytest.approx(own, abs=1e-6) for plan, own in expected.items()}


def test_regret_takes_the_root_of_a_result_of_another_tree(tmp_path):
    result, rival = solved(growing(price=5)), solved(growing((1.5,), price=5))
    for plan in (rival, rival.save(tmp_path)):
        table = mh.regret(result, {"rival": plan}, **EXACT).table
        assert table.query("plan == 'rival'")["regret"].tolist() == pytest.approx([50, 95])


def test_a_plan_that_a_future_defeats_has_no_finite_regret():
    result = solved(growing(buys=False))
    analysis = mh.regret(result, **EXACT)
    assert analysis.table.query("plan == 'mean forecast'")["regret_low"].iloc[1] == np.inf
    assert "infeasible" in analysis.summary()
    assert mh.stochastic_value(result, **EXACT).table["low"].tolist() == [np.inf] * 3
    assert "leaves no feasible plan" in mh.waiting_cost(result, **EXACT).exhibit.finding


def test_of_many_futures_regret_takes_the_extremes_and_claims_no_expectation(monkeypatch):
    monkeypatch.setattr("matheur.studies.questions.regret.MAX_FUTURES", 2)
    result = solved(growing((1.5, 3, 1, 2)))
    analysis, names = mh.regret(result, **EXACT), result.problem.tree.names
    assert list(analysis.table["future"].unique()) == [names[3], names[2]]
    assert "2 of 4 futures" in analysis.exhibit.note and "expected" not in str(analysis.exhibit.cells)
    with pytest.raises(mh.InputError, match="futures: unknown future 'rain'"):
        mh.regret(result, futures=["rain"])


def test_the_tree_is_valued_apart_from_the_weather(workspace):
    problem = mh.load(WEATHER)
    value = mh.information_value(problem, mh.FixAndLazy(n_jobs=1))
    assert value.vss_tree == (0, 0) and value.vss_scenarios == pytest.approx((5.26e9, 5.26e9), 1e-3)
    table = mh.stochastic_value(solved(problem), n_jobs=1).table.set_index("uncertainty")
    assert tuple(table.loc["tree"]) == (0, 0) and tuple(table.loc["scenarios"]) == pytest.approx(
        value.vss_scenarios
    )
    lines = [line.split() for line in run("evaluate", WEATHER, "--information").output.splitlines()]
    assert ["of", "the", "tree", "alone", "0"] in lines and "e-0" not in str(lines)


def test_the_mean_path_keeps_the_scenarios_of_all_nodes():
    nodes = [
        mh.Node("now", scenarios="a"),
        mh.Node("a", "now", 0.75, scenarios="a"),
        mh.Node("b", "now", 0.25, scenarios="b"),
    ]
    sets = {
        "a": mh.Scenarios({"demand": [10, 20], "growth": [1, 1]}),
        "b": mh.Scenarios({"demand": [20, 60], "growth": [1, 1]}),
    }
    problem = growing(price=3).replace(tree=mh.Tree(nodes, [1, 1]), scenarios=sets)
    # Nothing is learnt in time to act on, so the tree is worth nothing. The means peak at 40, and not 60.
    table = mh.stochastic_value(solved(problem), **EXACT).table
    assert table["high"].tolist()[:2] == pytest.approx([0, 20 * (29 / 8 - 3)], abs=1e-6)


def test_a_simulation_on_the_tree_s_own_paths_gives_the_plan_s_cost():
    result = solved(growing((1, 1.5), stages=2, price=4))
    analysis = mh.simulate(result, result.problem, **EXACT)
    assert analysis.figures["mean.cost"] == pytest.approx(result.objective)
    assert "estimate" in analysis.exhibit.finding


def test_no_simulated_decision_sees_the_path_s_future():
    result = solved(growing((1, 1.5), stages=2, buys=False))
    fresh = mh.tree_from_branching([1, 2], growth={"growth": [[1.2], [1.5, 1.6]]})
    analysis = mh.simulate(result, fresh, **EXACT)
    # At 1.2 the plan provides for 1.8, as the tree's branches suggest. So 1.92 defeats it.
    assert analysis.table["status"].tolist() == ["operated", "infeasible"]
    assert analysis.table["cost"][0] == pytest.approx(8 * 16 + 15 * (1 + 1.2 + 1.8))
    assert analysis.table["failed_stage"][1] == 3 and analysis.figures["share.infeasible"] == 0.5


def test_drawn_paths_have_the_tree_s_moments_and_keep_its_events():
    values = [
        {"growth": 1, "net": 0, "ban": 0},
        {"growth": 1, "net": -1, "ban": 0},
        {"growth": 4, "net": 3, "ban": 1},
    ]
    nodes = [mh.Node("now", None, 1, values[0]), *(mh.Node(f"n{k}", "now", 0.5, values[k]) for k in (1, 2))]
    process = Process(shop().replace(tree=mh.Tree(nodes, [1, 1]), scenarios=shop().scenarios["all"]))
    drawn = pd.DataFrame([process.parameters(path.points[1]) for path in process.drawn(1000, 0)])
    assert set(drawn["ban"]) == {0, 1} and drawn["growth"].nunique() == 1000
    assert np.log(drawn["growth"]).agg(["mean", "std"]).tolist() == pytest.approx([np.log(2)] * 2, 0.1)
    assert drawn["net"].agg(["mean", "std"]).tolist() == pytest.approx([1, 2], 0.2)


def test_a_simulation_refuses_what_it_cannot_follow():
    result = solved(growing())
    other = mh.tree_from_branching([2], growth={"grwoth": [1, 2]})
    for paths, fault in (
        (other, "no parameter 'grwoth'"),
        (growing(stages=2), "they have 3 stages"),
        (0, "paths is 0"),
    ):
        with pytest.raises(mh.InputError, match=fault):
            mh.simulate(result, paths)
    with pytest.raises(mh.InputError, match="one stage"):
        mh.simulate(solved(shop()))


@pytest.mark.parametrize("size", [60_000, 0], ids=["long-run", "short-run"])
def test_earnings_at_the_merit_order_s_prices_under_a_cap(size, monkeypatch):
    monkeypatch.setattr("matheur.sensitivity.MAX_WHOLE_LP", size)
    plants = [("coal", 100, 20, 1.0), ("gas", 100, 50, 0.0), ("hydro", 30, 0, 0.0)]
    generators = pd.DataFrame(plants, columns=["generator", "existing", "marginal_cost", "emissions"])
    tables = {
        "zones": pd.DataFrame([{"zone": "a", "demand": 100}]),
        "generators": generators.assign(zone="a"),
        "policies": pd.DataFrame([{"policy": "co2", "type": "emissions", "max": 40}]),
    }
    tree = mh.Tree([mh.Node("now")], [2], discount=[1, 0.5], discounting="period")
    table = mh.earnings(solved(mh.energy_problem(tree, tables, period_hours=1)), n_jobs=1).table.set_index(
        "asset"
    )
    # Gas sets a price of 50, and the cap one of 30. The two periods count for 1.5.
    expected = {
        "coal": [2000, 0, 800, 1200, 0, 0],
        "gas": [1500, 0, 1500, 0, 0, 0],
        "hydro": [1500, 0, 0, 0, 0, 1500],
    }
    assert (table / 1.5).T.to_dict("list") == {
        name: pytest.approx(own, abs=1e-3) for name, own in expected.items()
    }


@pytest.mark.parametrize("name", ["supply", "transit"])
def test_the_assets_costs_add_up_to_the_objective(name):
    result = mh.solve(mh.example(name, size="small", branching=[1], scenarios=2), mh.Full(gap=0.05, n_jobs=1))
    table = mh.earnings(result, n_jobs=1).table
    assert table[["operating_cost", "fixed_cost"]].to_numpy().sum() == pytest.approx(result.objective)
    assert {element.name for element in result.problem.elements} <= set(
        " + ".join(table["asset"]).split(" + ")
    )


def test_diff_gives_the_same_from_results_and_from_their_folders(tmp_path):
    old, new = (solved(shop(price, plant="=plant")) for price in (8, 20))
    analysis = mh.diff(old, new)
    changes = analysis.table.set_index("item")["change"]
    assert changes[["=plant now", "objective", "cost: investment"]].tolist() == pytest.approx([-10, 185, 40])
    assert analysis.tables()["inputs"].to_numpy().tolist() == [["element =plant: values[cost]", "8", "20"]]
    assert "more than the gaps explain" in analysis.exhibit.finding
    assert mh.diff(old.save(tmp_path / "a"), new.save(tmp_path / "b")).summary() == analysis.summary()
    assert (
        "The problem is the same. Today's decisions are the same."
        in mh.diff(tmp_path / "a", old).exhibit.finding
    )
    saved = json.loads((tmp_path / "a" / "result.json").read_text())
    del saved["figures"]  # as before 1.7, when only the tables had them
    (tmp_path / "a" / "result.json").write_text(json.dumps(saved))
    assert mh.diff(tmp_path / "a", new).summary() == analysis.summary()
    for name in "ab":
        (tmp_path / name / "builds.csv").write_text("element;capacity\n")
    assert mh.diff(old, tmp_path / "b").summary() == analysis.summary()
    with pytest.raises(mh.InputError, match=r"builds\.csv: is no longer as it was saved"):
        mh.diff(tmp_path / "a", new)


def test_diff_takes_a_result_of_the_first_release_and_one_without_a_plan():
    stored, plan = Path(__file__).parents[2] / "stored" / "format-1" / "result", solved(shop())
    assert "does not hold its inputs" in mh.diff(stored, plan).exhibit.finding
    impossible = mh.Strategy([mh.StrategicConstraint(level={"plant": 1}, sense=">=", rhs=500)])
    analysis = mh.diff(plan, solved(shop(strategy=impossible)))
    assert "from solved to infeasible" in analysis.exhibit.finding and analysis.table["after"].isna().all()

"""Pricing a given plan, in Python and at the command line."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import matheur as mh
from tests.commands import run, shop
from tests.diagnosis.test_diagnosis import budget, works
from tests.drawn import build
from tests.model.everything import everything
from tests.studies.test_information import farmer

EXACT = [mh.Full(gap=1e-9, n_jobs=1), mh.FixAndLazy(gap=1e-9, n_jobs=1)]
FULL = EXACT[0]
each_method = pytest.mark.parametrize("method", EXACT, ids=lambda method: method.name)


def everywhere(level):
    return {node: {"plant": level} for node in ("now", "calm", "boom")}


def rows(evaluation):
    table = evaluation.violations.round(6).astype(object)
    return table.where(table.notna(), None).to_numpy().tolist()


@each_method
def test_a_plan_is_priced_on_the_same_and_on_fresh_scenarios(method):
    evaluation = mh.evaluate(shop(), {"now": {"plant": 15}}, method)
    assert evaluation.feasible and evaluation.objective == pytest.approx(120 + (10 + 15 + 150) / 2)
    fresh = mh.evaluate(shop(), {"now": {"plant": 15}}, method, scenarios=pd.DataFrame({"demand": [16]}))
    assert fresh.objective == pytest.approx(120 + 15 + 30)


def test_a_result_its_folder_and_its_tables_are_the_same_plan(tmp_path):
    result = mh.solve(problem := everything(), FULL)
    folder = result.save(tmp_path / "result")
    both = pd.concat([result.plan, result.variables], axis=1)
    both.rename({"=low": "'=low"}).to_excel(tmp_path / "plan.xlsx")
    long = both.stack().rename_axis(["node", "element"]).rename("level").reset_index()
    for plan in (result, folder, folder / "result.json", both, long, tmp_path / "plan.xlsx"):
        evaluation = mh.evaluate(problem, plan, FULL)
        assert evaluation.objective == pytest.approx(result.objective) and evaluation.open_decisions == 0
    levels_alone = mh.evaluate(problem, folder / "plan.csv", FULL)
    assert levels_alone.objective == pytest.approx(result.objective) and levels_alone.open_decisions == 3


@pytest.mark.parametrize(
    "text",
    [
        "node,Gas plant [north]\nnow,12.5\n",
        "Our plan\n\nNode;gas plant [North];Notes\nNOW;12,5;as agreed\n",
        "node\telement\tlevel\nnow\tGas plant [north]\t12.5\n",
        ",Gas plant [north]\nnow,12.5\n",
    ],
)
def test_a_table_as_people_type_it(tmp_path, text):
    (path := tmp_path / "plan.csv").write_text(text, encoding="utf-16")
    assert mh.evaluate(shop(plant="Gas plant [north]"), path, FULL).result.plan.iloc[0, 0] == 12.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,plnat\nnow,1\n", "row 2, column plnat: unknown element 'plnat'; did you mean 'plant'"),
        ("node,plant\nnwo,1\n", "row 2, column plant: unknown node 'nwo'"),
        ("node,plant\nnow,much\n", "row 2, column plant"),
        ("node,plant\nnow,1\nnow,2\n", "already in row 2"),
        ("node,plant,Plant\nnow,1,2\n", "twice"),
        ("node,plant\nnow,\n", "the plan is empty"),
        ("", "no header"),
    ],
)
def test_a_faulty_table_is_refused_by_row_and_column(tmp_path, text, message):
    (path := tmp_path / "plan.csv").write_text(text)
    with pytest.raises(mh.InputError, match=message):
        mh.evaluate(shop(), path)


def test_what_a_plan_leaves_open_is_chosen():
    evaluation = mh.evaluate(works(growth=1.5), {"now": {"plant": 7}}, FULL)
    assert evaluation.open_decisions == 2 and evaluation.result.plan["plant"].tolist() == [7, 7, 9]


@each_method
def test_every_place_where_a_plan_fails_is_listed(method):
    problem = works(growth=1.5, strategy=mh.Strategy([budget(6, stages=[1])]))
    evaluation = mh.evaluate(problem, everywhere(7), method)
    assert not evaluation.feasible and evaluation.objective is None
    assert rows(evaluation) == [
        ["now", None, None, "strategic constraint 'budget'", 1],
        ["boom", "cold", 3, "operational constraint 'balance'", 0.5],
        ["boom", "cold", 4, "operational constraint 'balance'", 2],
    ]
    with pytest.raises(mh.InputError, match="no price"):
        evaluation.marginal_values()


def test_a_plan_that_breaks_an_elements_rules():
    (row,) = rows(mh.evaluate(works(), {"now": {"plant": 8}, "calm": {"plant": 7}}, FULL))
    assert row[0] == "calm" and "nothing built is removed" in row[3] and row[4] == 1


def test_a_conflict_among_bounds_falls_back_on_the_diagnosis():
    (row,) = rows(mh.evaluate(works(make={"lower": 8}), everywhere(7), FULL))
    assert "the lower bound of 'make'" in row[3] or "'balance'" in row[3]


def test_a_plan_that_misses_a_risk_limit_is_still_priced():
    profile = mh.ECSD("cost", node="now", threshold=100, max_surplus=1000, max_expected_surplus=10)
    evaluation = mh.evaluate(shop(risk=[profile]), {"now": {"plant": 15}}, FULL)
    assert not evaluation.feasible and evaluation.objective == pytest.approx(207.5)
    (row,) = rows(evaluation)
    assert profile.label in row[3] and row[4] == 65 / 2 - 10


def test_nodes_that_share_a_sample_err_together():
    demand = np.random.default_rng(0).uniform(1, 5, (30, 2))
    evaluation = mh.evaluate(works(demand, growth=2), everywhere(10), FULL)
    totals = 10 + demand.sum(axis=1) * (1 + 0.5 + 0.5 * 2)
    expected = stats.t.interval(0.9, 29, totals.mean(), stats.sem(totals))
    assert evaluation.confidence_interval(0.9) == pytest.approx(expected)
    assert evaluation.confidence_interval(0.9, function="co2") == pytest.approx(np.subtract(expected, 10))


def test_one_scenario_is_no_sample():
    evaluation = mh.evaluate(shop(), {"now": {"plant": 1}}, FULL, scenarios=mh.Scenarios({"demand": [3]}))
    with pytest.raises(mh.InputError, match="needs a sample"):
        evaluation.confidence_interval()


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize(("level", "worth"), [(0, 29), (10, 14.5), (15, 14.5), (20, 0)])
def test_the_marginal_value_is_that_of_the_next_unit(sense, level, worth):
    values = mh.evaluate(shop(sense=sense), {"now": {"plant": level}}, FULL).marginal_values()
    assert values.loc["now", "plant"] == pytest.approx(worth)


def test_the_marginal_value_of_the_farmers_land():
    plan = {"spring": {"wheat": 120, "corn": 80, "beets": 300}}
    # Corn is bought in the bad year alone. Beets are within the quota in the bad year alone.
    worth = [2.5 * 170, (2.4 * 210 + 6.6 * 150) / 3, (16 * 36 + 44 * 10) / 3]
    assert mh.evaluate(farmer(), plan, FULL).marginal_values().iloc[0].tolist() == pytest.approx(worth)


@pytest.mark.parametrize("features", [["stock", "graph stages", "element timing"], ["ECSD", "two-way flow"]])
@pytest.mark.parametrize("seed", [1, 2])
def test_marginal_values_match_finite_differences(features, seed):
    problem = build(features, seed)
    problem = problem.replace(elements=[replace(e, retirement=None) for e in problem.elements])
    plan = mh.solve(problem, FULL)
    step = 0.0137  # off the kinks that the optimal plan sits on

    def evaluated(extra):
        elements = [replace(e, existing=e.existing + x) for e, x in zip(problem.elements, extra, strict=True)]
        return mh.evaluate(problem.replace(elements=elements), plan, FULL)

    base = step * np.array([1, 2.3, 3.1])
    evaluation = evaluated(base)
    gains = [(evaluation.objective - evaluated(base + 1e-3 * unit).objective) / 1e-3 for unit in np.eye(3)]
    assert evaluation.marginal_values().sum().tolist() == pytest.approx(gains, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("name", ["energy", "transit", "supply"])
def test_the_command_runs_on_each_example(workspace, name):
    result = mh.solve(mh.example(name, size="small"), mh.FixAndLazy(n_jobs=1))
    options = ["--marginal", "--information", "--confidence", 0.9, "--jobs", 1, "--out", "out"]
    ended = run("evaluate", f"example:{name}", result.save("plan"), "--arg", "size=small", *options)
    assert ended.exit_code == 0, ended.output
    saved = json.loads((workspace / "out" / "evaluation.json").read_text())
    assert saved["feasible"] and saved["objective"] == pytest.approx(result.objective, rel=0.01)
    assert (
        saved["confidence_interval"][0] - 1e-6 < saved["objective"] < saved["confidence_interval"][1] + 1e-6
    )
    assert saved["wait_and_see"][0] <= result.objective and result.bound <= float(saved["mean_value_plan"][1])
    assert pd.read_csv(workspace / "out" / "marginal_values.csv", index_col=0).shape == result.plan.shape


def test_the_command_lists_violations_on_fresh_scenarios(workspace):
    mh.write_problem(works(), "problem.json")
    mh.write_problem(works([[3, 4], [5, 9]]), "fresh.json")
    (workspace / "plan.csv").write_text("node,plant\nnow,7\ncalm,7\nboom,9\n")
    assert run("evaluate", "problem.json", "plan.csv", "--jobs", 1).exit_code == 0
    ended = run("evaluate", "problem.json", "plan.csv", "--scenarios", "fresh.json", "--jobs", 1)
    assert ended.exit_code == 3
    assert (
        "node 'calm', scenario 'cold', period 4: operational constraint 'balance' is violated by 2"
        in ended.output
    )
    assert pd.read_csv("results/problem-evaluate/violations.csv")["node"].tolist() == ["now", "calm"]


@pytest.mark.parametrize(
    "arguments", [[], ["missing.csv"], ["--information", "--marginal"], [".", "--confidence", 95]]
)
def test_the_command_refuses_bad_input(workspace, arguments):
    mh.write_problem(shop(), "problem.json")
    assert run("evaluate", "problem.json", *arguments).exit_code == 2

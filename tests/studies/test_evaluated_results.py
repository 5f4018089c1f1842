"""What `evaluate` saves, and which plans it takes."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import matheur as mh
from matheur.cli.scenarios import load_with
from matheur.formats.case import write_template
from matheur.formats.problem_file import fingerprint
from matheur.formats.tables import TableOptions
from matheur.result import FIXED
from tests.commands import run
from tests.small import supply_or_buy

EXACT = mh.Full(gap=1e-9, n_jobs=1)
STORED = Path(__file__).parents[1] / "stored" / "transit-1.0.0"
FAST = ("--method", "full", "--jobs", 1)


def forked(chances=(0.5, 0.5), growth=(1, 2), parents="aabb", periods=(1, 1, 1), price=5, demand=(10, 20)):
    nodes = [mh.Node("now", parameters={"growth": 1, "price": price})]
    for name, chance, factor in zip("ab", chances, growth, strict=True):
        nodes.append(mh.Node(name, "now", chance, {"growth": factor, "price": price * factor}))
    for name, parent in zip("wxyz", parents, strict=True):
        nodes.append(mh.Node(name, parent, 1 / parents.count(parent), {"growth": 2, "price": price}))
    plant = mh.Element("plant", "continuous", 100, max_step=10, values={"cost": "price"})
    return supply_or_buy(mh.Tree(nodes, periods), mh.Scenarios({"demand": demand}), [plant])


@pytest.fixture(scope="module")
def solved():
    return mh.solve(forked(), EXACT)


@pytest.fixture(scope="module")
def treeless(solved, tmp_path_factory):
    """As earlier releases stored it."""
    file = solved.save(tmp_path_factory.mktemp("earlier")) / "result.json"
    file.write_text(json.dumps({k: v for k, v in json.loads(file.read_text()).items() if k != "tree"}))
    return file.parent


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"chances": (0.2, 0.8)}, "node 'a' had a probability of 0.5, and has one of 0.2"),
        ({"parents": "abab"}, "node 'y' followed 'b', and follows 'a'"),
        ({"periods": (2, 1, 1)}, r"its stages have \[1, 1, 1\] periods|began in period 2"),
    ],
)
def test_a_plan_from_another_tree_is_refused(solved, treeless, change, fault):
    for plan in (solved, treeless, treeless / "plan.csv"):
        with pytest.raises(mh.InputError, match=f"another tree: .*({fault})"):
            mh.evaluate(forked(**change), plan, EXACT)


def test_nodes_that_stand_for_other_futures_are_another_tree(solved, tmp_path):
    for plan in (solved, solved.save(tmp_path)):
        with pytest.raises(mh.InputError, match="node 'a' had growth = 1, and has 2"):
            mh.evaluate(forked(growth=(2, 1)), plan, EXACT)


def test_a_tree_with_further_nodes_is_another(solved):
    first, second = (
        supply_or_buy(mh.tree_from_branching([n], parameters={"growth": 1}), mh.Scenarios({"demand": [9]}))
        for n in (2, 3)
    )
    with pytest.raises(mh.InputError, match="it lacks the node"):
        mh.evaluate(second, mh.solve(first, EXACT), EXACT)


def test_other_costs_fresh_scenarios_and_todays_decisions_are_taken(solved, treeless):
    for plan in (solved, treeless):
        assert mh.evaluate(forked(price=6, demand=(5, 9, 30)), plan, EXACT).feasible
    other, today = forked(chances=(0.2, 0.8)), forked().replace(tree=mh.Tree(forked().tree.nodes[:1], [1]))
    for plan in (mh.solve(today, EXACT), solved.plan.iloc[:1]):
        assert mh.evaluate(other, plan, EXACT).open_decisions == 6


def test_a_result_of_the_first_release_is_taken_under_other_costs():
    problem = mh.load(STORED / "case", **{"settings.lost_cost": 3})
    assert mh.evaluate(problem, STORED / "result", EXACT).feasible


def test_the_completed_plan_is_saved_and_no_solve_is_replaced(workspace, solved):
    mh.write_problem(solved.problem, "problem.json")
    Path("today.csv").write_text("node,plant\nnow,3\n")
    assert run("evaluate", "problem.json", "today.csv", "--out", "tried", *FAST).exit_code == 0
    result = mh.read_result("tried", solved.problem)
    assert result.plan.loc["now", "plant"] == 3 and result.settings[FIXED] == 1
    assert result.bound > solved.objective
    checked = run("verify", "problem.json", "tried")
    assert checked.exit_code == 0 and "only among plans with the given decisions" in checked.stdout

    solved.save("best")
    for plan, out in (("tried", "tried"), ("tried/plan.csv", "tried"), ("today.csv", "best")):
        before = Path(out, "result.json").read_bytes()
        assert run("evaluate", "problem.json", plan, "--out", out, *FAST).exit_code == 0
        assert Path(out, "result.json").read_bytes() == before
        assert json.loads(Path(out, "evaluation.json").read_text())["result"] == "evaluated"
        assert mh.read_result(Path(out, "evaluated"), solved.problem).objective == pytest.approx(
            result.objective
        )


def test_a_result_on_fresh_scenarios_is_verified_on_them(workspace, solved):
    mh.write_problem(solved.problem, "problem.json")
    Path("fresh.csv").write_text("scenario,demand\nlow,4\nmid,12\nhigh,31\n")
    run("evaluate", "problem.json", solved.save("best"), "--scenarios", "fresh.csv", "--out", "tried", *FAST)
    assert run("verify", "problem.json", "tried", "--scenarios", "fresh.csv").exit_code == 0


@pytest.mark.parametrize(("model", "table"), [("energy", "series"), ("supply", "scenarios")])
def test_a_cases_own_table_gives_the_scenarios_that_the_case_would_have(workspace, model, table):
    write_template(model, "case")
    own = mh.load("case")
    rows = pd.read_csv(f"case/{table}.csv", comment="#")
    rows[rows.columns[-1]] *= 0.5
    rows.to_csv("fresh.csv", index=False)
    fresh = load_with("case", {}, "fresh.csv", TableOptions()).problem
    Path("fresh.csv").replace(f"case/{table}.csv")
    assert fingerprint(own) != fingerprint(fresh) == fingerprint(mh.load("case"))


def test_a_case_takes_a_dated_series_and_a_table_that_spells_its_parameters_out(workspace):
    case = shutil.copytree(Path(__file__).parent / "cases" / "cap-met-by-blackouts" / "seen", "case")
    Path(case, "series.csv").write_text("scenario,wind\na,0.3\na,0.4\n")
    Path("plan.csv").write_text("node,wind\nroot,200\n")
    Path("dated.csv").write_text("time,wind\n2019-01-09 00:00,0.25\n2019-01-09 12:00,0.35\n")
    Path("spelt.csv").write_text("scenario,wind[0],wind[1]\na,0.25,0.35\n")
    for table in ("dated.csv", "spelt.csv"):
        said = run("evaluate", case, "plan.csv", "--scenarios", table, "--out", "out").stdout
        assert "by shedding load: 100,400 MWh" in said and ("2019-01-09" in said) == (table == "dated.csv")
        assert run("verify", case, "out", "--scenarios", table).exit_code == 0


def test_a_plan_that_misses_a_risk_limit_is_saved_as_infeasible(workspace, solved):
    limit = mh.TSD("cost", stage=3, threshold=1, max_surplus=0, max_expected_surplus=0, max_probability=0)
    mh.write_problem(problem := solved.problem.replace(risk=[limit]), "problem.json")
    assert run("evaluate", "problem.json", solved.save("best"), "--out", "tried", *FAST).exit_code == 3
    assert mh.read_result("tried", problem).status == "infeasible"

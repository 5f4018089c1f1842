"""A new user's slips: each is refused with its remedy, warned of, or simply works."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

import matheur as mh
from matheur.cli.app import app
from matheur.formats.case import write_template
from matheur.formats.scenario_table import read_scenarios
from tests.commands import CONFORMANCE, shop

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")

FULL = mh.Full(n_jobs=1)
WEATHER = pd.DataFrame({"demand": [10, 100]}, index=["wet", "dry"])
WELL = mh.Element("well", "binary", 1, values={"cost": 1})
ONE_NODE = mh.tree_from_branching([])


def buy(m, data):
    m.short = pyo.Var(within=pyo.NonNegativeReals)
    m.balance = pyo.Constraint(expr=m.short >= data["demand"])
    return {"cost": m.short}


def state(rule=buy, scenarios=WEATHER, tree=ONE_NODE, elements=(WELL,), **options):
    return mh.Problem(tree, elements, scenarios, rule, **options)


def chains(periods, **columns):
    index = pd.MultiIndex.from_product([["wet", "dry"], periods], names=["scenario", "period"])
    return pd.DataFrame({"demand": np.arange(len(index)), **columns}, index)


def warns(words):
    return pytest.warns(mh.MatheurWarning, match=words)


def refuses(words):
    return pytest.raises(mh.InputError, match=words)


@pytest.mark.parametrize("wrap", [lambda row: row, lambda row: [row], lambda row: {"a": row}])
def test_a_bare_comparison_is_refused(wrap):
    def operate(m, data):
        m.x = pyo.Var()
        m.balance = wrap(m.x >= data["demand"])
        return m.x

    with refuses(r"m\.balance is a bare comparison.*pyo\.Constraint"):
        state(operate)


def test_a_constraint_off_the_block_is_noticed_at_the_users_line():
    def operate(m, data, capacity):
        m.short = pyo.Var(within=pyo.NonNegativeReals)
        m.pumped = pyo.Var(bounds=(0, capacity["well"]))
        pyo.Constraint(expr=m.short + m.pumped >= data["demand"])
        return m.short

    with warns(r"holds the variable\(s\) 'short';") as caught:
        problem = state(operate)
    assert caught[0].filename == __file__
    with warns("operation rule: no constraint"):
        state().replace(operation=operate)
    problem.replace(name="said once")

    def strategy(m):
        m.spent = pyo.Var(within=pyo.NonNegativeReals)

    with warns("strategy rule: no constraint"):
        state(strategy=strategy)


def test_sound_rules_raise_no_alarm():
    def strategy(m):
        m.contract = pyo.Var(within=pyo.NonNegativeReals)
        return m.contract

    def operate(m, data, capacity, variables):
        m.flow = pyo.Var(["a", "b"], within=pyo.NonNegativeReals)
        m.sold, m.pumped = pyo.Var(bounds=(0, data["demand"])), pyo.Var(bounds=(0, capacity["well"]))
        m.fee, m.spare = pyo.Var(), pyo.Var()
        m.fee.fix(2)
        m.relation = m.flow["a"] + variables["contract"] >= data["demand"]
        m.balance = pyo.Constraint(expr=m.relation)
        return {"cost": sum(m.flow.values()) - m.sold - m.pumped + m.fee, "co2": m.sold, "lost": m.sold}

    state(operate, strategy=strategy)


@pytest.mark.parametrize("ending", [lambda m: None, lambda m: m])
def test_a_rule_must_return_its_functions(ending):
    with refuses("returns no function"):
        state(lambda m, data: buy(m, data) and ending(m))


@pytest.mark.parametrize("name", ["Cost", "costs", "COST "])
def test_a_function_nearly_named_as_the_objective(name):
    with warns(f"function '{name}' is only reported"):
        state(lambda m, data: {name: buy(m, data)["cost"]})
    with warns(f"function '{name}' is only reported"):
        state(elements=[replace(WELL, values={name: 1})])


def test_an_objective_without_values():
    with warns("nothing has a value in the objective 'cost'"):
        state(lambda m, data: buy(m, data) and {}, elements=[])


def test_a_probability_column_gives_the_probabilities():
    table = WEATHER.assign(probability=[0.9, 0.1])
    assert mh.solve(state(scenarios=table), FULL).objective == pytest.approx(19)
    chained = mh.Scenarios(chains([1, 2], probability=[0.9, 0.9, 0.1, np.nan]))
    assert (chained.parameters, chained.probabilities.tolist()) == (("demand",), [0.9, 0.1])
    with refuses("gives the probabilities again"):
        mh.Scenarios(table, [0.5, 0.5])
    with refuses("scenario 'dry'.*varies"):
        mh.Scenarios(chains([1, 2], probability=[0.9, 0.9, 0.1, 0.2]))


def test_elsewhere_probability_is_a_parameter(tmp_path):
    scenarios = mh.Scenarios({"demand": [1, 2], "probability": [3, 4]})
    mh.write_problem(state(scenarios=scenarios), tmp_path / "p.json")
    assert mh.read_problem(tmp_path / "p.json").scenarios["all"].to_frame().equals(scenarios.to_frame())
    series = pd.DataFrame({"probability": [1, 2, 3, 4]})
    assert mh.cut_series(series, 2, into="periods").parameters == ("probability",)


def test_a_hidden_parameter_of_the_tree():
    tree = mh.tree_from_branching([1], growth={"demand": [2]})
    with warns("'demand' varies between nodes"):
        state(tree=tree)
    state(tree=tree, scenarios=WEATHER.assign(demand=[10, np.nan]))
    state(tree=tree.with_parameters({"demand": 5}))


def tank(m, data, capacity, previous):
    m.stock = pyo.Var(bounds=(0, 100))
    m.balance = pyo.Constraint(expr=m.stock <= previous(m.stock, initial=10) + data["demand"])
    return -m.stock


@pytest.mark.parametrize(("branching", "periods"), [([], 5), ([1], 1)])
def test_stock_without_graph_stages(branching, periods):
    with warns(f"graph_stages={len(branching) + 1}"):
        state(tank, tree=mh.tree_from_branching(branching, periods))
    state(tank, tree=mh.tree_from_branching(branching, periods, graph_stages=0))
    state(tank)


def test_periods_that_sorting_moves():
    with warns("11, 12, 1 and are sorted to 1, 11, 12"):
        assert mh.Scenarios(chains([11, 12, 1])).values[0, :, 0].tolist() == [2, 0, 1]
    assert mh.Scenarios(chains(["Nov", "Dec", "Jan"])).values[0, :, 0].tolist() == [0, 1, 2]


def test_a_latency_beyond_the_horizon(tmp_path):
    tree = mh.tree_from_branching([1], periods=3)
    state(tree=tree, elements=[replace(WELL, latency=3)])
    with warns("'well'.*horizon of 6.*at most 3"):
        state(tree=tree, elements=[replace(WELL, latency=4)])
    write_template("energy", tmp_path)
    table = pd.read_csv(tmp_path / "generators.csv", comment="#")
    table.assign(latency=99).to_csv(tmp_path / "generators.csv", index=False)
    with warns("nothing built comes into service"):
        mh.load(tmp_path)


def test_what_is_shipped_raises_no_doubt(tmp_path):
    for name in ("energy", "transit", "supply"):
        mh.example(name, size="small")
        write_template(name, tmp_path / name)
        mh.load(tmp_path / name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*rescaled to 1")
        assert [mh.load(path) for path in CONFORMANCE.glob("[0-9]*.json")]


@pytest.mark.parametrize("kind", [mh.TSD, mh.ECSD])
def test_the_expected_surplus_may_be_left_out(kind):
    profile = kind("cost", stage=1, threshold=1, max_surplus=7)
    assert profile == kind("cost", stage=1, threshold=1, max_surplus=7, max_expected_surplus=7)


def test_risk_takes_one_profile_or_nested_lists():
    profile = mh.TSD("cost", stage=1, threshold=1, max_surplus=7)
    assert shop().replace(risk=profile).risk == (profile,)
    assert shop().replace(risk=[[profile], profile]).risk == (profile, profile)
    with refuses("risk holds 'cost'"):
        shop().replace(risk=["cost"])


def test_verify_takes_a_result():
    result = mh.solve(shop(), FULL)
    assert isinstance(verdict := mh.verify(shop(), result), mh.Verification) and verdict.ok
    assert isinstance(mh.verify(shop(), replace(result, objective=1.0)).violations[0], mh.Violation)
    with refuses("no solution to verify"):
        mh.verify(shop(), replace(result, solution=None))


def test_starts(tmp_path):
    result = mh.solve(shop(), FULL)
    for start in (str(result.save(tmp_path)), tmp_path / "result.json", result.plan):
        assert mh.solve(shop(), FULL, start=start).objective == pytest.approx(175)
        with warns("start: none of its"):
            mh.solve(shop(plant="other"), FULL, start=start)
    with refuses("start must be"):
        mh.solve(shop(), FULL, start={"plant": 1})
    with refuses("absent"):
        mh.solve(shop(), FULL, start=tmp_path / "absent")


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: mh.solve("water.py"), r"matheur\.load"),
        (lambda: mh.solve(shop), r"matheur\.load"),
        (lambda: mh.export(shop(), "w.json"), "write_problem"),
        (lambda: mh.Element("well", "integer", 3), "units=n"),
        (lambda: mh.tree_from_branching([2], discount=0.04), r"discount_factors\(rate, 2\)"),
        (lambda: mh.tree_from_branching([2], growth=[1.05, 1.3]), r'growth=\{"demand": \[1.05, 1.3\]\}'),
        (lambda: mh.Scenarios(chains([1, 2]).reset_index()), r"set_index\(\['scenario', 'period'\]\)"),
        (lambda: mh.Scenarios(chains([1, 2])[:-1]), r"\('dry', 2\) is missing"),
        (lambda: mh.Scenarios(chains([1, 1])), r"\('wet', 1\) is repeated"),
        (lambda: mh.Scenarios(WEATHER, {"wet": 0.5, "dri": 0.5}), "did you mean 'dry'"),
        (lambda: mh.Scenarios(WEATHER, {"wet": 1}), "none for 'dry'"),
        (lambda: state(lambda m, data: data.demand), r'data\["demand"\]'),
        (lambda: state(lambda m, previous: previous["stock"]), r"previous\(m\.stock"),
        (
            lambda: state(lambda m, data, previous: previous(buy(m, data)["cost"], data["demand"])),
            "cannot depend on parameters, capacity",
        ),
    ],
)
def test_errors_name_the_right_form(slip, words):
    with refuses(words):
        slip()


def test_probabilities_by_label():
    assert mh.Scenarios(WEATHER, {"dry": 0.1, "wet": 0.9}).probabilities.tolist() == [0.9, 0.1]


@pytest.mark.parametrize(
    ("scenarios", "graph_stages", "remedy"),
    [(chains([1, 2, 3]), 0, "set graph_stages=3"), (WEATHER, 3, r"by \(scenario, period\)")],
)
def test_a_misfit_of_periods_is_said_once(scenarios, graph_stages, remedy):
    with refuses(remedy) as caught:
        state(scenarios=scenarios, tree=mh.tree_from_branching([2, 2], 3, graph_stages=graph_stages))
    assert len(caught.value.messages) == 1


def test_a_gap_in_percent():
    with warns("for 1%, give 0.01"):
        mh.Full(gap=1)


def test_the_command_line_takes_a_percentage_and_a_table_of_scenarios(workspace):
    def run(line):
        return CliRunner().invoke(app, [*line.split(), "--jobs", "1"])

    mh.write_problem(shop(), "shop.json")
    assert "gap=0.005" in run("solve shop.json --gap 0.5% --out out --no-track").stdout
    assert (workspace / "out" / "checkpoint.npz").exists()
    assert run("solve shop.json --gap tight").exit_code == 2
    (workspace / "fresh.csv").write_text("scenario;Demand;probability\na;10;0,75\nb;20;0,25\n")
    assert "172.5" in run("evaluate shop.json out --scenarios fresh.csv").stdout


def test_a_table_of_scenarios_keeps_indexed_names(tmp_path):
    table = chains([1, 2], **{"load[N]": 1.0, "load[S]": 2.0})
    problem = state(scenarios=table, tree=mh.tree_from_branching([], 2, graph_stages=1))
    table.to_csv(tmp_path / "fresh.csv")
    assert read_scenarios(tmp_path / "fresh.csv", problem).to_frame().equals(table.astype(float))
    table.drop(columns="load[S]").to_csv(tmp_path / "fresh.csv")
    with refuses(r"'load\[S\]' is missing"):
        read_scenarios(tmp_path / "fresh.csv", problem)

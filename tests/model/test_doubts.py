"""A valid problem that is probably not the one meant gets a warning, and a sound one gets none."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import matheur as mh
from matheur.formats.case import write_template
from tests.commands import CONFORMANCE
from tests.model.well import ONE_NODE, WEATHER, WELL, buy, state, warns

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")


def test_a_constraint_off_the_block_is_noticed_at_the_users_line():
    def operate(m, data, capacity):
        m.short = pyo.Var(within=pyo.NonNegativeReals)
        m.pumped = pyo.Var(bounds=(0, capacity["well"]))
        pyo.Constraint(expr=m.short + m.pumped >= data["demand"])
        return m.short

    with warns(r"holds the variable\(s\) 'short';") as caught:
        problem = mh.Problem(ONE_NODE, [WELL], WEATHER, operate)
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


@pytest.mark.parametrize("name", ["Cost", "costs", "COST "])
def test_a_function_nearly_named_as_the_objective(name):
    with warns(f"function '{name}' is only reported"):
        state(lambda m, data: {name: buy(m, data)["cost"]})
    with warns(f"function '{name}' is only reported"):
        state(elements=[replace(WELL, values={name: 1})])


def test_an_objective_without_values():
    with warns("nothing has a value in the objective 'cost'"):
        state(lambda m, data: buy(m, data) and {}, elements=[])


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

"""A one-node problem to state wrongly, and ways to expect the error or the warning."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import matheur as mh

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

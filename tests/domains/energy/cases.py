"""Small energy cases, typed as rows. An hour of a period is one step, unless a test says otherwise."""

import pandas as pd

import matheur as mh


def build(tree=None, *, settings=None, risk=(), **tables):
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    settings = {"period_hours": len(frames["series"]) if "series" in frames else 1, **(settings or {})}
    return mh.energy_problem(tree or mh.tree_from_branching([]), frames, risk=risk, **settings)


def solve(*args, **kwargs):
    result = mh.solve(build(*args, **kwargs), mh.Full(gap=0, n_jobs=1))
    assert result.solution is not None, result.reason
    return result


def zone(demand, name="a", **columns):
    return {"zone": name, "demand": demand, "unserved_cost": 100, **columns}


def plant(name="gas", zone="a", **columns):
    return {"name": name, "zone": zone, **columns}


def steps(**series):
    return {"step": range(len(next(iter(series.values())))), **series}

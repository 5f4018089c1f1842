"""Drawn grids under DC power flow, with a capacity to choose at every bus and on every line."""

import numpy as np

import matheur as mh
from tests.benders.years import row

HOURS = 12


def grid(seed, buses=8, *, lumps=False, ugly=False, cap=False):
    """Three nodes and three days. Batteries are cyclic, and a free angle stands at each bus but the first."""
    random = np.random.default_rng(seed)
    mw, money, most, lost_load = (1e3, 1e3, 1e9, 5e4) if ugly else (1.0, 1.0, 30.0, 900.0)
    lines = [(bus, int(random.integers(bus))) for bus in range(1, buses)] + [(buses - 1, 0), (buses - 2, 1)]
    prices = {f"wind{bus}": 110 for bus in range(buses)} | {f"line{k}": 15 for k in range(len(lines))}
    prices |= {f"battery{bus}": 40 for bus in range(0, buses, 3)}
    elements = [
        mh.Element(name, "continuous", most, values={"cost": money * price * random.uniform(0.7, 1.3)})
        for name, price in prices.items()
    ]
    gas = {"cost": 70 * money * mw}
    elements.append(
        mh.Element("gas", "binary", mw, units=12, values=gas)
        if lumps
        else mh.Element("gas", "continuous", most, values={"cost": 70 * money})
    )
    reactances, activities, rows, data = random.uniform(0.01, 0.2, len(lines)), [], [], {}
    weight = 8760 / HOURS * money / 1e3

    def add(name, **keys):
        activities.append(mh.Activity(name, **keys))
        return name

    for t in range(HOURS):
        supply = [{add(f"shed{bus}_{t}", values={"cost": lost_load * weight}): 1} for bus in range(buses)]
        supply[1][add(f"gas_{t}", requires={"gas": 1}, values={"cost": 60 * weight, "co2": 1})] = 1
        angles = [add(f"angle{bus}_{t}", lower=None, upper=None) if bus else None for bus in range(buses)]
        for k, (one, other) in enumerate(lines):
            flow = add(f"flow{k}_{t}", lower=None)
            supply[one][flow], supply[other][flow] = -1, 1
            drop = {angles[bus]: sign for bus, sign in ((one, -1), (other, 1)) if bus}
            rows.append(row("==", 0, activities={flow: reactances[k]} | drop))
            rows += [row("<=", 0.1 * mw, activities={flow: s}, capacity={f"line{k}": -1}) for s in (1, -1)]
        for bus in range(0, buses, 3):
            level = add(f"level{bus}_{t}", requires={f"battery{bus}": 4})
            into, out = (add(f"{way}{bus}_{t}", requires={f"battery{bus}": 1}) for way in ("into", "from"))
            supply[bus] |= {into: -1, out: 1}
            stock = {level: 1, f"level{bus}_{(t - 1) % HOURS}": -1, into: -0.9, out: 1.1}
            rows.append(row("==", 0, activities=stock))
        for bus in range(buses):
            data[f"load{bus}_{t}"] = mw * random.uniform(0.3, 1, (3, 1))
            data[f"breeze{bus}_{t}"] = np.clip(random.normal(0.3 + 0.2 * np.sin(t / 2), 0.3, (3, 1)), 0, 1)
            supply[bus][add(f"wind{bus}_{t}", requires={f"wind{bus}": f"breeze{bus}_{t}"})] = 1
            rows.append(row("==", (f"load{bus}_{t}", "growth"), activities=supply[bus]))
    nodes = [mh.Node("root", None, 1, {"growth": 1})]
    nodes += [mh.Node(f"n{k}", "root", 0.5, {"growth": 1 + k / 4}) for k in (1, 2)]
    return mh.Problem(
        mh.Tree(nodes, [1, 1], graph_stages=2),
        elements,
        mh.Scenarios(data, periods=1),
        mh.Operation(activities, rows),
        risk=[mh.TSD("co2", stage=2, threshold=0.3 * mw * HOURS, max_surplus=0)] if cap else [],
    )

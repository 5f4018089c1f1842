"""Drawn years of a small power system, in the forms and with the numbers that users give."""

import numpy as np

import matheur as mh


def row(sense, rhs, **terms):
    return mh.OperationalConstraint(sense=sense, rhs=rhs, **terms)


def year(seed, steps=48, *, ring=False, nodes=1, scenarios=1, cap=False, lumps=False, shed=True, ugly=False):
    """Two zones with wind, gas, a battery and a lossy store, and a line whose flow follows a free angle.

    With `ring`, all steps are one period, in shuffled order, and storage is cyclic. Else each is a period.
    """
    random = np.random.default_rng(seed)
    mw, money, most = (1e3, 1e3, 1e9) if ugly else (1.0, 1.0, 40.0)
    hours, phase = 8760 / steps, np.linspace(0, 2 * np.pi, steps)
    series = {}
    for zone in "ab":
        series[f"load_{zone}"] = mw * (2 + np.cos(phase) + random.random((scenarios, steps)))
        series[f"wind_{zone}"] = np.clip(
            random.normal(0.4 + 0.2 * np.sin(phase), 0.3, (scenarios, steps)), 0, 1
        )
    prices = {"wind_a": 110, "wind_b": 130, "gas": 70, "battery": 40, "store": 1.5, "line": 20}
    elements = [
        mh.Element(
            name,
            "continuous",
            most * (1 if ugly else 10),
            values={"cost": (money * price * random.uniform(0.8, 1.2), "dearer")},
        )
        for name, price in prices.items()
    ]
    elements.append(
        mh.Element("atom", "binary", 0.7 * mw, units=3, values={"cost": 200 * money * mw})
        if lumps
        else mh.Element("atom", "continuous", mw, values={"cost": 300 * money})
    )
    activities, rows = [], []
    for step in range(steps) if ring else [""]:
        add_step(activities, rows, step, steps, hours * money / 1e3, 5e4 if ugly else 900, shed)
    if ring:
        data = {
            f"{name}{step}": values[:, [step]] for name, values in series.items() for step in range(steps)
        }
        random.shuffle(activities)
        random.shuffle(rows)
    periods = 1 if ring else steps
    stated = [mh.Node("root", None, 1, {"growth": 1, "dearer": 1})]
    stated += [
        mh.Node(f"n{k}", "root", 1 / (nodes - 1), {"growth": 1 + k / 5, "dearer": 1.5})
        for k in range(1, nodes)
    ]
    stages = 1 + (nodes > 1)
    return mh.Problem(
        mh.Tree(stated, [periods] * stages, graph_stages=stages),
        elements,
        mh.Scenarios(data if ring else series, periods=periods),
        mh.Operation(activities, rows),
        risk=[mh.TSD("co2", stage=stages, threshold=0.1 * mw * steps * stages, max_surplus=0)] if cap else [],
    )


def add_step(activities, rows, step, steps, weight, lost_load, shed):
    def add(name, **keys):
        activities.append(mh.Activity(f"{name}{step}", **keys))
        return f"{name}{step}"

    supply = {
        zone: {add(f"wind_{zone}", requires={f"wind_{zone}": f"wind_{zone}{step}"}): 1} for zone in "ab"
    }
    supply["a"][add("gas", requires={"gas": 1}, values={"cost": 60 * weight, "co2": 1})] = 1
    supply["b"][add("atom", requires={"atom": 1})] = 1
    for zone, store, share, efficiency in ("a", "battery", 3, 0.9), ("b", "store", 1, 0.5):
        level = add(store, requires={store: share})
        charge, output = (add(f"{way}_{store}", requires={"battery": 1}) for way in ("into", "from"))
        supply[zone] |= {charge: -1, output: 1}
        flows = {level: 1, charge: -efficiency, output: 1}
        if step == "":
            rows.append(row("==", 0, activities=flows, previous={level: -1}))
        else:
            rows.append(row("==", 0, activities=flows | {f"{store}{(step - 1) % steps}": -1}))
    flow, angle = add("flow", lower=None), add("angle", lower=None)
    rows.append(row("==", 0, activities={flow: 0.03, angle: -1}))
    rows += [row("<=", 0.1, activities={flow: sign}, capacity={"line": -1}) for sign in (1, -1)]
    for zone, sign in ("a", -1), ("b", 1):
        lost = {add(f"shed_{zone}", values={"cost": lost_load * weight}): 1} if shed else {}
        rows.append(
            row("==", (f"load_{zone}{step}", "growth"), activities=supply[zone] | lost | {flow: sign})
        )

"""Plants, depots and markets over quarters, with carried stock, lead times and precedence."""

import numpy as np
from scipy.spatial.distance import cdist

import matheur as mh
from twins.parts import row, tree_of

SEASON = np.array([0.75, 0.9, 1.4, 1.0])
LOST_SALE = 22


def supply(random, nodes, paths):
    plants, depots, markets = (
        {f"{kind}{k}": random.uniform(0, 10, 2) for k in range(count)}
        for kind, count in (("plant", 4), ("depot", 6), ("market", 15))
    )
    elements, precedence, activities, rows = [], [], [], []

    def priced(low, high):
        return {"cost": (int(random.integers(low, high)), "price")}

    for starts, ends, rate in ((plants, depots, 0.4), (depots, markets, 0.85)):
        costs = rate * cdist(list(starts.values()), list(ends.values()))
        for start, own in zip(starts, costs.round(2), strict=True):
            activities += [
                mh.Activity(f"{start}_{e}", values={"cost": c}) for e, c in zip(ends, own, strict=True)
            ]
    for plant in plants:
        line, make = f"{plant}_line", f"make_{plant}"
        elements += [
            mh.Element(plant, "binary", 1, values=priced(1100, 1500)),
            mh.Element(line, "continuous", 260, min_step=40, max_step=140, latency=1, values=priced(14, 24)),
        ]
        precedence.append(mh.Precedence(plant, line))
        cost = round(random.uniform(2, 4), 2)
        activities.append(mh.Activity(make, requires={line: f"up_{plant}"}, values={"cost": cost}))
        rows.append(row({f"{plant}_{depot}": 1 for depot in depots} | {make: -1}, "=="))
    for depot in depots:
        stock, sent = f"stock_{depot}", {f"{depot}_{market}": 1 for market in markets}
        elements.append(mh.Element(depot, "binary", 160, values=priced(600, 850)))
        activities.append(mh.Activity(stock, requires={depot: 0.6}, values={"cost": 0.3}))
        received = {f"{plant}_{depot}": -1 for plant in plants}
        rows.append(row(sent | received | {stock: 1}, "==", previous={stock: -1}))
        rows.append(row(sent, "<=", capacity={depot: -1}))
    for market in markets:
        activities.append(mh.Activity(f"lost_{market}", values={"cost": LOST_SALE, "lost": 1}))
        served = {f"{depot}_{market}": 1 for depot in depots} | {f"lost_{market}": 1}
        rows.append(row(served, "==", (f"demand_{market}", "growth")))

    swing = SEASON * random.lognormal(0, 0.18, (paths, 4))
    data = {
        f"demand_{market}": (random.uniform(9, 21) * swing * random.lognormal(0, 0.15, (paths, 4))).round(1)
        for market in markets
    }
    data |= {f"up_{plant}": np.where(random.random((paths, 4)) < 0.08, 0.3, 1) for plant in plants}

    def child(parent, place):
        growth, price = 0.95 + 0.45 * place, random.uniform(0.78, 0.95)
        return {"growth": parent["growth"] * growth, "price": parent["price"] * price}

    tree = tree_of(nodes, 4, 0.02, {"growth": 1, "price": 1}, child, graph=True)
    operation = mh.Operation(activities, rows)
    return mh.Problem(tree, elements, mh.Scenarios(data, periods=4), operation, precedence=precedence)

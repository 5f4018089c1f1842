"""A backbone network: whole line cards on candidate links, and traffic that is routed in each scenario.

Multistage network loading. Opening a link has a fixed charge, and traffic that finds no route is leased
from another carrier. Synthetic data.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.spatial import Delaunay

import matheur as mh

SIZES = {
    "tiny": ([2], 4, 2, 6),
    "small": ([2, 2], 6, 3, 15),
    "medium": ([3, 3], 10, 5, 40),
    "large": ([3, 3, 3], 16, 8, 120),
}


def problem(seed=0, size="medium"):
    branching, cities, hubs, count = SIZES[size]
    rng = np.random.default_rng(seed)
    xy = rng.random((cities, 2))
    edges = sorted(
        {tuple(sorted((int(t[a]), int(t[a - 1])))) for t in Delaunay(xy).simplices for a in range(3)}
    )
    arcs = edges + [(b, a) for a, b in edges]
    length = {(a, b): float(np.linalg.norm(xy[a] - xy[b])) for a, b in arcs}
    pairs = [(h, v) for h in range(hubs) for v in range(cities) if v != h]
    people = rng.uniform(0.5, 2, cities)
    gravity = np.array([4 * people[h] * people[v] for h, v in pairs])
    elements = [
        mh.Element(
            f"cards{a}_{b}",
            "binary",
            20,
            units=12,
            values={"cost": 12 + 30 * length[a, b]},
            fixed_charge={"cost": 15 * length[a, b]},
        )
        for a, b in edges
    ]
    periods = 2 * (len(branching) + 1)
    growth = {"traffic": list(np.linspace(1.1, 1.7, branching[0]))}
    tree = mh.tree_from_branching(
        branching, periods=2, growth=growth, discount=mh.discount_factors(0.1, periods)
    )
    busy = rng.lognormal(0, 0.15, (count, 1)) * rng.lognormal(0, 0.3, (count, len(pairs)))

    def operate(m, data, capacity):
        demand = {pair: data["demand", k] * data["traffic"] for k, pair in enumerate(pairs)}
        m.flow = pyo.Var(range(hubs), arcs, within=pyo.NonNegativeReals)
        m.leased = pyo.Var(pairs, within=pyo.NonNegativeReals)
        m.arrives = pyo.Constraint(
            pairs,
            rule=lambda m, h, v: (
                sum(m.flow[h, a, b] - m.flow[h, b, a] for a, b in arcs if b == v) + m.leased[h, v]
                == demand[h, v]
            ),
        )
        m.link = pyo.Constraint(
            edges,
            rule=lambda m, a, b: (
                sum(m.flow[h, a, b] + m.flow[h, b, a] for h in range(hubs)) <= capacity[f"cards{a}_{b}"]
            ),
        )
        routing = sum(0.05 * length[a, b] * flow for (_, a, b), flow in m.flow.items())
        return {"cost": routing + 3 * sum(m.leased.values())}

    return mh.Problem(
        tree, elements, mh.Scenarios({"demand": gravity * busy}), operate, name=f"telecom-{size}-{seed}"
    )

"""Ethanol from crop residues: refineries and stores, a harvest in one season, and demand in all four.

Stock is carried from stage to stage, and a TSD profile limits imports along paths. Synthetic data.
"""

import numpy as np
import pyomo.environ as pyo

import matheur as mh

SIZES = {
    "tiny": ([2], 3, 2, 5),
    "small": ([2, 2], 6, 4, 12),
    "medium": ([3, 3], 12, 7, 30),
    "large": ([3, 3, 3], 25, 12, 100),
}
HARVEST = np.array([0.75, 0.15, 0.0, 0.1])  # shares of a year, from autumn on


def problem(seed=0, size="medium"):
    branching, farms, sites, count = SIZES[size]
    rng = np.random.default_rng(seed)
    F, S = range(farms), range(sites)
    distance = np.linalg.norm(rng.random((farms, 1, 2)) - rng.random((1, sites, 2)), axis=2)
    hauls = [(f, int(s)) for f in F for s in np.argsort(distance[f])[:3]]
    crop = rng.uniform(200, 500, farms)
    demand = float(0.3 * 0.45 * crop.sum() / 4)
    elements = [
        element
        for s in S
        for element in (
            mh.Element(
                f"refinery{s}", "binary", 12, units=6, values={"cost": 90}, fixed_charge={"cost": 110}
            ),
            mh.Element(f"store{s}", "continuous", 900, values={"cost": 0.35}),
        )
    ]
    stages = len(branching) + 1
    tree = mh.tree_from_branching(
        branching,
        periods=4,
        growth={"mandate": list(np.linspace(1.0, 1.35, branching[0]))},
        graph_stages=stages,
        discount=mh.discount_factors(0.02, 4 * stages),
    )
    weather = rng.lognormal(0, 0.2, (count, 1, 1)) * rng.lognormal(0, 0.15, (count, 1, farms))
    draws = {
        "harvest": crop * weather * HARVEST[:, None],
        "demand": demand * rng.lognormal(0, 0.1, (count, 4)),
    }

    def operate(m, data, capacity, previous):
        m.hauled = pyo.Var(hauls, within=pyo.NonNegativeReals)
        m.stock = pyo.Var(S, bounds=lambda m, s: (0, capacity[f"store{s}"]))
        m.made = pyo.Var(S, bounds=lambda m, s: (0, capacity[f"refinery{s}"]))
        m.imported = pyo.Var(within=pyo.NonNegativeReals)
        m.field = pyo.Constraint(
            F, rule=lambda m, f: sum(m.hauled[h] for h in hauls if h[0] == f) <= data["harvest", f]
        )
        m.yard = pyo.Constraint(
            S,
            rule=lambda m, s: (
                m.stock[s] + m.made[s] / 0.3
                == 0.96 * previous(m.stock[s], initial=0) + sum(m.hauled[h] for h in hauls if h[1] == s)
            ),
        )
        m.market = pyo.Constraint(expr=sum(m.made.values()) + m.imported == data["demand"] * data["mandate"])
        hauling = sum((0.2 + 0.8 * distance[h]) * m.hauled[h] for h in hauls)
        return {"cost": hauling + 0.5 * sum(m.made.values()) + 5 * m.imported, "imports": m.imported}

    total = demand * 4 * stages
    limit = {"threshold": 0.15 * total, "max_surplus": 0.15 * total, "max_probability": 0.3}
    risk = [mh.TSD("imports", stage=stages, discounted=False, **limit)]
    return mh.Problem(
        tree, elements, mh.Scenarios(draws, periods=4), operate, risk=risk, name=f"biofuel-{size}-{seed}"
    )

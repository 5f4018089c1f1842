"""A reverse supply chain: spent batteries go from towns to shredders, and their black mass on to refineries.

Returns and the price of metal are uncertain. What finds no shredder is exported at a fee. Synthetic data.
"""

import numpy as np
import pyomo.environ as pyo

import matheur as mh

SIZES = {
    "tiny": ([2], 5, 3, 2, 5),
    "small": ([2, 2], 14, 6, 3, 20),
    "medium": ([3, 3], 30, 12, 5, 60),
    "large": ([3, 3, 3], 60, 25, 8, 200),
}
BLACK_MASS = 0.4  # of a battery's weight


def problem(seed=0, size="medium"):
    branching, towns, shredders, refineries, count = SIZES[size]
    rng = np.random.default_rng(seed)
    T, S, R = range(towns), range(shredders), range(refineries)
    places, yards, works = (rng.random((n, 2)) for n in (towns, shredders, refineries))
    by_road = np.linalg.norm(places[:, None] - yards, axis=2)
    by_rail = np.linalg.norm(yards[:, None] - works, axis=2)
    routes = [(t, int(s)) for t in T for s in np.argsort(by_road[t])[:4]]
    elements = [
        mh.Element(
            f"{kind}{k}", "binary", line, units=units, values={"cost": cost}, fixed_charge={"cost": site}
        )
        for kind, number, line, units, cost, usual in [
            ("shredder", shredders, 60, 5, 110, 160),
            ("refinery", refineries, 70, 4, 240, 420),
        ]
        for k, site in enumerate((usual * rng.uniform(0.8, 1.25, number)).tolist())
    ]
    stages = len(branching) + 1
    tree = mh.tree_from_branching(
        branching,
        periods=3,
        growth={"fleet": list(np.linspace(1.1, 1.7, branching[0]))},
        discount=mh.discount_factors(0.05, 3 * stages),
    )
    season = rng.lognormal(0, 0.2, (count, 1))
    draws = {
        "returns": rng.uniform(6, 24, towns) * season * rng.lognormal(0, 0.3, (count, towns)),
        "price": rng.lognormal(0, 0.25, count),
    }

    def operate(m, data, capacity):
        m.collected = pyo.Var(routes, within=pyo.NonNegativeReals)
        m.refined = pyo.Var(S, R, within=pyo.NonNegativeReals)
        m.exported = pyo.Var(T, within=pyo.NonNegativeReals)
        m.town = pyo.Constraint(
            T,
            rule=lambda m, t: (
                sum(m.collected[r] for r in routes if r[0] == t) + m.exported[t]
                == data["returns", t] * data["fleet"]
            ),
        )
        intake = {s: sum(m.collected[r] for r in routes if r[1] == s) for s in {s for _, s in routes}}
        m.shredder = pyo.Constraint(sorted(intake), rule=lambda m, s: intake[s] <= capacity[f"shredder{s}"])
        m.mass = pyo.Constraint(S, rule=lambda m, s: sum(m.refined[s, :]) <= BLACK_MASS * intake.get(s, 0))
        m.refinery = pyo.Constraint(R, rule=lambda m, r: sum(m.refined[:, r]) <= capacity[f"refinery{r}"])
        road = sum((0.5 + 2 * by_road[r]) * m.collected[r] for r in routes)
        rail = sum((by_rail[s, r] - 2 * data["price"]) * m.refined[s, r] for s in S for r in R)
        return {"cost": road + rail + 3 * sum(m.exported.values())}

    return mh.Problem(tree, elements, mh.Scenarios(draws), operate, name=f"recycling-{size}-{seed}")

"""Relief supplies: open depots and stock them before a storm, which spoils the stock that it hits.

Each scenario is a storm with a centre and a strength. CVaR weighs the worst of them. Synthetic data.
"""

import numpy as np
import pyomo.environ as pyo

import matheur as mh

SIZES = {
    "tiny": ([2], 3, 5, 6),
    "small": ([2, 2], 6, 12, 20),
    "medium": ([3, 3], 12, 25, 50),
    "large": ([3, 3, 3], 20, 50, 150),
}


def problem(seed=0, size="medium"):
    branching, depots, towns, count = SIZES[size]
    rng = np.random.default_rng(seed)
    D, T = range(depots), range(towns)
    sites, places, centres = rng.random((depots, 2)), rng.random((towns, 2)), rng.random((count, 1, 2))
    distance = np.linalg.norm(sites[:, None] - places, axis=2)
    routes = [(int(d), t) for t in T for d in np.argsort(distance[:, t])[:5]]
    elements, precedence = [], []
    for d in D:
        elements.append(mh.Element(f"depot{d}", "binary", 1, values={"cost": float(rng.uniform(150, 300))}))
        elements.append(
            mh.Element(f"stock{d}", "binary", 25, units=12, values={"cost": 45}, upkeep={"cost": 3})
        )
        precedence.append(mh.Precedence(f"depot{d}", f"stock{d}"))
    stages = len(branching) + 1
    growth = {"exposure": list(np.linspace(1.0, 1.5, branching[0]))}
    tree = mh.tree_from_branching(
        branching, periods=3, growth=growth, discount=mh.discount_factors(0.04, 3 * stages)
    )
    strength = rng.gamma(3, 0.33, (count, 1))

    def hit(points):
        return strength * np.exp(-((np.linalg.norm(centres - points, axis=2) / 0.3) ** 2))

    draws = {"need": rng.uniform(30, 90, towns) * hit(places), "usable": np.clip(1 - 0.6 * hit(sites), 0, 1)}

    def operate(m, data, capacity):
        m.sent = pyo.Var(routes, within=pyo.NonNegativeReals)
        m.unmet = pyo.Var(T, within=pyo.NonNegativeReals)
        m.town = pyo.Constraint(
            T,
            rule=lambda m, t: (
                sum(m.sent[r] for r in routes if r[1] == t) + m.unmet[t] == data["need", t] * data["exposure"]
            ),
        )
        m.depot = pyo.Constraint(
            sorted({d for d, _ in routes}),
            rule=lambda m, d: (
                sum(m.sent[r] for r in routes if r[0] == d) <= data["usable", d] * capacity[f"stock{d}"]
            ),
        )
        return {"cost": sum(distance[r] * m.sent[r] for r in routes) + 5 * sum(m.unmet.values())}

    risk = [mh.CVaR("cost", stage=s, level=0.9, weight=0.3, over="scenarios") for s in range(1, stages + 1)]
    return mh.Problem(
        tree,
        elements,
        mh.Scenarios(draws),
        operate,
        precedence=precedence,
        risk=risk,
        name=f"relief-{size}-{seed}",
    )

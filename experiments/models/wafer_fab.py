"""Semiconductor tool planning (after Swaminathan 2000, and Huang and Ahmed 2009).

Whole tools, and wafer starts routed over qualified tool groups. Yields and processing times are random
MATRIX coefficients; `random_matrix=False` holds them at their means. Synthetic data.
"""

import numpy as np
import pyomo.environ as pyo

import matheur as mh

SIZES = {
    "tiny": ([2], 5, 3, 4, 6),
    "small": ([2, 2], 10, 5, 6, 20),
    "medium": ([3, 3], 20, 8, 8, 80),
    "large": ([3, 3, 3], 30, 12, 12, 200),
}


def problem(seed=0, size="medium", random_matrix=True, scenarios=None, sample=0):
    branching, tools, products, steps, count = SIZES[size]
    count = scenarios or count
    rng = np.random.default_rng(seed)
    T, P = range(tools), range(products)
    routes = [(p, k, int(t)) for p in P for k in range(steps) for t in rng.choice(tools, 2, replace=False)]
    hours = {r: float(rng.uniform(0.3, 1.5)) for r in routes}
    base, margin = rng.uniform(300, 900, products), rng.uniform(0.03, 0.06, products) * steps / 8
    elements = [
        mh.Element(f"tool{t}", "binary", 650, units=20, values={"cost": float(rng.uniform(3, 12))}) for t in T
    ]
    stages = len(branching) + 1
    growth = {
        f"market{g}": [float(v) for v in rng.permutation(np.linspace(0.9, 1.6, branching[0]))]
        for g in range(2)
    }
    tree = mh.tree_from_branching(
        branching, periods=2, growth=growth, discount=mh.discount_factors(0.1, 2 * stages)
    )
    rng = np.random.default_rng([seed, sample])  # `sample` draws other scenarios for the same fab
    draws = {
        "demand": base * rng.lognormal(0, 0.2, (count, products)),
        "yield": rng.beta(17, 3, (count, products)),
        "slowdown": rng.lognormal(0, 0.12, (count, tools)),
    }

    def operate(m, data, capacity):
        good = {p: data["yield", p] if random_matrix else 0.85 for p in P}
        slow = {t: data["slowdown", t] if random_matrix else 1.0 for t in T}
        m.starts = pyo.Var(P, within=pyo.NonNegativeReals)
        m.short = pyo.Var(P, within=pyo.NonNegativeReals)
        m.run = pyo.Var(routes, within=pyo.NonNegativeReals)
        m.demand = pyo.Constraint(
            P,
            rule=lambda m, p: (
                good[p] * m.starts[p] + m.short[p] >= data["demand", p] * data[f"market{p % 2}"]
            ),
        )
        m.step = pyo.Constraint(
            P,
            range(steps),
            rule=lambda m, p, k: sum(m.run[r] for r in routes if r[:2] == (p, k)) == m.starts[p],
        )
        used = sorted({r[2] for r in routes})
        m.time = pyo.Constraint(
            used,
            rule=lambda m, t: (
                sum(slow[t] * hours[r] * m.run[r] for r in routes if r[2] == t) <= capacity[f"tool{t}"]
            ),
        )
        return {
            "cost": sum(0.004 * m.starts[p] + 2 * margin[p] * m.short[p] for p in P),
            "shortage": sum(m.short.values()),
        }

    return mh.Problem(tree, elements, mh.Scenarios(draws), operate, name=f"fab-{size}-{seed}")

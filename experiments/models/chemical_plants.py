"""A process network: continuous expansions with fixed charges, in three tiers from feedstock to product.

Prices and demands are random, each stage has a capital budget, and the profit is maximised. Synthetic data.
"""

import numpy as np
import pyomo.environ as pyo

import matheur as mh

SIZES = {
    "tiny": ([2], 2, 4, 6),
    "small": ([2, 2], 3, 10, 20),
    "medium": ([3, 3], 6, 24, 60),
    "large": ([3, 3, 3], 10, 40, 150),
}


def problem(seed=0, size="medium"):
    branching, width, processes, count = SIZES[size]
    rng = np.random.default_rng(seed)
    P, C = range(processes), range(3 * width)
    tier = [p % 2 for p in P]
    product = [(tier[p] + 1) * width + p // 2 % width for p in P]
    feeds = [
        {tier[p] * width + int(c): float(rng.uniform(0.5, 0.7)) for c in rng.choice(width, 2, False)}
        for p in P
    ]
    price = np.repeat([10.0, 22.0, 42.0], width) * rng.uniform(0.85, 1.15, 3 * width)
    market = np.repeat([90.0, 12.0, 45.0], width) * rng.uniform(0.6, 1.4, 3 * width)
    running = rng.uniform(2, 5, processes)
    elements = [
        mh.Element(
            f"process{p}",
            "continuous",
            150,
            values={"profit": -float(rng.uniform(12, 22))},
            fixed_charge={"profit": -float(rng.uniform(120, 320))},
        )
        for p in P
    ]
    periods = 3 * (len(branching) + 1)
    growth = {"market": list(np.linspace(0.95, 1.6, branching[0]))}
    tree = mh.tree_from_branching(
        branching, periods=3, growth=growth, discount=mh.discount_factors(0.08, periods)
    )
    draws = {
        "price": price * rng.lognormal(0, 0.08, (count, 3 * width)),
        "volume": market * rng.lognormal(0, 0.2, (count, 3 * width)),
    }

    def operate(m, data, capacity):
        m.made = pyo.Var(P, bounds=lambda m, p: (0, capacity[f"process{p}"]))
        m.traded = pyo.Var(C, bounds=lambda m, c: (0, data["volume", c] * data["market"]))
        sold = {c: m.traded[c] if c >= width else -m.traded[c] for c in C}
        m.balance = pyo.Constraint(
            C,
            rule=lambda m, c: sum(((product[p] == c) - feeds[p].get(c, 0)) * m.made[p] for p in P) == sold[c],
        )
        return {"profit": sum(data["price", c] * sold[c] for c in C) - sum(running[p] * m.made[p] for p in P)}

    def budget(m, data, node):
        m.capital = pyo.Constraint(expr=sum(node.increase[e.name] for e in elements) <= 85 * width)

    return mh.Problem(
        tree,
        elements,
        mh.Scenarios(draws),
        operate,
        strategy=budget,
        objective="profit",
        sense="maximize",
        name=f"chemicals-{size}-{seed}",
    )

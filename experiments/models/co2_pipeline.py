"""CO2 capture and storage with discrete pipe diameters (after SimCCS, Middleton and Bielicki 2009).

The tree holds the industry's output, and scenarios the plants' load and the wells' injectivity. A TSD
profile limits vented CO2 along paths. Synthetic data.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.spatial import Delaunay

import matheur as mh

SIZES = {
    "tiny": ([2], 4, 2, 6),
    "small": ([2, 2], 7, 2, 15),
    "medium": ([3, 3], 12, 3, 50),
    "large": ([3, 3, 3], 20, 5, 150),
}
DIAMETERS = {8: (2.0, 1.0), 16: (7.0, 1.7), 24: (18.0, 2.6)}  # inches: Mt a year, relative cost


def problem(seed=0, size="medium", risk=True, scenarios=None):
    branching, sources, sinks, count = SIZES[size]
    count = scenarios or count
    rng = np.random.default_rng(seed)
    n = sources + sinks
    xy = rng.random((n, 2)) * 300
    edges = sorted(
        {tuple(sorted((int(t[a]), int(t[a - 1])))) for t in Delaunay(xy).simplices for a in range(3)}
    )
    length = {e: float(np.linalg.norm(xy[e[0]] - xy[e[1]])) for e in edges}
    edges = [e for e in edges if length[e] < 200]
    arcs = edges + [(b, a) for a, b in edges]
    S, K = range(sources), range(sources, n)
    emitted, capture_cost = rng.uniform(0.8, 4, sources), rng.uniform(20, 45, sources)
    elements = [
        mh.Element(f"pipe{a}_{b}_{d}", "binary", q, values={"cost": 1.2 * c * length[a, b]})
        for a, b in edges
        for d, (q, c) in DIAMETERS.items()
    ]
    elements += [
        mh.Element(
            f"capture{s}",
            "continuous",
            float(2 * emitted[s]),
            values={"cost": 110},
            fixed_charge={"cost": 60},
        )
        for s in S
    ]
    elements += [
        mh.Element(f"wells{k}", "binary", 2.0, units=15, values={"cost": float(rng.uniform(40, 70))})
        for k in K
    ]
    stages = len(branching) + 1
    rates = [0.95, 1.35] if branching[0] == 2 else [0.9, 1.15, 1.4]
    tree = mh.tree_from_branching(
        branching, periods=5, growth={"output": rates}, discount=mh.discount_factors(0.06, 5 * stages)
    )
    draws = {
        "load": rng.beta(8, 2, (count, sources)),
        "injectivity": rng.lognormal(-0.05, 0.3, (count, sinks)),
    }

    def operate(m, data, capacity):
        m.flow = pyo.Var(arcs, within=pyo.NonNegativeReals)
        m.captured = pyo.Var(S, within=pyo.NonNegativeReals)
        m.vented = pyo.Var(S, within=pyo.NonNegativeReals)
        m.stored = pyo.Var(K, within=pyo.NonNegativeReals)
        m.stack = pyo.Constraint(
            S, rule=lambda m, s: m.captured[s] + m.vented[s] == emitted[s] * data["load", s] * data["output"]
        )
        m.plant = pyo.Constraint(S, rule=lambda m, s: m.captured[s] <= capacity[f"capture{s}"])
        m.well = pyo.Constraint(
            K, rule=lambda m, k: m.stored[k] <= data["injectivity", k - sources] * capacity[f"wells{k}"]
        )
        m.pipe = pyo.Constraint(
            edges,
            rule=lambda m, a, b: (
                m.flow[a, b] + m.flow[b, a] <= sum(capacity[f"pipe{a}_{b}_{d}"] for d in DIAMETERS)
            ),
        )
        m.balance = pyo.Constraint(
            range(n),
            rule=lambda m, v: (
                sum(m.flow[a, b] for a, b in arcs if a == v) - sum(m.flow[a, b] for a, b in arcs if b == v)
                == (m.captured[v] if v < sources else -m.stored[v])
            ),
        )
        vented = sum(m.vented.values())
        pumping = sum(0.01 * length[min(a, b), max(a, b)] * m.flow[a, b] for a, b in arcs)
        return {
            "cost": sum(capture_cost[s] * m.captured[s] for s in S)
            + pumping
            + 4 * sum(m.stored.values())
            + 75 * vented,
            "vented": vented,
        }

    total = float(0.8 * emitted.sum() * 5 * stages)
    profiles = [
        mh.TSD(
            "vented",
            stage=stages,
            threshold=0.15 * total,
            max_surplus=0.10 * total,
            max_expected_surplus=0.015 * total,
            max_probability=0.25,
            discounted=False,
        )
    ]
    return mh.Problem(
        tree, elements, mh.Scenarios(draws), operate, risk=profiles if risk else (), name=f"co2-{size}-{seed}"
    )

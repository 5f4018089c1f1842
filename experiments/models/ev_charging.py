"""EV charging: open sites, add whole chargers, assign each zone to ONE site in each scenario.

Multistage single-source capacitated facility location with modular capacity and outsourcing. Synthetic
data. `single=False` relaxes the assignment; `form="presence"` has Bernoulli demands on the right-hand side
(as SSLP).
"""

import numpy as np
import pyomo.environ as pyo

import matheur as mh

SIZES = {
    "tiny": ([2], 4, 8, 6),
    "small": ([2, 2], 6, 14, 10),
    "medium": ([3, 3], 10, 25, 30),
    "large": ([3, 3, 3], 15, 40, 100),
}


def problem(seed=0, size="medium", single=True, form="demand", scenarios=None):
    branching, sites, zones, count = SIZES[size]
    count = scenarios or count
    rng = np.random.default_rng(seed)
    SITES, ZONES = range(sites), range(zones)
    distance = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((1, zones, 2)), axis=2) * 10
    near = [(int(i), j) for j in ZONES for i in np.argsort(distance[:, j])[:4]]
    base = rng.uniform(8, 30, zones)
    elements, precedence = [], []
    for i in SITES:
        elements.append(mh.Element(f"site{i}", "binary", 1, values={"cost": float(rng.uniform(500, 900))}))
        elements.append(
            mh.Element(f"chargers{i}", "binary", 20, units=10, values={"cost": float(rng.uniform(130, 170))})
        )
        precedence.append(mh.Precedence(f"site{i}", f"chargers{i}"))
    rates = [1.1, 1.6] if branching[0] == 2 else [1.05, 1.3, 1.6]
    stages = len(branching) + 1
    tree = mh.tree_from_branching(
        branching, periods=3, growth={"growth": rates}, discount=mh.discount_factors(0.06, 3 * stages)
    )
    if form == "demand":
        draws = {"demand": base * rng.lognormal(0, 0.15, (count, 1)) * rng.lognormal(0, 0.25, (count, zones))}
    else:
        draws = {"present": (rng.random((count, zones)) < 0.75).astype(float)}

    def operate(m, data, capacity):
        m.x = pyo.Var(near, within=pyo.Binary if single else pyo.UnitInterval)
        m.lost = pyo.Var(ZONES, within=pyo.NonNegativeReals)
        load = {j: data["growth"] * (data["demand", j] if form == "demand" else base[j]) for j in ZONES}
        m.assign = pyo.Constraint(
            ZONES,
            rule=lambda m, j: (
                sum(m.x[i, k] for i, k in near if k == j) + m.lost[j]
                == (1 if form == "demand" else data["present", j])
            ),
        )
        m.open = pyo.Constraint(near, rule=lambda m, i, j: m.x[i, j] <= capacity[f"site{i}"])
        used = sorted({i for i, _ in near})
        m.room = pyo.Constraint(
            used,
            rule=lambda m, i: sum(load[j] * m.x[k, j] for k, j in near if k == i) <= capacity[f"chargers{i}"],
        )
        lost = sum(load[j] * m.lost[j] for j in ZONES)
        return {
            "cost": sum(0.5 * distance[i, j] * load[j] * m.x[i, j] for i, j in near) + 12 * lost,
            "lost": lost,
        }

    return mh.Problem(
        tree, elements, mh.Scenarios(draws), operate, precedence=precedence, name=f"ev-{size}-{seed}"
    )

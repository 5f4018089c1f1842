"""Regional water supply: dams, desalination and transfers, with stock carried between seasons and stages.

Inflows are AR(1) lognormal with a common drought factor. ECSD limits each node's shortage in dry sequences,
and TSD the desalination's energy along paths. Synthetic data.
"""

import numpy as np
import pyomo.environ as pyo

import matheur as mh

SIZES = {
    "tiny": ([2], 2, 4, 6),
    "small": ([2, 2], 4, 4, 15),
    "medium": ([3, 3], 6, 8, 50),
    "large": ([3, 3, 3], 10, 12, 150),
}


def problem(seed=0, size="medium", risk=True, scenarios=None):
    branching, regions, seasons, count = SIZES[size]
    count = scenarios or count
    rng = np.random.default_rng(seed)
    R = range(regions)
    coast = [r for r in R if r % 2 == 0]
    links = sorted({tuple(sorted((r, (r + 1) % regions))) for r in R})
    arcs = links + [(b, a) for a, b in links]
    demand = rng.uniform(20, 60, regions)
    inflow = demand * rng.uniform(0.7, 1.4, regions)
    elements = [
        mh.Element(
            f"dam{r}",
            "binary",
            float(demand[r]),
            units=3,
            existing=float(demand[r]),
            values={"cost": float(demand[r] * rng.uniform(1.2, 2.2))},
        )
        for r in R
    ]
    elements += [
        mh.Element(
            f"desal{r}",
            "binary",
            15,
            units=8,
            values={"cost": float(rng.uniform(70, 100))},
            fixed_charge={"cost": 40},
        )
        for r in coast
    ]
    elements += [
        mh.Element(f"link{a}_{b}", "binary", 20, units=3, values={"cost": float(rng.uniform(30, 70))})
        for a, b in links
    ]
    stages = len(branching) + 1
    b = branching[0]
    growth = {"growth": list(np.linspace(1.0, 1.25, b)), "climate": list(np.linspace(1.0, 0.85, b))}
    tree = mh.tree_from_branching(
        branching,
        periods=seasons,
        growth=growth,
        graph_stages=stages,
        discount=mh.discount_factors(0.015, seasons * stages),
    )
    z = rng.normal(size=(count, 1, 1)) * np.ones((1, 1, regions))
    shocks = []
    for _ in range(seasons):
        z = 0.7 * z + 0.71 * (
            0.8 * rng.normal(size=(count, 1, 1)) + 0.6 * rng.normal(size=(count, 1, regions))
        )
        shocks.append(z)
    wet = np.resize([1.7, 1.1, 0.4, 0.8], seasons)[None, :, None]
    use = np.resize([0.85, 1.0, 1.25, 0.9], seasons)[None, :, None]
    draws = {
        "inflow": inflow * wet * np.exp(0.45 * np.concatenate(shocks, axis=1) - 0.1),
        "demand": demand * use * rng.lognormal(0, 0.05, (count, seasons, regions)),
    }

    def operate(m, data, capacity, previous):
        m.stock = pyo.Var(R, bounds=lambda m, r: (0, capacity[f"dam{r}"]))
        m.desal = pyo.Var(coast, bounds=lambda m, r: (0, capacity[f"desal{r}"]))
        m.flow = pyo.Var(arcs, bounds=lambda m, a, b: (0, capacity[f"link{min(a, b)}_{max(a, b)}"]))
        m.release = pyo.Var(R, within=pyo.NonNegativeReals)
        m.spill = pyo.Var(R, within=pyo.NonNegativeReals)
        m.restricted = pyo.Var(R, bounds=lambda m, r: (0, 0.15 * data["demand", r] * data["growth"]))
        m.failed = pyo.Var(R, within=pyo.NonNegativeReals)
        m.lake = pyo.Constraint(
            R,
            rule=lambda m, r: (
                m.stock[r]
                == 0.97 * previous(m.stock[r], initial=float(0.5 * demand[r]))
                + data["inflow", r] * data["climate"]
                - m.release[r]
                - m.spill[r]
            ),
        )
        m.city = pyo.Constraint(
            R,
            rule=lambda m, r: (
                m.release[r]
                + (m.desal[r] if r in coast else 0)
                + sum(0.97 * m.flow[a, c] for a, c in arcs if c == r)
                - sum(m.flow[a, c] for a, c in arcs if a == r)
                + m.restricted[r]
                + m.failed[r]
                == data["demand", r] * data["growth"]
            ),
        )
        desal, restricted, failed = (sum(v.values()) for v in (m.desal, m.restricted, m.failed))
        return {
            "cost": 0.6 * desal + 0.08 * sum(m.flow.values()) + 1.2 * restricted + 4 * failed,
            "shortage": restricted + failed,
            "energy": 3.5 * desal,
        }

    need = float(demand.sum() * seasons)
    profiles = [
        mh.ECSD(
            "shortage",
            stage=s,
            threshold=0.10 * need,
            max_surplus=0.15 * need,
            max_expected_surplus=0.01 * need,
            discounted=False,
        )
        for s in range(1, stages + 1)
    ]
    profiles.append(
        mh.TSD(
            "energy",
            stage=stages,
            threshold=0.8 * need * stages,
            max_surplus=0.8 * need * stages,
            max_probability=0.35,
            discounted=False,
        )
    )
    return mh.Problem(
        tree,
        elements,
        mh.Scenarios(draws, periods=seasons),
        operate,
        risk=profiles if risk else (),
        name=f"water-{size}-{seed}",
    )

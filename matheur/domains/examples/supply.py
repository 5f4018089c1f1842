"""Plants and depots are opened for growing, seasonal markets, and a plant may be disrupted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from matheur.domains.examples.parts import Inputs, growing_tree

SIZES = {"small": ((2,), 3), "default": ((2, 2), 8)}
SEASON = np.array([0.75, 0.9, 1.35, 1.0])


def generate(random: np.random.Generator, small: bool, branching: Sequence[int], paths: int) -> Inputs:
    counts = {"plant": 2, "depot": 2, "market": 3} if small else {"plant": 3, "depot": 5, "market": 10}
    plants, depots, markets = ([f"{kind}{n + 1}" for n in range(count)] for kind, count in counts.items())
    where = {name: random.uniform(0, 10, 2) for name in (*plants, *depots, *markets)}
    products = {"standard": 30, "premium": 45}  # what a lost sale costs
    wanted = random.integers(10, 40, (len(markets), len(products)))
    total = int(wanted.sum())

    swings = {name: (SEASON * random.lognormal(0, 0.15, (paths, 4))).ravel().round(4) for name in products}
    plant = {"unit_size": round(0.9 * total / len(plants)), "units": 2, "upkeep": 0.5}
    depot = {"max_new": total, "min_step": total // 10, "cost_per_capacity": 4, "storage": 1}
    life = {"lifetime": 24, "salvage": 0.8}
    tables = {
        "scenarios": {
            "scenario": np.repeat([f"path {n + 1}" for n in range(paths)], 4),
            "period": np.tile([1, 2, 3, 4], paths),
            **{f"{name}_sales": values for name, values in swings.items()},
        },
        "products": [{"product": name, "holding_cost": 0.6} for name in products],
        "plants": [
            {"plant": name, "cost_per_capacity": random.integers(34, 46), **plant, **life} for name in plants
        ],
        "production": [
            {"plant": name, "product": product, "cost": round(random.uniform(3, 6), 2)}
            for name in plants
            for product in products
        ],
        "depots": [
            {"depot": name, "fixed_charge": random.integers(1, 4) * total, **depot, **life} for name in depots
        ],
        "demand": [
            {
                "market": market,
                "product": name,
                "demand": f"{amount} * growth * {name}_sales",
                "lost_sale_cost": lost,
            }
            for market, amounts in zip(markets, wanted, strict=True)
            for (name, lost), amount in zip(products.items(), amounts, strict=True)
        ],
        "lanes": [
            {"from": start, "to": end, "cost": round(rate * np.linalg.norm(where[start] - where[end]), 2)}
            for starts, ends, rate in ((plants, depots, 0.3), (depots, markets, 0.8))
            for start in starts
            for end in ends
        ],
        "disruptions": [{"disruption": "strike", "asset": plants[0], "probability": 0.08, "available": 0.3}],
    }
    tree = growing_tree(branching, 4, 0.02, {"growth": (1.0, 1.4)}, graph_stages=min(2, len(branching) + 1))
    return tree, {name: pd.DataFrame(rows) for name, rows in tables.items()}, {}

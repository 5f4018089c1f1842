"""Two metro lines grow within budgets through a town whose districts grow at uncertain rates."""

from collections.abc import Sequence
from itertools import combinations, permutations
from string import ascii_uppercase

import numpy as np
import pandas as pd

from matheur.domains.examples.parts import Inputs, growing_tree

SIZES = {"small": ((2,), 3), "default": ((2, 2), 6)}


def generate(random: np.random.Generator, small: bool, branching: Sequence[int], states: int) -> Inputs:
    count = 5 if small else 7
    names = ascii_uppercase[:count]
    turn = 2 * np.pi * np.arange(count - 1) / (count - 1)
    ring = 3 * np.column_stack([np.cos(turn), np.sin(turn)])
    points = (np.vstack([[0, 0], ring]) + random.normal(0, 0.5, (count, 2))).round(2)  # a centre and a ring
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    people = random.uniform(2.5, 5.5, count)
    side = ["east" if x > 0 else "west" for x in points[:, 0]]
    pairs = [(a, b) for a, b in combinations(range(count), 2) if a == 0 or b - a in (1, count - 2)]
    edges = pd.DataFrame(
        {
            "edge": names[a] + names[b],
            "from": names[a],
            "to": names[b],
            "time": round(2 * distance[a, b], 1),
            "cost": round(22 * distance[a, b]),
        }
        for a, b in pairs
    )
    demand = pd.DataFrame(
        {
            "origin": names[a],
            "destination": names[b],
            "demand": f"{people[a] * people[b]:.1f} * {side[a]} * {side[b]}",
            "current_time": round(4 + 2.8 * distance[a, b], 1),
        }
        for a, b in permutations(range(count), 2)
    )
    closed = edges["edge"].iloc[random.permutation(len(edges))[: states - 1]]
    tables = {
        "stations": pd.DataFrame(
            {
                "station": list(names),
                "cost": random.integers(45, 90, count),
                "x": points[:, 0],
                "y": points[:, 1],
            }
        ),
        "edges": edges,
        "demand": demand,
        "disruptions": pd.DataFrame({"disruption": closed + " closed", "asset": closed, "probability": 0.04}),
    }
    growth = {"east": (1.0, 1.3), "west": (1.3, 1.0), "budget": (0.6, 0.9)}
    tree = growing_tree(branching, 5, 0.04, growth, parameters={"budget": 380 if small else 480})
    return tree, tables, {"transfer_time": 3, "transfer_cost": 0.1}

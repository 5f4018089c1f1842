"""Zones replace retiring coal with gas, wind, solar and batteries."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from matheur.domains.examples.parts import Inputs, growing_tree

SIZES = {"small": ((2,), 8), "default": ((3, 3), 60)}
PEAKS = {"north": 3.0, "south": 3.6, "west": 2.4}
UNITS = {"capacity": "GW", "cost": "M$", "investment": "M$", "emissions": "Mt", "unserved": "GWh"}


def generate(random: np.random.Generator, small: bool, branching: Sequence[int], days: int) -> Inputs:
    zones, steps = (list(PEAKS)[:2], 6) if small else (list(PEAKS), 24)
    tree = growing_tree(branching, 5, 0.05, {"growth": (1.0, 1.3), "green_price": (0.95, 0.7)})
    generators: list[dict[str, Any]] = []
    for zone in zones:
        peak, local = PEAKS[zone], round(random.uniform(0.92, 1.08), 3)
        coal = {"existing": 0.5 * peak, "retirement": 6, "marginal_cost": 0.05, "emissions": 9e-4}
        kinds: dict[str, dict[str, Any]] = {
            "coal": coal,
            "old_gas": {"existing": 0.3 * peak, "marginal_cost": 0.11, "emissions": 5e-4},
            "wind": {"max_new": 8, "min_step": 0.3, "cost_per_capacity": f"{1300 * local:g} * green_price"},
            "solar": {"max_new": 8, "min_step": 0.3, "cost_per_capacity": f"{600 * local:g} * green_price"},
        }
        for kind in ("wind", "solar"):
            kinds[kind]["availability"] = f"{kind}_{zone}"
        for number, size in enumerate((0.9,) if small else (0.45, 0.7, 0.9), 1):
            price = round(local * (1150 - 300 * size), 1)
            running = {"marginal_cost": 0.078 - 0.008 * size, "emissions": 3.6e-4}
            kinds[f"combined_cycle{number}"] = {"unit_size": size, "cost_per_capacity": price, **running}
        running = {"marginal_cost": 0.125, "emissions": 5.5e-4}
        kinds["peaker"] = {"unit_size": 0.3, "units": 8, "cost_per_capacity": 520 * local, **running}
        for kind, columns in kinds.items():
            life = {} if "existing" in columns else {"lifetime": 25, "salvage": 1, "upkeep": 15}
            technology = kind.rstrip("123").replace("_", " ")
            generators.append(
                {"generator": f"{kind}_{zone}", "technology": technology, "zone": zone, **columns, **life}
            )
    battery = {"hours": 4, "efficiency": 0.88, "max_new": 3, "cost_per_capacity": "700 * green_price"}
    line = {
        "existing": 0.3,
        "unit_size": 0.5,
        "cost_per_unit": 180,
        "loss": 0.02,
        "lifetime": 40,
        "salvage": 1,
    }
    tables = {
        "series": _weather(random, zones, days, steps),
        "zones": [
            {"zone": z, "demand": f"{PEAKS[z]} * growth * load_{z}", "unserved_cost": 3} for z in zones
        ],
        "generators": generators,
        "batteries": [
            {"battery": f"battery_{z}", "zone": z, "lifetime": 15, "salvage": 1, **battery} for z in zones
        ],
        "lines": [{"line": f"{a}-{b}", "from": a, "to": b, **line} for a, b in combinations(zones, 2)],
    }
    return tree, {name: pd.DataFrame(rows) for name, rows in tables.items()}, {"step_hours": 24 / steps}


def _weather(random: np.random.Generator, zones: Sequence[str], days: int, steps: int) -> dict[str, Any]:
    """Days spread over a year, with weather that lasts for hours and is partly shared between zones."""
    hour = (np.arange(steps) + 0.5) * 24 / steps
    summer = -np.cos(2 * np.pi * (np.arange(days) + 0.5) / days)[:, None]

    def weather() -> np.ndarray:
        memory = 0.95 ** (24 / steps)
        shocks = random.normal(size=(days, steps)) * np.sqrt(1 - memory**2)
        return lfilter([1], [1, -memory], shocks, zi=memory * random.normal(size=(days, 1)))[0]

    series: dict[str, Any] = {"scenario": np.repeat([f"day {day + 1}" for day in range(days)], steps)}
    front = weather()
    daily = 0.12 * np.exp(-(((hour - 9) / 3) ** 2)) + 0.24 * np.exp(-(((hour - 19) / 3.5) ** 2))
    for zone in zones:
        sun = np.maximum(0, np.cos(np.pi * (hour - 12.5) / (12 + 3 * summer))) * (abs(hour - 12.5) < 8)
        shapes = {
            "load": (0.62 + daily) * (1 - 0.1 * summer + 0.04 * weather()),
            "wind": 1 / (1 + np.exp(0.9 + 0.4 * summer - 1.1 * front - weather())),
            "solar": sun * np.clip(0.62 + 0.15 * summer + 0.2 * weather(), 0.05, 1),
        }
        series |= {f"{kind}_{zone}": values.ravel().round(4) for kind, values in shapes.items()}
    return series

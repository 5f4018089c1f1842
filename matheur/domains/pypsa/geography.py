"""The report's map of a network: buses at one place are one station, with all that stands there."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from matheur.domains.pypsa.assets import NetworkData
from matheur.domains.pypsa.attributes import NOMINAL

Point = tuple[float, float]


def is_transport(carriers: set[str]) -> bool:
    """Whether a branch between buses of these carriers moves energy, and converts none."""
    return len(carriers) == 1 or carriers == {"AC", "DC"}


def map_of(data: NetworkData, owners: Mapping[str, str]) -> dict[str, Any] | None:
    """None without two places. `owners` has each element's asset."""
    points = _points(data)
    named = {point: bus for bus, point in reversed(points.items())}  # after the first bus there
    if len(named) < 2:
        return None
    station = {bus: named[point] for bus, point in points.items()}
    carriers = {bus.name: bus.carrier for bus in data.assets("Bus")}
    elements = defaultdict(list)
    for element, label in owners.items():
        elements[label].append(element)
    edges, sites = [], dict[str, str]()
    for asset in data.assets(*NOMINAL):
        buses = [asset.bus()] if asset.table.has("bus") else [asset.bus("bus0"), asset.bus("bus1")]
        ends, kinds = [station[bus] for bus in buses if bus in station], {carriers[bus] for bus in buses}
        if len(set(ends)) == 2 and is_transport(kinds):
            edge = {"from": ends[0], "to": ends[1]}
            edges += [edge | {"element": element} for element in elements[asset.label]] or [edge]
        elif ends:  # a converter stands where it delivers, since its fuel may come from far away
            sites |= dict.fromkeys(elements[asset.label], ends[-1])
    x, y = np.array(list(named)).T
    if np.abs(x).max() <= 360 and np.abs(y).max() < 90:  # degrees, and those of longitude are shorter
        x = x * np.cos(np.radians(y.mean()))
    stations = {
        bus: {"x": a, "y": b} for bus, a, b in zip(named.values(), x.tolist(), y.tolist(), strict=True)
    }
    return {"stations": stations, "edges": edges, "sites": sites}


def _points(data: NetworkData) -> dict[str, Point]:
    """(0, 0) is PyPSA's default, so it is a place only beside other buses of the same carrier."""
    table, buses = data.table("Bus"), data.assets("Bus")
    given = np.column_stack([table.static("x")[0], table.static("y")[0]]).astype(float)
    placed = {
        b.name: (x, y) for b, (x, y) in zip(buses, given.tolist(), strict=True) if np.isfinite([x, y]).all()
    }
    away = {name: point for name, point in placed.items() if any(point)}
    carriers, points = {bus.carrier for bus in buses if bus.name in away}, dict(away)
    for bus in buses:
        location = table.static("location")[0, bus.position]
        if bus.name not in away and (location in away or (bus.name in placed and bus.carrier in carriers)):
            points[bus.name] = away.get(location, (0.0, 0.0))
    return points

"""A result in terms of a network's assets: their capacities, vintages and dispatch at a node."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from matheur.domains.pypsa.assets import Asset, NetworkData, Values
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.dispatch import ports_of
from matheur.domains.pypsa.expression import times
from matheur.domains.pypsa.nodes import factor_on
from matheur.domains.pypsa.outputs import outputs_of
from matheur.model.fields import Floats
from matheur.result import Result
from matheur.verification.timeline import Timeline

_COPIED = ("p", "status", "start_up", "shut_down", "p_dispatch", "p_store", "spill", "state_of_charge", "e")


def capacities_at(result: Result, node: int) -> dict[str, float]:
    """By the label of an extendable asset."""
    return defaultdict(float, _by_asset(result, result._solution().levels[node]))


def vintages_at(result: Result, data: NetworkData, node: int) -> tuple[dict[str, float], dict[str, float]]:
    """What the vintages that stand were bought at, in factors on the capital cost.

    By element, the sum of size x factor. By the label of an extendable asset, the mean factor, which is the
    node's own where there is no capacity.
    """
    problem, timeline = result.problem, Timeline(result.problem, result._solution().levels)
    path = list(problem.tree.paths[node])
    stands = timeline.start[node] - timeline.start[path, None] < timeline.lifetime
    vintages = ((timeline.increases * timeline.expands)[path] * stands).T
    factors = {
        asset.label: [factor_on("capital_cost", asset, problem.tree.nodes[k].parameters) for k in path]
        for asset in data.assets(*NOMINAL)
        if asset.extendable
    }
    bought = {
        element.name: float(own @ factors[label]) * element.capacity_per_level
        for element, own in zip(problem.elements, vintages, strict=True)
        if (label := problem.metadata.at("assets", element.name)) in factors
    }
    sizes = _by_asset(result, vintages)
    return bought, {
        label: float(np.average(own, weights=sizes[label]))
        if len(set(own)) > 1 and np.any(sizes.get(label))
        else own[-1]
        for label, own in factors.items()
    }


def _by_asset(result: Result, levels: Floats) -> dict[str, Values]:
    """Sums of capacity, from each element's level or levels. Elements that are no assets are left out."""
    owners, sums = result.problem.metadata.section("assets"), dict[str, Values]()
    for element, level in zip(result.problem.elements, levels, strict=True):
        if label := owners.get(element.name):
            sums[label] = sums.get(label, 0.0) + level * element.capacity_per_level
    return sums


def activities_at(result: Result, node: int) -> dict[str, Floats]:
    """By name: scenario x snapshot."""
    names = (activity.name for activity in result.problem.operation.activities)
    return dict(zip(names, np.moveaxis(result._operation()[node], 2, 0), strict=True))


def series_of(asset: Asset, activities: Mapping[str, Floats]) -> dict[str, Values]:
    """An asset's outputs, by PyPSA's names."""
    if asset.component == "Load":
        return {"p": times(asset.active, asset["p_set"])}
    own = {key: activities[asset.named(key)] for key in _COPIED if asset.named(key) in activities}
    if not own and asset.named("s") not in activities:
        raise asset.fault("it is not in the result; give the network that was solved")
    if asset.component == "StorageUnit":
        own["p"] = own["p_dispatch"] - own["p_store"]
    elif asset.component in ("Line", "Transformer"):
        own = {"p0": activities[asset.named("s")], "p1": -activities[asset.named("s")]}
    if asset.component == "Transformer":
        own["phase_shift_opt"] = activities.get(asset.named("phase_shift"), asset["phase_shift"])
    return own | outputs_of(asset, activities)


def injections_of(asset: Asset, series: Mapping[str, Values]) -> Iterator[tuple[str, Values]]:
    """Each bus of an asset, and what it gets. As in PyPSA, lines and transformers inject nothing."""
    if asset.table.has("sign"):
        yield asset.bus(), asset["sign"] * series["p"] * np.ones(asset.data.shape)
    elif asset.component in ("Link", "Process"):
        yield from ((asset.bus(f"bus{port}"), -series[f"p{port}"]) for port, _ in ports_of(asset))

"""The rows that one node gives to each table. Amounts are expectations for one period, undiscounted."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from matheur.domains.energy.results.dispatch import Dispatch
from matheur.domains.energy.results.layout import Asset, Bus, Layout, Policy
from matheur.model.fields import Floats

Record = dict[str, Any]
NOISE = 1e-6  # of the peak demand: less unserved power than this is a solver's tolerance


def capacities(layout: Layout, node: Dispatch) -> Iterator[Record]:
    """A line's circuits are summed."""
    assets = {asset.name: asset for asset in layout.assets}
    totals: dict[tuple[str, str, str], Floats] = defaultdict(lambda: np.zeros(3))
    for size in layout.sizes:
        figures = node.capacity(size).mean(), node.added(size), node.retired(size).mean()
        totals[size.asset, size.technology, size.measure] += figures
    for (name, technology, measure), (capacity, added, retired) in totals.items():
        yield _about(assets[name]) | {
            "technology": technology,
            "measure": measure,
            "capacity": capacity,
            "added": added,
            "retired_early": retired,
        }


def flows(asset: Asset, node: Dispatch) -> dict[tuple[str, str], list[Floats]]:
    """By zone and carrier: the power that each of an asset's activities gives, or takes if negative."""
    found = defaultdict(list)
    for flow in asset.flows:
        found[flow.zone, flow.carrier].append(node.value(flow.factor) * node.activity(flow.activity))
    return found


def energies(layout: Layout, node: Dispatch) -> Iterator[Record]:
    """A row for each asset and each bus that it touches. The first has its emissions and curtailment."""
    curtailable = {size.asset: size for size in layout.sizes if size.curtailable}
    for asset in layout.assets:
        output = node.activity(asset.output)
        first = {"curtailed": 0.0, "emissions": node.total(node.value(asset.emissions) * output)}
        if size := curtailable.get(asset.name):
            available = node.value(size.availability) * node.capacity(size)[:, None]
            first["curtailed"] = node.total(np.maximum(available - output, 0))
        for (zone, carrier), powers in flows(asset, node).items():
            yield _about(asset) | {
                "zone": zone,
                "carrier": carrier,
                "supplied": sum(node.total(np.maximum(power, 0)) for power in powers),
                "consumed": sum(node.total(np.maximum(-power, 0)) for power in powers),
                **first,
            }
            first = dict.fromkeys(first, 0.0)


def reliabilities(layout: Layout, node: Dispatch) -> Iterator[Record]:
    lacking, anywhere = [], dict[str, Any]()
    for bus in layout.buses:
        lacking.append(_lacks(bus, node))
        anywhere[bus.carrier] = anywhere.get(bus.carrier, False) | lacking[-1]
    for bus, lacks in zip(layout.buses, lacking, strict=True):
        yield {
            "zone": bus.zone,
            "carrier": bus.carrier,
            "demand": node.total(node.value(bus.demand)),
            "unserved": node.total(node.activity(bus.unserved)),
            "surplus": node.total(node.activity(bus.surplus)),
            "loss_of_load_hours": node.total(lacks),
            "system_loss_of_load_hours": node.total(anywhere[bus.carrier]),
        }


def achieved(layout: Layout, policy: Policy, node: Dispatch) -> float:
    """What a policy limits, in the units of its limit. Of a stage's periods, the one nearest to the limit."""
    if policy.unserved:  # its 0-1 activities may be 1 in a step that loses nothing
        buses = [bus for bus in layout.buses if bus.unserved in policy.unserved]
        return node.total(np.any([_lacks(bus, node) for bus in buses], axis=0))
    if policy.counted:
        amount = node.total_of(policy.counted)
        return _ratio(amount, node.total_of(policy.base)) if policy.base else amount
    sizes = [(layout.sizes[position], node.value(share)) for position, share in policy.sizes]
    if policy.type == "build":
        return sum(node.added(size) for size, _ in sizes)
    standing = np.sum([share * node.capacity(size) for size, share in sizes], axis=0)
    amount = float(standing.max() if policy.side == "max" else standing.min())
    return _ratio(amount, node.value(policy.peak)) - 1 if policy.type == "firm_margin" else amount


def price_summary(prices: Floats, demand: Any, node: Dispatch) -> Record:
    counted = prices[node.scenarios.probabilities > 0]
    prices = np.where(node.hours > 0, prices, 0.0)
    return {
        "mean": node.total(prices) / node.total(1.0),
        "demand_weighted": _ratio(node.total(prices * demand), node.total(demand)),
        "lowest": counted.min(),
        "highest": counted.max(),
    }


def _lacks(bus: Bus, node: Dispatch) -> Any:
    peak = np.max(np.abs(node.value(bus.demand)))
    return node.activity(bus.unserved) > NOISE * peak + np.finfo(float).eps


def _about(asset: Asset) -> Record:
    return {
        "asset": asset.name,
        **{key: getattr(asset, key) for key in ("kind", "technology", "zone", "carrier")},
    }


def _ratio(amount: float, base: float) -> float:
    return amount / base if base else np.nan

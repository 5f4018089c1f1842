"""Generators, links, processes and loads, and the balance at each bus."""

from collections.abc import Iterator

import numpy as np

from matheur.domains.pypsa.assets import Asset, Values
from matheur.domains.pypsa.commitment import Commitment, state_ramps
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, times

DISPATCHED = ("Generator", "Link", "Process")


def state_dispatch(draft: NetworkDraft, linearized: bool) -> None:
    for asset in draft.data.assets(*DISPATCHED):
        if asset.common("committable"):
            power = Commitment(draft, asset, linearized).power
        else:
            power = draft.per_unit(asset, "p", asset["p_min_pu"], asset["p_max_pu"])
            state_ramps(draft, asset, power)
        draft.hold_to_set_point(asset, "p_set", power)
        draft.charge(asset, "marginal_cost", power)
        for port, rate in ports_of(asset):
            draft.injections[asset.bus(f"bus{port}")].append(rate * power)


def ports_of(asset: Asset) -> Iterator[tuple[str, Values]]:
    """Each connected port, and what its bus gets for a unit of dispatch."""
    if asset.component == "Generator":
        yield "", asset["sign"]
        return
    for port in asset.table.component.ports:
        if port in ("0", "1") or asset.common(f"bus{port}"):
            if asset.component == "Process":
                yield port, asset[f"rate{port}"]
            else:
                yield port, -1.0 if port == "0" else asset["efficiency" + ("" if port == "1" else port)]


def state_balances(draft: NetworkDraft) -> None:
    """Call this once all other components have added their injections."""
    supplied = set(draft.injections)
    for load in draft.data.assets("Load"):
        injection = times(load.active, load["sign"] * load["p_set"])
        if load.bus() not in supplied and np.any(injection):
            raise load.fault(f"nothing else is connected to its bus {load.bus()!r}; connect or remove it")
        factors = draft.horizon.factors("demand", load)
        draft.injections[load.bus()].append(Expression.constant(injection, factors))
    for bus, injections in draft.injections.items():
        if bus in supplied:
            draft.require(f"Bus {bus}: balance", Expression.total(injections), "==", 0.0)

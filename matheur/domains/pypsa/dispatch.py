"""Generators, links, processes and loads, and the balance at each bus."""

from collections.abc import Iterator

import numpy as np

from matheur.domains.pypsa.assets import Asset, Curve, Values
from matheur.domains.pypsa.commitment import Commitment, state_ramps
from matheur.domains.pypsa.delays import delayed, port_attribute
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, times
from matheur.domains.pypsa.maintenance import usable_capacity
from matheur.domains.pypsa.piecewise import charge_dispatch, dispatch_curve, state_fuel, state_output
from matheur.domains.pypsa.retirement import in_service

DISPATCHED = ("Generator", "Link", "Process")
_RATE = {"Link": "efficiency", "Process": "rate"}


def state_dispatch(draft: NetworkDraft, linearized: bool) -> None:
    for asset in draft.data.assets(*DISPATCHED):
        with in_service(draft, asset):
            _state_asset(draft, asset, linearized)


def _state_asset(draft: NetworkDraft, asset: Asset, linearized: bool) -> None:
    status = None
    if asset.common("committable"):
        commitment = Commitment(draft, asset, linearized)
        power, status = commitment.power, commitment.status
    else:
        power = _power(draft, asset)
        state_ramps(draft, asset, power)
    draft.hold_to_set_point(asset, "p_set", power)
    charge_dispatch(draft, asset, power, status)
    if asset.component == "Generator":
        state_fuel(draft, asset, power, status)
    for port, rate in ports_of(asset):
        sent = power
        if curve := port_curve(asset, port):
            sent, rate = state_output(draft, asset, port, curve, power, status), 1.0
        draft.injections[asset.bus(f"bus{port}")].append(rate * delayed(draft, asset, port, sent))


def _power(draft: NetworkDraft, asset: Asset) -> Expression:
    """The dispatch of an asset that is not committable."""
    least, most = asset["p_min_pu"], asset["p_max_pu"]
    if not asset.common("maintainable"):
        return draft.per_unit(asset, "p", least, most)
    capacity = usable_capacity(draft, asset)
    power = draft.activity(name := asset.named("p"), 0.0 if np.all(least >= 0) else -np.inf)
    if np.any(least):
        draft.require(f"{name}, lower limit", power, ">=", times(asset.active, least) * capacity)
    draft.require(f"{name}, upper limit", power, "<=", times(asset.active, most) * capacity)
    return power


def port_curve(asset: Asset, port: str) -> Curve | None:
    """The port's piecewise efficiency or rate, if it has one."""
    if asset.component == "Generator":
        return None
    return dispatch_curve(asset, port_attribute(asset, _RATE[asset.component], port))


def ports_of(asset: Asset) -> Iterator[tuple[str, Values]]:
    """Each connected port, and what its bus gets for a unit of dispatch."""
    if asset.component == "Generator":
        yield "", asset["sign"]
        return
    for port in asset.table.component.ports:
        if port in ("0", "1") or asset.common(f"bus{port}"):
            draws = (asset.component, port) == ("Link", "0")
            yield port, -1.0 if draws else asset[port_attribute(asset, _RATE[asset.component], port)]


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

"""Storage units and stores.

level = (1 - standing_loss)^hours x the level before + hours x net inflow. A *run* is a stretch of snapshots
through which the level is carried: an asset's life, or one investment period. A cyclic run begins from the
level at which it ends. That `start` is a strategic variable where there is one scenario and one run, which
lets methods cut the run into pieces, and otherwise an activity that stays constant through the run.
"""

import numpy as np

from matheur.domains.pypsa.assets import Asset, Values
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, times
from matheur.domains.pypsa.piecewise import charge_dispatch
from matheur.domains.pypsa.retirement import in_service
from matheur.model.statements import Variable

LEVEL = {"StorageUnit": "state_of_charge", "Store": "e"}
CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}


def state_storage(draft: NetworkDraft) -> None:
    for asset in draft.data.assets(*LEVEL):
        with in_service(draft, asset):
            (_state_store if asset.component == "Store" else _state_unit)(draft, asset)
            if asset.service and np.any(asset[f"{LEVEL[asset.component]}_initial"]):
                draft.activity(asset.named("in service"), 1.0, 1.0)


def initial_level(asset: Asset) -> Expression:
    """What storage holds at first, which is nothing where it is out of service."""
    level = asset[f"{LEVEL[asset.component]}_initial"]
    if asset.service and np.any(level):
        return level * Expression.of("activities", asset.named("in service"))
    return Expression.constant(level)


def _state_unit(draft: NetworkDraft, unit: Asset) -> None:
    out = draft.per_unit(unit, "p_dispatch", 0.0, unit["p_max_pu"])
    into = draft.per_unit(unit, "p_store", 0.0, -unit["p_min_pu"])
    if np.any(unit.active & ((efficiency := unit["efficiency_dispatch"]) == 0)):
        raise unit.fault("efficiency_dispatch is 0; to keep it from dispatching, set p_max_pu to 0")
    inflow = times(unit.active, unit["inflow"])
    gain = unit["efficiency_store"] * into - 1 / np.where(efficiency, efficiency, 1) * out + inflow
    if np.any(inflow > 0):
        spill = draft.activity(unit.named("spill"), 0.0, np.maximum(inflow, 0.0))
        draft.charge(unit, "spill_cost", spill)
        gain -= spill
    _state_level(draft, unit, 0.0, unit["max_hours"], gain)
    for attribute, flow in (("p_dispatch_set", out), ("p_store_set", into), ("p_set", out - into)):
        draft.hold_to_set_point(unit, attribute, flow)
    charge_dispatch(draft, unit, out)
    draft.injections[unit.bus()].append(unit["sign"] * (out - into))


def _state_store(draft: NetworkDraft, store: Asset) -> None:
    reach = times(store.active, np.inf)
    power = draft.activity(store.named("p"), -reach, reach)
    _state_level(draft, store, store["e_min_pu"], store["e_max_pu"], -1.0 * power)
    draft.hold_to_set_point(store, "p_set", power)
    charge_dispatch(draft, store, power)
    draft.injections[store.bus()].append(store["sign"] * power)


def ends_of(stretch: Values) -> tuple[Values, Values]:
    """The first and the last snapshot of a stretch, which is given as flags of 1 x snapshot."""
    flags = stretch.astype(int)
    return np.diff(flags, prepend=0) > 0, np.diff(flags, append=0) < 0


def _state_level(draft: NetworkDraft, asset: Asset, least: Values, most: Values, gain: Expression) -> None:
    data, attribute = draft.data, LEVEL[asset.component]
    level = draft.per_unit(asset, attribute, least, most)
    draft.hold_to_set_point(asset, f"{attribute}_set", level)
    draft.charge(asset, "marginal_cost_storage", level)

    active = np.broadcast_to(asset.active, data.first.shape)
    cyclic, (opens, closes) = asset.common(CYCLIC[asset.component]), ends_of(active)
    by_period = asset.common(f"{CYCLIC[asset.component]}_per_period")
    if data.periods and (by_period or asset.common(f"{attribute}_initial_per_period")):
        cyclic, opens, closes = by_period, active & data.period_starts, active & data.period_ends
    hours = data.weights("stores")
    if np.any(asset["standing_loss"] > 1):
        raise asset.fault("standing_loss is above 1; give the share that is lost in an hour")
    kept = (1 - asset["standing_loss"]) ** hours
    if cyclic:
        start = _start(draft, asset, least, most, opens)
        draft.require(asset.named("cyclic"), level, "==", start, closes)
        opening = kept * start
    else:
        opening = Expression.constant(asset[f"{attribute}_initial"])  # PyPSA takes no loss from it
    before = ~opens * kept * draft.previous(level) + opens * opening
    draft.require(asset.named("energy balance"), level, "==", before + hours * gain, asset.active)


def _start(draft: NetworkDraft, asset: Asset, least: Values, most: Values, opens: Values) -> Expression:
    name, data = asset.named("start"), draft.data
    if data.shape[0] > 1 or data.periods:
        start = draft.activity(name, 0.0 if np.all(least >= 0) else -np.inf, times(asset.active, np.inf))
        draft.require(name, start, "==", draft.previous(start), asset.active & ~opens)
        return start
    # The last snapshot's limits imply these, and a method that proposes a start should know them.
    least, most = float(np.ravel(least)[-1]), float(np.ravel(most)[-1])
    start, capacity = Expression.of("variables", name), draft.capacity(asset)
    draft.variables.append(Variable(name, lower=0.0 if least >= 0 else None))
    if asset.extendable or np.isfinite(asset[asset.nominal]):
        if least and np.isfinite(least):
            draft.limit(f"{name}, lower limit", start, ">=", least * capacity)
        if np.isfinite(most):
            draft.limit(f"{name}, upper limit", start, "<=", most * capacity)
    return start

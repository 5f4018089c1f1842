"""Maintenance that the optimisation schedules.

An event covers the fewest snapshots that last `maintenance_duration`. Rows see only one snapshot back, and a
chain that passed each start on to its end would need an activity for each snapshot of the event. So time is
cut into blocks instead, each with a ledger. A start books the count, the position and the squared position of
its last snapshot in that snapshot's block, and the ends in the block must clear all three. One end at most is
due in a block, so the variance is 0 and the end falls exactly there. Ledgers that are cleared are used again.
"""

import math
from itertools import product

import numpy as np

from matheur.domains.pypsa.assets import Asset, Values
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, times

BLOCKS = 4  # in an event. More make the relaxation tighter, and the problem larger.
_SLACK = 1e-6  # PyPSA's, by which an event may fall short of its duration


def usable_capacity(draft: NetworkDraft, asset: Asset) -> Expression:
    return usable(draft, asset, draft.capacity(asset), asset["p_nom_max" if asset.extendable else "p_nom"])


def usable(draft: NetworkDraft, asset: Asset, whole: Expression, most: Values) -> Expression:
    """What maintenance leaves of a capacity, or of a number of running units. That lies in 0 to `most`."""
    if not asset.common("maintainable") or not asset.in_periods.any():
        return whole
    if not np.isfinite(most).all():
        raise asset.fault(f"maintenance needs a finite p_nom{'_max' * asset.extendable}; give one")
    down, share = _schedule(draft, asset), asset["maintenance_pu"]
    if all(term.kind == "constant" for term in whole.terms):
        return whole - share * most * down
    # Each bound has a binary of its own that is 0 where it binds, so a large `most` loosens no row.
    up = draft.activity(asset.named("out of maintenance"), 0.0, 1.0, integer=True)
    draft.require(asset.named("in or out of maintenance"), up + down, "==", 1.0)
    taken = draft.activity(name := asset.named("in maintenance"))
    draft.require(f"{name}, at most all", taken, "<=", whole)
    draft.require(f"{name}, none", taken, "<=", most * down)
    draft.require(f"{name}, all", whole - taken, "<=", most * up)
    return whole - share * taken


def _schedule(draft: NetworkDraft, asset: Asset) -> Expression:
    """1 in the snapshots of maintenance, and else 0."""
    data, lengths, events = draft.data, _lengths(asset), asset["maintenance_events"]
    if np.any(events < 1):
        raise asset.fault("maintenance_events is below 1; give more, or set maintainable to false")
    if draft.horizon.by_period and data.shape[0] > 1:
        raise asset.fault(
            "maintenance across investment periods is not supported on a tree with several scenarios; "
            "state it through p_max_pu"
        )
    hours = np.sum(asset.active * np.broadcast_to(data.weights("generators"), data.first.shape))
    if np.any(events * asset["maintenance_duration"] * (1 - _SLACK) > hours):
        raise asset.fault(
            f"its maintenance takes more than the {hours:g} hours in which it stands; shorten it"
        )
    down = draft.activity(asset.named("maintenance"), 0.0, times(asset.active, 1.0), integer=True)
    starts = draft.activity(asset.named("maintenance_start"), 0.0, np.minimum(lengths, 1.0), integer=True)
    ends = _ends(draft, asset, starts, lengths)
    draft.require(asset.named("maintenance"), down, "==", draft.previous(down - ends) + starts)
    count = draft.activity(name := asset.named("maintenance_events"))
    draft.require(f"{name}, running total", count, "==", draft.previous(count) + starts)
    draft.require(name, count, "==", events, data.first[:, ::-1])
    return down


def _ends(draft: NetworkDraft, asset: Asset, starts: Expression, lengths: Values) -> Expression:
    """1 in the last snapshot of each event."""
    longest, now = int(lengths.max()), np.arange(draft.data.shape[1])[None]
    size = math.ceil(longest / BLOCKS)
    if np.any(asset["maintenance_events"] > 1):
        size = min(size, int(lengths[lengths > 0].min()))  # so that no two events end in one block
    ledgers, due = math.ceil((longest - 1) / size) + 1, now + lengths - 1
    ends = draft.activity(asset.named("maintenance_end"), 0.0, times(asset.active, 1.0))
    closes = (now % size == size - 1) | draft.data.first[:, ::-1]
    for ledger, power in product(range(ledgers), range(min(size, 3))):
        booked = ((lengths > 0) & (due // size % ledgers == ledger)) * (due % size) ** power
        cleared = (is_current := now // size % ledgers == ledger) * (now % size) ** power
        name = asset.named(f"maintenance ledger {ledger + 1}, moment {power}")
        owed = draft.activity(name, 0.0, np.where(is_current & closes, 0.0, float(size**power)))
        draft.require(name, owed, "==", draft.previous(owed) + booked * starts - cleared * ends)
    return ends


def _lengths(asset: Asset) -> Values:
    """The snapshots of an event that starts in each, or 0 where it would outlast the asset or the horizon."""
    data, duration = asset.data, asset["maintenance_duration"]
    if np.any(duration <= 0):
        raise asset.fault("it is maintainable, but maintenance_duration is not above 0; give it in hours")
    hours, active = (np.broadcast_to(v, data.first.shape) for v in (data.weights("generators"), asset.active))
    elapsed = hours.cumsum()
    last = np.searchsorted(elapsed, elapsed - hours + duration * (1 - _SLACK))
    fits = active & (last <= np.flatnonzero(active)[-1])
    return np.where(fits, last - np.arange(data.shape[1]) + 1.0, 0.0)

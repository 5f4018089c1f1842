"""Ports of links and processes that deliver with a delay.

Rows see only one snapshot back, so dispatch is passed along a chain of activities, one for each snapshot of
the delay. Each investment period has its own cycle.
"""

import numpy as np

from matheur.domains.pypsa.assets import Asset, Values
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression
from matheur.model.fields import Flags, Ints
from matheur.model.statements import Variable


def port_attribute(asset: Asset, stem: str, port: str) -> str:
    """A link's attributes of `bus1` have no number."""
    return stem if (asset.component, port) == ("Link", "1") else stem + port


def sources_of(asset: Asset, port: str) -> tuple[Ints, Flags] | None:
    """The snapshot whose dispatch arrives in each, and whether any does. None without a delay."""
    data, attribute = asset.data, port_attribute(asset, "delay", port)
    if not asset.table.has(attribute) or not (delay := asset.common(attribute)):
        return None
    if not delay > 0:
        raise asset.fault(f"{attribute} is {delay}; give 0 or more")
    hours = np.broadcast_to(data.weights("generators"), data.first.shape)[0]
    cyclic = bool(asset.common(f"cyclic_{attribute}"))
    try:
        return asset.table.component.get_delay_source_indexer(
            data.network.snapshots, hours, int(delay), cyclic, data.period_of[0]
        )
    except ValueError:
        raise asset.fault(f"a cyclic {attribute} needs snapshot weightings above 0; give them") from None


def delayed(draft: NetworkDraft, asset: Asset, port: str, sent: Expression) -> Expression:
    """What arrives at a port of the activity `sent`."""
    if (found := sources_of(asset, port)) is None:
        return sent
    data, (sources, arrives) = draft.data, found
    lags = np.arange(data.shape[1]) - sources
    wraps = arrives & (lags < 0)
    lags = np.where(wraps, lags + np.bincount(data.period_of[0])[data.period_of[0]], lags)
    floor: Values = 0.0 if all(draft.columns[term.name]["lower"] == 0 for term in sent.terms) else -np.inf
    parts = [(arrives & (lags == 0))[None] * sent]
    for lag in range(1, lags[arrives].max(initial=0) + 1):
        name = asset.named(f"p{port}, lag {lag}")
        before = ~data.period_starts * draft.previous(sent)
        if wraps.any():  # a period opens with what is under way at its end
            last = _held(draft, f"{name}, at the end", floor)
            draft.require(f"{name}, cyclic", last, "==", sent, data.period_ends)
            before += data.period_starts * last
        sent = draft.activity(name, floor)
        draft.require(name, sent, "==", before)
        parts.append((arrives & (lags == lag))[None] * sent)
    return Expression.total(parts)


def _held(draft: NetworkDraft, name: str, floor: float) -> Expression:
    """One value for a whole period. As for storage, it is strategic if there is only one such value."""
    data = draft.data
    if data.shape[0] == 1 and not data.periods:
        draft.variables.append(Variable(name, lower=0.0 if floor == 0 else None))
        return Expression.of("variables", name)
    held = draft.activity(name, floor)
    draft.require(name, held, "==", draft.previous(held), ~data.period_starts)
    return held

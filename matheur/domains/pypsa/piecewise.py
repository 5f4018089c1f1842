"""Piecewise costs and efficiencies of dispatch.

Dispatch is the sum of one activity for each segment of the curve. Rising costs fill the segments in order by
themselves. For any other curve, a binary opens each segment once the one before it is full.
"""

import numpy as np

from matheur.domains.pypsa.assets import Asset, Curve, Values
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, Term, times
from matheur.model.fields import Floats

FUEL = "p_primary_piecewise"


def charge_dispatch(
    draft: NetworkDraft, asset: Asset, power: Expression, status: Expression | None = None
) -> None:
    """Add the `marginal_cost`, which may be a curve. `status` is that of a committable asset."""
    if (curve := dispatch_curve(asset, "marginal_cost")) is None:
        draft.charge(asset, "marginal_cost", power)
        return
    prices, factors = curve.y[1:], draft.horizon.factors("marginal_cost", asset)
    # Under a relaxed status, PyPSA opens further segments only to a unit that is wholly on.
    relaxed = status is not None and not draft.columns[asset.named("status")]["integer"]
    ordered = relaxed or bool(np.any(np.diff(prices) < 0))
    names = _segments(draft, asset, "marginal_cost", curve.x, power, status, ordered)
    cost = Expression({Term("activities", name, factors): p for name, p in zip(names, prices, strict=True)})
    draft.costs.append(draft.cost_weights * cost)


def state_output(
    draft: NetworkDraft, asset: Asset, port: str, curve: Curve, power: Expression, status: Expression | None
) -> Expression:
    """What a port's bus gets. The curve gives the efficiency or the rate at each dispatch."""
    return _state_curve(draft, asset, f"p{port}_piecewise", Curve(curve.x, curve.x * curve.y), power, status)


def state_fuel(draft: NetworkDraft, asset: Asset, power: Expression, status: Expression | None) -> None:
    """A generator's use of primary energy, where its efficiency is a curve and something counts it."""
    if (curve := dispatch_curve(asset, "efficiency")) is None:
        return
    if np.any((curve.y == 0) & (curve.x != 0)):
        raise asset.fault("its piecewise efficiency is 0 at a dispatch other than 0; give more")
    x, fuel = curve.x, curve.x / np.where(curve.y, curve.y, 1.0)
    if not any(rule.common("type") == "primary_energy" for rule in draft.data.assets("GlobalConstraint")):
        # PyPSA ignores the curve, so here it serves the reported emissions and must not limit dispatch.
        carriers = [c for c in draft.data.assets("Carrier") if c.name == asset.carrier]
        if not any(np.any(c.table.static("co2_emissions")[:, c.position]) for c in carriers):
            return
        x, fuel = _widened(asset, x, fuel)
        status = None
    _state_curve(draft, asset, FUEL, Curve(x, fuel), power, status)


def fuel_of(generator: Asset) -> Expression:
    """The primary energy of a generator whose efficiency is a curve."""
    return Expression.of("activities", generator.named(FUEL))


def dispatch_curve(asset: Asset, attribute: str) -> Curve | None:
    """A curve whose breakpoints are in units of dispatch, and no longer shares of the capacity."""
    if (curve := asset.curve(attribute)) is None:
        return None
    size = asset.common(asset.nominal)
    if asset.extendable or not 0 < size < np.inf:
        raise asset.fault(
            f"a piecewise {attribute} needs a finite {asset.nominal} above 0 that is not extendable; give one"
        )
    return Curve(size * curve.x, curve.y)


def _widened(asset: Asset, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The curve with its outer segments drawn out over all that the asset can dispatch."""
    reach = [asset["p_nom"] * asset[share] for share in ("p_min_pu", "p_max_pu")]
    wide = np.r_[min(x[0], np.min(reach[0])), x[1:-1], max(x[-1], np.max(reach[1]))]
    slopes = np.diff(y) / np.diff(x)
    return wide, y + (wide - x) * np.r_[slopes, slopes[-1]]


def _state_curve(
    draft: NetworkDraft, asset: Asset, what: str, curve: Curve, power: Expression, status: Expression | None
) -> Expression:
    """An activity that is the curve's value at the dispatch."""
    slopes = np.diff(curve.y) / np.diff(curve.x)
    bent = not np.allclose(slopes, slopes[0], rtol=1e-12, atol=0)
    relaxed = status is not None and not draft.columns[asset.named("status")]["integer"]
    names = _segments(draft, asset, what, curve.x, power, status, bent or relaxed)
    rise = Expression({Term("activities", name): slope for name, slope in zip(names, slopes, strict=True)})
    value = draft.activity(asset.named(what), 0.0 if np.all(curve.y >= 0) else -np.inf)
    draft.require(asset.named(what), value, "==", rise + curve.y[0] * _on(asset, status))
    return value


def _on(asset: Asset, status: Expression | None) -> Expression | Values:
    return asset.active if status is None else status


def _segments(
    draft: NetworkDraft,
    asset: Asset,
    what: str,
    points: Floats,
    power: Expression,
    status: Expression | None,
    ordered: bool,
) -> list[str]:
    """The names of the activities that make up the dispatch, from the first breakpoint on."""
    widths = np.diff(points)
    names = [asset.named(f"{what}, segment {k + 1}") for k in range(len(widths))]
    parts = [draft.activity(n, 0.0, times(asset.active, w)) for n, w in zip(names, widths, strict=True)]
    total = Expression.total(parts) + points[0] * _on(asset, status)
    draft.require(asset.named(f"{what}, segments"), power, "==", total)
    for k, name in enumerate(names):
        if ordered and k:
            is_open = draft.activity(f"{name}, open", 0.0, times(asset.active, 1.0), integer=True)
            draft.require(f"{name}, open", parts[k], "<=", widths[k] * is_open)
            draft.require(f"{name}, in order", parts[k - 1], ">=", widths[k - 1] * is_open)
        elif status is not None:
            draft.require(f"{name}, status", parts[k], "<=", widths[k] * status)
    return names

"""Extendable assets as elements. An element's level is the whole capacity, like `p_nom_opt`.

PyPSA's capital costs are annuities, paid in each period in which the asset stands. On a tree, an increase
pays the annuity of its own node for all the stages that it will serve, and is charged when it is decided.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from matheur.domains.pypsa.assets import Asset, NetworkData
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression
from matheur.model.coefficients import Coefficient
from matheur.model.elements import Element
from matheur.model.metadata import Labels
from matheur.model.stand_ins import NO_LIMIT

HEADROOM = 100  # times the peak load, or for a store the whole demand
MAX_MODULES = 1_000_000  # wider ranges of whole numbers slow HiGHS down


def state_capacities(draft: NetworkDraft) -> None:
    """Add the elements with their limits."""
    power, energy = _demand(draft.data)
    for asset in draft.data.assets(*NOMINAL):
        if not asset.extendable:
            if not np.isnan(asset[f"{asset.nominal}_set"]).all():
                raise asset.fault(f"{asset.nominal}_set needs {asset.nominal}_extendable; set one or both")
            continue
        least, most = _range(asset)
        cost = float(asset.table.periodized_cost[:, asset.position] @ draft.data.probabilities)
        if not math.isfinite(cost):
            raise asset.fault(
                "its capital cost is not finite; overnight_cost needs a discount_rate and a lifetime above 0"
            )
        if cost < 0 and most == np.inf:
            raise asset.fault(f"a negative capital cost needs a finite {asset.nominal}_max; give one")
        open_end = max(NO_LIMIT, HEADROOM * max(least, energy if asset.component == "Store" else power))
        if asset.module:
            open_end = min(open_end, least + MAX_MODULES * asset.module)
        limit = open_end if most == np.inf else max(most, 0.0)
        elements = list(_elements(draft, asset, cost, limit, unlimited=most == np.inf))
        capacity = Expression.total(Expression.of("capacity", element.name) for element in elements)
        draft.capacities[asset.label] = capacity
        if least > 0:
            stages = range(_first_stage(draft, asset), draft.horizon.stages + 1)
            draft.limit(asset.named(f"{asset.nominal}_min"), capacity, ">=", least, stages)
        if most < 0 or (len(elements) > 1 and most < np.inf):
            draft.limit(asset.named(f"{asset.nominal}_max"), capacity, "<=", most)


def _demand(data: NetworkData) -> tuple[float, float]:
    """Bounds on the peak and on the energy of all loads."""
    peak = sum(float(np.abs(load["p_set"]).max()) for load in data.assets("Load"))
    return peak, peak * float(np.broadcast_to(data.weights("stores"), data.first.shape).sum())


def _range(asset: Asset) -> tuple[float, float]:
    """The capacities that every scenario allows."""
    point = np.ravel(asset[f"{asset.nominal}_set"])
    point = point[~np.isnan(point)].tolist()
    least = max([float(asset[f"{asset.nominal}_min"].max()), *point])
    if least == np.inf:
        raise asset.fault(f"{asset.nominal}_min is infinite; give a number")
    if least < 0 and not _never_negative(asset):
        raise asset.fault(f"a negative {asset.nominal}_min is not supported; give 0 or more")
    return least, min([float(asset[f"{asset.nominal}_max"].min()), *point])


def _never_negative(asset: Asset) -> bool:
    """Whether the limits of dispatch rule out a negative capacity, as they do where they leave room."""
    kind = asset.nominal[0]
    most = asset[f"{kind}_max_pu"]
    least = -most if kind == "s" else asset[f"{kind}_min_pu"]
    return bool(np.any(asset.active & (least < most)))


def _first_stage(draft: NetworkDraft, asset: Asset) -> int:
    return int(asset.in_periods.argmax()) + 1 if draft.horizon.by_period else 1


def _elements(
    draft: NetworkDraft, asset: Asset, cost: float, most: float, unlimited: bool
) -> Iterator[Element]:
    """One element, or one for each stage where the stages' lengths make its life in stages vary."""
    horizon, stages = draft.horizon, range(1, draft.horizon.stages + 1)
    if asset.module:
        plain = Element(asset.label, "binary", asset.module, units=math.floor(most / asset.module + 1e-9))
    else:
        plain = Element(asset.label, "continuous", most)

    def add(name: str, annuities: Coefficient, life: int | None, only: int | None) -> Element:
        price = (cost * plain.capacity_per_level, annuities, *horizon.factors("capital_cost", asset))
        value = math.prod(price) if all(isinstance(f, float) for f in price) else price  # type: ignore[arg-type]
        lifetime = None if life is None or life >= len(stages) else life * draft.data.shape[1]
        values = dict.fromkeys(("cost", "investment"), value)
        element = replace(plain, name=name, values=values, lifetime=lifetime)
        draft.element(element, unlimited=unlimited)
        draft.describe(element, _labels(draft, asset, is_first=bool(draft.data.periods) or only in (None, 1)))
        draft.notes.setdefault("assets", {})[name] = asset.label
        if only is not None and len(stages) > 1:
            others = [stage for stage in stages if stage != only]
            draft.limit(f"{name}: build year", Expression.of("increase", name), "==", 0.0, others)
        return element

    if draft.data.periods:
        annuities = float(draft.data.period_weights("objective") @ asset.in_periods)
        yield add(asset.label, annuities, None, _first_stage(draft, asset))
        return
    lifetime = asset.common("lifetime") if len(stages) > 1 else np.inf
    # The stages that an increase serves: its own, and those that begin within its life.
    lives = [max(1, int(np.sum(horizon.years[k:] < year + lifetime))) for k, year in enumerate(horizon.years)]
    shares = [float(horizon.weights[k : k + n].sum() / horizon.discount[k]) for k, n in enumerate(lives)]
    if all(n == min(max(lives), len(stages) - k) for k, n in enumerate(lives)):
        yield add(asset.label, draft.by_stage(f"annuities for {max(lives)} stages", shares), max(lives), None)
    else:
        for stage, life, share in zip(stages, lives, shares, strict=True):
            yield add(f"{asset.label}, stage {stage}", share, life, stage)


def _labels(draft: NetworkDraft, asset: Asset, is_first: bool) -> Labels:
    place = asset.bus() if asset.table.has("bus") else f"{asset.bus('bus0')} - {asset.bus('bus1')}"
    technology = f"{asset.carrier} {asset.component}" if asset.component != "Generator" else asset.carrier
    unit = "MWh" if asset.component == "Store" else "MW"
    labels: Labels = {"technology": technology.strip() or asset.component, "place": place, "unit": unit}
    if is_first and 0 < (standing := float(np.min(asset[asset.nominal]))) < np.inf:
        labels["standing"] = standing
    if draft.data.periods and not draft.horizon.by_period and (first := int(asset.in_periods.argmax())):
        labels["build_year"] = int(draft.data.periods[first])
    return labels

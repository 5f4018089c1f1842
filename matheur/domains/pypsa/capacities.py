"""Extendable assets as elements. An element's level is the whole capacity, like `p_nom_opt`.

PyPSA's capital costs are annuities, paid in each period in which the asset stands. On a tree, an increase
pays the annuity of its own node for all the stages that it will serve, and is charged when it is decided.
Under a piecewise capital cost, each segment of the curve is an element.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from matheur.domains.pypsa.assets import Asset, Curve, NetworkData
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression
from matheur.domains.pypsa.retirement import state_service
from matheur.errors import warn
from matheur.model.coefficients import Coefficient
from matheur.model.elements import Element
from matheur.model.metadata import Labels
from matheur.model.stand_ins import NO_LIMIT
from matheur.model.statements import Variable

HEADROOM = 100  # times the peak load, or for a store the whole demand
MAX_MODULES = 1_000_000  # wider ranges of whole numbers slow HiGHS down


def state_capacities(draft: NetworkDraft) -> None:
    """Add the elements with their limits."""
    state_service(draft)
    power, energy = _demand(draft.data)
    for asset in draft.data.assets(*NOMINAL):
        if not asset.extendable:
            if not np.isnan(asset[f"{asset.nominal}_set"]).all():
                raise asset.fault(f"{asset.nominal}_set needs {asset.nominal}_extendable; set one or both")
            continue
        least, most = _range(asset)
        if curve := asset.curve("capital_cost"):
            elements = _segments(draft, asset, curve)
        else:
            elements = _plain(draft, asset, least, most, energy if asset.component == "Store" else power)
        draft.capacities[asset.label] = capacity = _capacity(elements)
        early = int(np.sum(~asset.in_stages))
        if early:
            draft.limit(asset.named("build_year"), capacity, "<=", 0.0, range(1, early + 1))
        if least > 0 and (stages := range(early + _first_stage(draft, asset), draft.horizon.stages + 1)):
            draft.limit(asset.named(f"{asset.nominal}_min"), capacity, ">=", least, stages)
        if most < 0 or ((curve or len(elements) > 1) and most < np.inf):
            draft.limit(asset.named(f"{asset.nominal}_max"), capacity, "<=", most)


def _plain(draft: NetworkDraft, asset: Asset, least: float, most: float, demand: float) -> list[Element]:
    """The elements of an asset with one capital cost."""
    cost = float(asset.table.periodized_cost[:, asset.position] @ draft.data.probabilities)
    if not math.isfinite(cost):
        raise asset.fault(
            "its capital cost is not finite; overnight_cost needs a discount_rate and a lifetime above 0"
        )
    if cost < 0 and most == np.inf:
        raise asset.fault(f"a negative capital cost needs a finite {asset.nominal}_max; give one")
    open_end = max(NO_LIMIT, HEADROOM * max(least, demand))
    if asset.module:
        open_end = min(open_end, least + MAX_MODULES * asset.module)
    limit = open_end if most == np.inf else max(most, 0.0)
    if asset.module:
        plain = Element(asset.label, "binary", asset.module, units=math.floor(limit / asset.module + 1e-9))
    else:
        plain = Element(asset.label, "continuous", limit)
    standing = float(np.min(asset[asset.nominal]))
    return list(_elements(draft, asset, plain, cost, standing, unlimited=most == np.inf))


def _segments(draft: NetworkDraft, asset: Asset, curve: Curve) -> list[Element]:
    """The elements of an asset with a piecewise capital cost. Rising costs need no binaries."""
    if curve.x[0] != 0:
        raise asset.fault(f"its piecewise capital_cost begins at {curve.x[0]:g}; begin it at 0")
    if not np.isnan(asset["overnight_cost"]).all():
        raise asset.fault("it has a piecewise capital_cost and an overnight_cost; keep one of the two")
    if np.any(asset["fom_cost"]):
        warn(f"{asset.label}: as in PyPSA, its fom_cost does not count beside a piecewise capital_cost")
    widths, costs = np.diff(curve.x).tolist(), curve.y[1:].tolist()
    standing = np.diff(np.minimum(curve.x, np.min(asset[asset.nominal])))
    elements, parts = [], []
    for k, width in enumerate(widths):
        plain = Element(name := f"{asset.label}, segment {k + 1}", "continuous", width)
        elements += (own := list(_elements(draft, asset, plain, costs[k], float(standing[k]))))
        parts.append(_capacity(own))
        if len(own) > 1:
            draft.limit(f"{name}: width", parts[k], "<=", width)
        if k and costs != sorted(costs):
            draft.variables.append(Variable(f"{name}: open", integer=True, upper=1.0))
            is_open = Expression.of("variables", f"{name}: open")
            draft.limit(f"{name}: open", parts[k], "<=", width * is_open)
            draft.limit(f"{name}: in order", parts[k - 1], ">=", widths[k - 1] * is_open)
    if asset.module:
        draft.variables.append(
            Variable(
                name := asset.named("modules"),
                integer=True,
                upper=math.floor(curve.x[-1] / asset.module + 1e-9),
            )
        )
        draft.limit(name, _capacity(elements), "==", asset.module * Expression.of("variables", name))
    return elements


def segment_of(asset: Asset, element: str) -> int:
    """The segment of the asset's piecewise capital cost that an element is, from 1, or else 0."""
    found = re.fullmatch(rf"{re.escape(asset.label)}, segment ([0-9]+)(, stage [0-9]+)?", element)
    return int(found[1]) if found else 0


def _capacity(elements: list[Element]) -> Expression:
    return Expression.total(Expression.of("capacity", element.name) for element in elements)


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
    draft: NetworkDraft, asset: Asset, plain: Element, cost: float, standing: float, unlimited: bool = False
) -> Iterator[Element]:
    """One element, or one for each stage where the stages' lengths make its life in stages vary."""
    horizon, stages = draft.horizon, range(1, draft.horizon.stages + 1)

    def add(name: str, annuities: Coefficient, life: int | None, only: int | None) -> Element:
        price = (cost * plain.capacity_per_level, annuities, *horizon.factors("capital_cost", asset))
        value = math.prod(price) if all(isinstance(f, float) for f in price) else price  # type: ignore[arg-type]
        lifetime = None if life is None or life >= len(stages) else life * draft.data.shape[1]
        values = dict.fromkeys(("cost", "investment"), value)
        element = replace(plain, name=name, values=values, lifetime=lifetime)
        draft.element(element, unlimited=unlimited)
        is_first = bool(draft.data.periods) or only in (None, 1)
        draft.describe(element, _labels(draft, asset, standing if is_first else 0.0))
        draft.notes.setdefault("assets", {})[name] = asset.label
        if only is not None and len(stages) > 1:
            others = [stage for stage in stages if stage != only]
            draft.limit(f"{name}: build year", Expression.of("increase", name), "==", 0.0, others)
        return element

    if draft.data.periods:
        annuities = float(draft.data.period_weights("objective") @ asset.in_periods)
        yield add(plain.name, annuities, None, _first_stage(draft, asset))
        return
    lifetime = asset.common("lifetime") if len(stages) > 1 else np.inf
    # The stages that an increase serves: its own, and those that begin within its life.
    lives = [max(1, int(np.sum(horizon.years[k:] < year + lifetime))) for k, year in enumerate(horizon.years)]
    shares = [float(horizon.weights[k : k + n].sum() / horizon.discount[k]) for k, n in enumerate(lives)]
    if all(n == min(max(lives), len(stages) - k) for k, n in enumerate(lives)):
        yield add(plain.name, draft.by_stage(f"annuities for {max(lives)} stages", shares), max(lives), None)
    else:
        for stage, life, share in zip(stages, lives, shares, strict=True):
            yield add(f"{plain.name}, stage {stage}", share, life, stage)


def technology_of(asset: Asset) -> str:
    technology = f"{asset.carrier} {asset.component}" if asset.component != "Generator" else asset.carrier
    return technology.strip() or asset.component


def _labels(draft: NetworkDraft, asset: Asset, standing: float) -> Labels:
    place = asset.bus() if asset.table.has("bus") else f"{asset.bus('bus0')} - {asset.bus('bus1')}"
    unit = "MWh" if asset.component == "Store" else "MW"
    labels: Labels = {"technology": technology_of(asset), "place": place, "unit": unit}
    if 0 < standing < np.inf:
        labels["standing"] = standing
    if draft.data.periods and not draft.horizon.by_period and (first := int(asset.in_periods.argmax())):
        labels["build_year"] = int(draft.data.periods[first])
    return labels

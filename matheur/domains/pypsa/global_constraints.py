"""Global constraints, and the limits on a generator's energy and on a carrier's growth.

A sum over snapshots is stated as a running total, which is limited where the sum ends. It holds in each
scenario, and on a tree at each node, unless it spans investment periods.
"""

import re
from collections.abc import Callable, Collection, Iterator
from typing import cast

import numpy as np

from matheur.domains.pypsa.assets import Asset, NetworkData, Values
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, Term, times
from matheur.domains.pypsa.piecewise import fuel_of
from matheur.domains.pypsa.storage import CYCLIC, LEVEL, ends_of, initial_level
from matheur.errors import warn
from matheur.model.fields import some, unknown
from matheur.model.statements import Sense, Terms

# What a unit of an asset's output counts for. Where that is a curve, an expression of what all of it does.
Rates = Callable[[Asset], Values]

_ON_ENERGY = ("primary_energy", "operational_limit")
_ON_CAPACITY = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)
_ATMOSPHERE = "co2_atmosphere"  # PyPSA-Eur's own type
_TYPES = (*_ON_ENERGY, *_ON_CAPACITY, _ATMOSPHERE)
GLOBAL_PREFIX = "GlobalConstraint-"  # of their constraints in PyPSA's model
_UNLIKE_PYPSA = "as PyPSA's manual says; the optimum may differ from that of PyPSA 1.4, which"


def state_global_constraints(draft: NetworkDraft, added: Collection[str] | None = None) -> None:
    """`added` names the constraints of an `extra_functionality`. Types that PyPSA ignores are left to it."""
    data = draft.data
    for rule in data.assets("GlobalConstraint"):
        kind, year = rule.common("type"), rule.common("investment_period")
        if added is not None and kind not in (*_ON_ENERGY, *_ON_CAPACITY):
            if not any(rule.name in name for name in added):
                warn(
                    f"{rule.label}: as in PyPSA, the type {kind!r} is left to extra_functionality, which has "
                    f"no constraint named after it; unless it has one by another name, this limits nothing"
                )
            continue
        if kind not in _TYPES:
            raise rule.fault(
                f"{unknown('type', kind, _TYPES)} It needs extra_functionality; give that to from_pypsa, "
                "state the limit by one of these types, or remove it to plan without it"
            )
        if not np.isnan(year) and not data.periods:
            raise rule.fault("investment_period is set, but the network has none; leave it blank")
        if not np.isnan(year) and year not in data.periods:
            if kind in _ON_ENERGY:
                continue  # as in PyPSA, whose users optimise some of the periods at a time
            raise rule.fault(unknown("investment_period", f"{year:g}", list(map(str, data.periods))))
        period = None if np.isnan(year) else data.periods.index(year)
        if kind == _ATMOSPHERE:
            _limit_atmosphere(draft, rule, period)
        else:
            (_limit_energy if kind in _ON_ENERGY else _limit_capacity)(draft, rule, period)
    sums: list[tuple[str, Sense]] = [("e_sum_min", ">="), ("e_sum_max", "<=")]
    for generator in data.assets("Generator"):
        for attribute, sense in sums:
            weights = generator.active * data.weights("generators")
            energy = weights * Expression.of("activities", generator.named("p"))
            name, most = generator.named(attribute), generator[attribute]
            _limit_total(draft, name, energy, sense, most, factors=generator.service)
    _limit_growth(draft)


def primary_energy(data: NetworkData, attribute: str) -> Rates:
    """By an attribute of the carriers, such as `co2_emissions`, for each unit of fuel."""
    by_carrier = _by_carrier(data, attribute)

    def rate(asset: Asset) -> Values:
        own = by_carrier.get(asset.carrier, 0.0)
        if asset.component != "Generator" or not np.any(own):
            return own
        if asset.curve("efficiency"):
            return own * fuel_of(asset)
        with np.errstate(divide="ignore"):
            return times(own, 1 / asset["efficiency"])

    return rate


def _by_carrier(data: NetworkData, attribute: str) -> dict[str, Values]:
    data.table("Carrier").optional.add(attribute)  # a column of the user's own is blank where it is 0
    return {carrier.name: np.nan_to_num(carrier[attribute]) for carrier in data.assets("Carrier")}


def _column_of_carriers(rule: Asset) -> str:
    attribute, carriers = rule.common("carrier_attribute"), rule.data.table("Carrier")
    if not carriers.has(attribute):
        raise rule.fault(unknown("carrier_attribute", attribute, list(carriers.component.static)))
    return str(attribute)


def output_of(carrier: str) -> Rates:
    return lambda asset: float(asset.carrier == carrier)


def counted(data: NetworkData, rates: Rates, within: Values = True) -> Expression:
    """Each snapshot's part of what generators make, and of what storage that is not cyclic gives up."""
    within = np.broadcast_to(within, data.first.shape)
    weights = times(within, data.horizon_weights("generators", "years"))
    parts = [
        generator.active * weights * rate
        if isinstance(rate, Expression)
        else times(rate, generator.active * weights) * Expression.of("activities", generator.named("p"))
        for generator in data.assets("Generator")
        if isinstance(rate := rates(generator), Expression) or np.any(rate)
    ]
    for asset, rate in _depleted(data, rates):
        level = LEVEL[asset.component]
        if _by_period(asset):
            ends = (within & asset.active & data.period_ends) * data.period_weights("years")[data.period_of]
        else:
            ends = ends_of(within & asset.active)[1]
        parts.append(rate * ends * (initial_level(asset) - Expression.of("activities", asset.named(level))))
    return Expression.total(parts)


def _depleted(data: NetworkData, rates: Rates) -> Iterator[tuple[Asset, Values]]:
    for asset in data.assets(*LEVEL):
        if not asset.common(CYCLIC[asset.component]) and np.any(rate := rates(asset)):
            yield asset, rate


def _by_period(asset: Asset) -> bool:
    return bool(asset.data.periods and asset.common(f"{LEVEL[asset.component]}_initial_per_period"))


def _sense(rule: Asset) -> Sense:
    if (sense := rule.common("sense")) not in ("<=", ">=", "==", "="):
        raise rule.fault(f"sense is {sense!r}; give '<=', '>=' or '=='")
    return cast(Sense, "==" if sense == "=" else sense)


def _limit_energy(draft: NetworkDraft, rule: Asset, period: int | None) -> None:
    data, rates = draft.data, output_of(rule.common("carrier_attribute"))
    if rule.common("type") == "primary_energy":
        rates = primary_energy(data, _column_of_carriers(rule))
    within = np.ones_like(data.first) if period is None else data.period_of == period
    for asset, _ in _depleted(data, rates):
        if not _by_period(asset) and np.any(data.period_weights("years")[data.period_of][within] != 1):
            raise asset.fault(
                f"it counts in {rule.label} and is drawn down over periods of several years, which "
                f"PyPSA does not define; set {LEVEL[asset.component]}_initial_per_period"
            )
    parts, factors = counted(data, rates, within), draft.horizon.factors("cap", rule)
    if period is None or rule.common("type") == "operational_limit":
        parts += _levels_of_absent_storage(rule, rates, within)
    _limit_total(draft, rule.label, parts, _sense(rule), rule["constant"], within, factors)


def _limit_atmosphere(draft: NetworkDraft, rule: Asset, period: int | None) -> None:
    """PyPSA-Eur's cap: on each emission store's last level, or on what it gains in an investment period."""
    data, attribute = draft.data, _column_of_carriers(rule)
    if data.periods and period is None:
        raise rule.fault("investment_period is blank, and PyPSA-Eur caps one period at a time; name one")
    rates = _by_carrier(data, attribute)
    buses = {bus.name for bus in data.assets("Bus") if np.any(rates.get(bus.carrier, 0.0))}
    stores = [s for s in data.assets("Store") if s.bus() in buses and not s.common("e_cyclic")]
    if not stores:
        warn(
            f"{rule.label}: it limits nothing, since no store that is not cyclic stands at a bus whose "
            f"carrier has {attribute}"
        )
        return
    within = np.ones_like(data.first) if period is None else data.period_of == period
    sense, constant, factors = _sense(rule), rule["constant"], draft.horizon.factors("cap", rule)
    for store in stores:
        name, level = f"{rule.label} on {store.label}", Expression.of("activities", store.named("e"))
        if _by_period(store) or (data.periods and store.common("e_cyclic_per_period")):
            raise store.fault(
                f"{rule.label} reads its level as all emissions so far, but it starts afresh in each "
                "period; set e_initial_per_period and e_cyclic_per_period to false"
            )
        if period:
            _limit_total(
                draft, name, within * (level - draft.previous(level)), sense, constant, within, factors
            )
        else:
            where = ends_of(within)[1] & _is_limit(sense, constant)
            draft.require(name, level, sense, Expression.constant(constant, factors), where)
    limited = "last level" if period is None else f"gain in {data.periods[period]}"
    warn(
        f"{rule.label}: as in PyPSA-Eur, it limits the {limited} of Store {some([s.name for s in stores])}; "
        f"network.optimize() alone ignores the type {_ATMOSPHERE}"
    )


def _is_limit(sense: Sense, constant: Values) -> Values:
    return constant != {"<=": np.inf, ">=": -np.inf, "==": np.nan}[sense]


def _levels_of_absent_storage(rule: Asset, rates: Rates, within: Values) -> Values:
    """PyPSA counts the initial level of storage as used up, even in periods in which it does not stand."""
    data, total = rule.data, 0.0
    for asset, rate in _depleted(data, rates):
        if _by_period(asset):
            ends = (within & ~asset.active & data.period_ends) * data.period_weights("years")[data.period_of]
        else:
            ends = ends_of(within)[1] & ~np.any(within & asset.active)
        initial = f"{LEVEL[asset.component]}_initial"
        if np.any(amounts := rate * ends * asset[initial]):
            warn(f"{asset.label}: as in PyPSA, its {initial} counts in {rule.label} while it does not stand")
            total = total + amounts
    return total


def _limit_total(
    draft: NetworkDraft,
    name: str,
    parts: Expression,
    sense: Sense,
    constant: Values,
    within: Values = True,
    factors: tuple[str, ...] = (),
) -> None:
    limited = _is_limit(sense, constant)
    if not np.any(limited) or not any(
        np.any(v) for term, v in parts.terms.items() if term.kind != "constant"
    ):
        return  # as in PyPSA, a limit on nothing is no limit
    opens, closes = ends_of(np.broadcast_to(within, draft.data.first.shape))
    right = Expression.constant(constant, factors)
    limit_running_total(draft, name, parts, sense, right, within & ~opens, closes & limited)


def limit_running_total(
    draft: NetworkDraft,
    name: str,
    parts: Expression,
    sense: Sense,
    right: Expression,
    carried: Values,
    closes: Values,
) -> None:
    """Add up the `parts`, from 0 wherever the total is not `carried`, and limit it where a sum `closes`."""
    if name in draft.waived:
        return
    rising = all(
        np.all(values >= 0) and (term.kind == "constant" or draft.columns[term.name]["lower"] == 0)
        for term, values in parts.terms.items()
    )
    total = draft.activity(running := f"{name}, running total", 0.0 if rising else -np.inf)
    draft.require(running, total, "==", carried * draft.previous(total) + parts)
    once = closes.all(axis=0).sum() == closes.any(axis=0).sum() == 1
    plain = once and all(term.kind == "constant" for term in right.terms)
    if rising and sense == "<=" and plain and not draft.horizon.by_period:
        # A bound in every snapshot says the same, and tells a method how far the total can go.
        draft.columns[running]["upper"] = draft.bound(right, name)
    else:
        draft.require(name, total, sense, right, closes)


def _limit_capacity(draft: NetworkDraft, rule: Asset, period: int | None) -> None:
    data, kind, attribute = draft.data, rule.common("type"), rule.common("carrier_attribute")
    if kind == "tech_capacity_expansion_limit":
        bus = rule.common("bus") and rule.bus()
        assets = [a for a in data.assets(*NOMINAL) if a.table.has("carrier") and a.carrier == attribute]
        standing = [a for a in assets if a.extendable and (period is None or a.in_periods[period])]
        if bus and _mixed_up(standing, _home):
            warn(f"{rule.label}: it limits bus {bus!r} alone, {_UNLIKE_PYPSA} counts assets of other buses")
        assets = [a for a in assets if not bus or _home(a) == bus]
    else:
        carriers = [name.strip() for name in re.sub(r"[][()]", "", attribute).split(",")]
        assets = [a for a in data.assets("Line", "Link") if a.carrier in carriers and a.in_periods.any()]
    assets = [a for a in assets if a.extendable and (period is None or a.in_periods[period])]

    def weight(asset: Asset) -> Values:
        if kind != "transmission_expansion_cost_limit":
            return 1.0 if kind == "tech_capacity_expansion_limit" else asset["length"]
        annuities = data.period_weights("objective") @ asset.in_periods if period is None else 1.0
        return asset.table.capital_cost[:, asset.position] * annuities

    # Each scenario's row binds the one plan.
    columns = [np.broadcast_to(np.ravel(v), data.shape[0]) for v in (rule["constant"], *map(weight, assets))]
    sense, factors = _sense(rule), draft.horizon.factors("cap", rule)
    for constant, *weights in np.unique(np.column_stack(columns), axis=0) if assets else ():
        if _is_limit(sense, constant):
            total = Expression.total(w * draft.capacity(a) for w, a in zip(weights, assets, strict=True))
            right = Expression.constant(constant, factors)
            draft.limit(rule.label, total, sense, right, draft.horizon.stages_at(period))


def _home(asset: Asset) -> str:
    return asset.bus("bus" if asset.table.has("bus") else "bus0")


def _mixed_up(assets: list[Asset], group: Callable[[Asset], str]) -> bool:
    """Whether PyPSA adds up unlike groups: it pairs them by position if each component has as many."""
    components = {asset.component for asset in assets}
    groups = {frozenset(group(a) for a in assets if a.component == component) for component in components}
    return len(groups) > 1 and len(set(map(len, groups))) == 1


def _limit_growth(draft: NetworkDraft) -> None:
    """What a carrier adds in a period is at most `max_growth`, plus a share of what it added in the last."""
    data, horizon = draft.data, draft.horizon
    rates = {
        carrier.name: (most, max(0.0, float(carrier["max_relative_growth"].min())))
        for carrier in (data.assets("Carrier") if data.periods or horizon.stages > 1 else ())
        if (most := float(carrier["max_growth"].min())) < np.inf
    }
    limited = [a for a in data.assets(*NOMINAL) if a.extendable and a.carrier in rates]
    if data.periods and limited and (len(set(rates.values())) > 1 or _mixed_up(limited, lambda a: a.carrier)):
        warn(f"max_growth: each carrier has its own limit, {_UNLIKE_PYPSA} may hold it to another's too")
    for carrier, (most, share) in rates.items():
        name, assets = f"Carrier {carrier}: max_growth", [a for a in limited if a.carrier == carrier]
        if not data.periods:
            _limit_growth_by_stage(draft, name, assets, most, share)
        added = Expression()
        for period in range(len(data.periods)):
            new = [a for a in assets if a.in_periods[period] and not a.in_periods[:period].any()]
            added, before = Expression.total(map(draft.capacity, new)), added
            if (excess := added - share * before).terms:
                draft.limit(name, excess, "<=", most, horizon.stages_at(period))


def _limit_growth_by_stage(
    draft: NetworkDraft, name: str, assets: list[Asset], most: float, share: float
) -> None:
    terms = Expression.total(map(draft.capacity, assets)).terms
    sizes = {e.name: e.capacity_per_level for e in draft.elements if Term("capacity", e.name) in terms}
    before = Terms(increase={element: -share * size for element, size in sizes.items()})
    for stage in range(1, draft.horizon.stages + 1) if sizes else ():
        ancestors = {stage - 1: before} if stage > 1 and share else {}
        draft.rule(name, "<=", most, increase=sizes, ancestors=ancestors, stages=[stage])

"""Policies: limits in physical units, which hold at each node of a stage.

Each is a strategic row, so it stays when risk profiles are changed, and its dual is its shadow price.

    emissions, unserved   expected amount in a period <= max
    loss_of_load_hours    expected hours of a period with z = 1 <= max, where unserved <= demand x z
    share                 E[s G - g] <= 0, for the technologies' output g out of all generation G
    build, capacity       min <= capacity added at the node, or in service <= max
    firm_margin           sum of firm_share x capacity in service >= (1 + min) x peak demand
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from matheur.domains.assets import plus, times
from matheur.domains.energy.columns import CARRIER, word, word_faults
from matheur.domains.energy.scopes import names_in, zones_of
from matheur.domains.energy.steps import Family, product
from matheur.domains.energy.system import ELECTRICITY, Bus, Size, System, carrier_of
from matheur.errors import InputError
from matheur.formats.tables import Column, Row, Schema
from matheur.model.coefficients import Coefficient, as_data
from matheur.model.fields import unknown
from matheur.model.statements import Sense, Terms
from matheur.model.tree import Tree

# For each type: the limits that it takes, and the columns that may narrow it.
TYPES = {
    "emissions": (("max",), ("technology",)),
    "unserved": (("max",), ("carrier",)),
    "loss_of_load_hours": (("max",), ("carrier",)),
    "share": (("min", "max"), ("technology", "carrier")),
    "build": (("min", "max"), ("technology",)),
    "capacity": (("min", "max"), ("technology",)),
    "firm_margin": (("min",), ()),
}
_SHARES = ("share", "firm_margin")


def _faults(row: Row) -> Iterator[tuple[str, str]]:
    yield from word_faults(row, "type", TYPES)
    if (kind := word(row["type"])) not in TYPES:
        return
    sides, scopes = TYPES[kind]
    if all(row[side] is None for side in sides):
        yield sides[0], f"give the limit under {' or '.join(sides)}"
    for column in ("min", "max", "technology", "carrier"):
        if row[column] is not None and column not in (*sides, *scopes):
            yield column, f"a policy of the type {kind} takes no {column}; leave the cell empty"
    if row["technology"] is None and len(sides) == 2:
        yield "technology", "name the technologies that count, as in wind + solar"


POLICIES = Schema(
    "policies",
    [
        Column("policy", required=True, aliases=["name"]),
        Column("type", required=True),
        Column("stage", "whole", least=1),
        Column("zone"),
        Column("technology"),
        CARRIER,
        Column("min", "product"),
        Column("max", "product", unlimited=True),
    ],
    key=["policy", "stage"],
    rules=[_faults],
)


def add_policies(system: System) -> list[dict[str, Any]]:
    """State the policies. Returns what their results are read by: a record for each limit and stage."""
    table, count = system.tables["policies"], len(system.draft.tree.periods)
    records, functions = [], _Functions(system)
    for row in table:
        if (row["stage"] or 0) > count:
            raise InputError(
                f"{row.at('stage')}: there is no stage {row['stage']}; the stages are 1 to {count}"
            )
        # A row without a stage holds wherever the policy has no other.
        others = {other["stage"] for other in table if other["policy"] == row["policy"]}
        stages = [row["stage"]] if row["stage"] else [e for e in range(1, count + 1) if e not in others]
        kind = word(row["type"])
        for side in (
            side for side in ("min", "max") if row[side] is not None and row[side][0] != float("inf")
        ):
            limit, name = times(row[side]), f"policy[{row['policy']},{side}]"
            limits = system.draft.at_nodes(limit)
            if kind in _SHARES and not 0 <= min(limits) <= max(limits) <= 1:
                raise InputError(
                    f"{row.at(side)}: it must lie between 0 and 1; write a percentage with its sign"
                )
            if kind in ("emissions", "unserved", "loss_of_load_hours", "share"):
                facts = _limit_operation(system, functions, row, side, name, stages)
            else:
                facts = _limit_capacity(system, row, side, name, stages)
            shared = {"policy": row["policy"], "type": kind, "side": side, "row": name, "stages": stages}
            records.append(shared | {"limit": as_data(limit)} | facts)
    return records


class _Functions:
    """The functions that policies limit. Rows that count the same thing share one."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.known: dict[tuple[tuple[Family, Coefficient], ...], str] = {}
        self.losses: dict[frozenset[Family], Family] = {}

    def of(self, policy: str, terms: Sequence[tuple[Family, Coefficient]]) -> str:
        if (key := tuple(terms)) not in self.known:
            name = self.known[key] = self.system.draft.unique("function", f"policy {policy}")
            for family, factor in terms:
                family.values[name] = product(self.system.steps.weight, factor)
        return self.known[key]

    def loss_of_load(self, policy: str, unserved: Sequence[Family]) -> Family:
        """A 0-1 activity that is 1 in each step in which any of this demand goes unserved."""
        steps = self.system.steps
        if (key := frozenset(unserved)) not in self.losses:
            lost = self.losses[key] = steps.activity("loss_of_load", policy, integer=True, upper=1.0)
            for bus, balance in self.system.balances.items():
                if (own := balance.unserved) and own in key:
                    terms = [(own, 1.0), (lost, times(-1.0, own.fields["upper"]))]
                    steps.row("loses_load", f"{policy},{bus.label}", terms, "<=", 0.0)
        return self.losses[key]


def _limit_operation(
    system: System, functions: _Functions, row: Row, side: str, name: str, stages: list[int]
) -> dict[str, Any]:
    kind, zones, limit = word(row["type"]), zones_of(system, row), times(row[side])
    carriers = dict.fromkeys(bus.carrier for bus in system.balances)
    if (carrier := carrier_of(row["carrier"])) not in carriers and kind != "emissions":
        raise InputError(f"{row.at('carrier')}: {unknown('carrier', carrier, carriers)}")
    buses = [bus for zone in zones if (bus := Bus(zone, carrier)) in system.balances]
    plants = [output.plant for output in system.outputs]
    wanted = set(
        names_in(row, "technology", dict.fromkeys(n for p in plants for n in (p.technology, p.name)))
    )
    chosen = {plant for plant in plants if wanted & {plant.technology, plant.name}}
    counted: list[tuple[Family, Coefficient]]
    base: list[tuple[Family, Coefficient]] = []
    facts: dict[str, Any] = {}
    if kind == "emissions":
        counted = [
            (o.family, o.emissions) for o in system.outputs if o.plant in chosen and o.plant.bus.zone in zones
        ]
        terms = counted = [term for term in counted if term[1] != 0]
        lack = "nothing here has emissions; give plants a value in that column"
    elif kind in ("unserved", "loss_of_load_hours"):
        terms = counted = [(family, 1.0) for bus in buses if (family := system.balances[bus].unserved)]
        if kind == "loss_of_load_hours" and counted:
            facts["unserved"] = [family.prefix for family, _ in counted]
            terms = counted = [(functions.loss_of_load(row["policy"], [own for own, _ in counted]), 1.0)]
        lack = "all demand here must be met; give the zones an unserved_cost, which may be 0"
    else:
        flows = [flow for flow in system.flows if flow.gives and flow.bus in buses and flow.plant in plants]
        # Energy that is made only to be dumped earns no share.
        dumped = [
            (family, -1.0)
            for bus in buses
            if (family := system.balances[bus].surplus) and family.fields["upper"] is None
        ]
        base = [(flow.family, flow.factor) for flow in flows] + dumped
        counted = [(flow.family, flow.factor) for flow in flows if flow.plant in chosen]
        counted += dumped if counted and side == "min" else []
        sign = 1.0 if side == "max" else -1.0
        terms = _summed(
            [(f, times(sign, c)) for f, c in counted] + [(f, times(-sign, limit, c)) for f, c in base]
        )
        lack, limit = (
            f"none of these technologies generates {carrier} here; check the zone and the carrier",
            0.0,
        )
        system.waste_may_pay = True
    if not counted:
        raise InputError(f"{row.at('type')}: {lack}")
    if terms:  # else a share is met whatever happens
        function = functions.of(row["policy"], terms)
        for stage in stages:
            share = 1 / system.draft.tree.periods[stage - 1]
            system.draft.rule(name, "<=", limit, expected={function: share}, stages=[stage])
    return facts | {
        key: [[f.prefix, as_data(c)] for f, c in own] for key, own in (("counted", counted), ("base", base))
    }


def _summed(terms: Sequence[tuple[Family, Coefficient]]) -> list[tuple[Family, Coefficient]]:
    totals: dict[Family, Coefficient] = {}
    for family, factor in terms:
        totals[family] = plus(totals.get(family, 0.0), factor)
    return [(family, factor) for family, factor in totals.items() if factor != 0]


def _limit_capacity(system: System, row: Row, side: str, name: str, stages: list[int]) -> dict[str, Any]:
    kind, zones, draft = word(row["type"]), zones_of(system, row), system.draft
    limit, facts = times(row[side]), {}
    if kind == "firm_margin":
        counted = _firm(system, zones)
        demand = plus(
            *(
                own.demand
                for bus, own in system.balances.items()
                if bus in {Bus(z, ELECTRICITY) for z in zones}
            )
        )
        peak = draft.derive(
            draft.unique("parameter", f"peak[{row['policy']}]"),
            (own.max() for own in system.at_nodes(demand)),
        )
        draft.rests_on(name, demand)
        limit, facts = times(plus(1.0, limit), peak), {"peak": as_data(peak)}
        lack = "nothing here is firm; give plants a firm_share"
    else:
        labels = {size: (size.technology, f"{size.plant.name} {size.part}".strip()) for size in system.sizes}
        wanted = set(names_in(row, "technology", dict.fromkeys(n for own in labels.values() for n in own)))
        counted = [
            (s, 1.0) for s, own in labels.items() if wanted & set(own) and set(zones) & set(s.plant.zones)
        ]
        lack = "none of these technologies stands here; check the zone"
        if len({size.measure for size, _ in counted}) > 1:
            raise InputError(
                f"{row.at('technology')}: this adds a store's energy to power; for its power, write "
                "'NAME discharge'"
            )
    if not counted:
        raise InputError(f"{row.at('type')}: {lack}")
    sense: Sense = "<=" if side == "max" else ">="
    for stage in stages:
        if kind == "build":
            elements = [element for size, _ in counted if (element := size.asset.element)]
            draft.rule(
                name, sense, limit, increase={e.name: e.capacity_per_level for e in elements}, stages=[stage]
            )
            continue
        rows = [_in_service(draft.tree, counted, stage, t) for t in draft.tree.operational_periods(stage)]
        for position, (existing, increases) in enumerate(rows):
            if rows[position] not in rows[:position]:
                ancestors = {e: Terms(increase=own) for e, own in increases.items() if e < stage}
                rhs = plus(limit, times(-1.0, existing))
                draft.rule(
                    name, sense, rhs, increase=increases.get(stage, {}), ancestors=ancestors, stages=[stage]
                )
    return facts | {"sizes": [[system.sizes.index(size), as_data(share)] for size, share in counted]}


def _firm(system: System, zones: list[str]) -> list[tuple[Size, Coefficient]]:
    """Plants inside the zones, and lines that lead into them. A store is as firm as its discharging."""
    return [
        (size, share)
        for size in system.sizes
        if (share := times(size.plant.row["firm_share"])) != 0
        and len(set(size.plant.zones) & set(zones)) == 1
        and (size.plant.kind != "store" or size.part == "discharge")
        and (size.plant.kind != "line" or size.plant.zones[1] in zones or size.plant.row["reverse"])
    ]


def _in_service(
    tree: Tree, sizes: Sequence[tuple[Size, Coefficient]], stage: int, period: int
) -> tuple[Coefficient, dict[int, dict[str, Coefficient]]]:
    """Shares of the capacity in service in a period: what exists, and terms on each stage's increases."""
    existing: list[Coefficient] = []
    increases: dict[int, dict[str, Coefficient]] = defaultdict(dict)
    for size, share in sizes:
        built, retired = size.asset.element, size.asset.retired
        stands = built is None or period < (built.retirement or float("inf"))
        existing.append(times(stands * size.asset.existing, share))
        for earlier in range(1, stage + 1):
            if built is not None:
                age = period - tree.periods_of(earlier)[0] - built.latency
                if 0 <= age < (built.lifetime or float("inf")):
                    increases[earlier][built.name] = times(built.capacity_per_level, share)
            if retired is not None and stands:
                increases[earlier][retired.name] = times(-retired.capacity_per_level, share)
    return plus(*existing), increases

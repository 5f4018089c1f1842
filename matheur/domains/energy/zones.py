"""The balance of each carrier at each zone."""

from collections import defaultdict
from typing import Any

from matheur.domains.assets import ZERO, times
from matheur.domains.energy.columns import CARRIER
from matheur.domains.energy.steps import Family, Stepwise, product
from matheur.domains.energy.system import ELECTRICITY, Balance, Bus, Flow, System, carrier_of
from matheur.errors import InputError, warn
from matheur.formats.tables import Column, Row, Schema
from matheur.model.coefficients import Coefficient, Formula
from matheur.model.fields import some

ZONES = Schema(
    "zones",
    [
        Column("zone", required=True, aliases=["name", "bus"]),
        Column("demand", "product", required=True, varies=True, unit="capacity"),
        Column("unserved_cost", "product", least=0, varies=True, unit="money/energy"),
        Column("carbon_price", "product", default=ZERO, varies=True, unit="money/mass"),
        CARRIER,
        Column("surplus_cost", "product", least=0, varies=True, unit="money/energy"),
        Column("x", "number", aliases=["longitude"]),
        Column("y", "number", aliases=["latitude"]),
    ],
    key=["zone", "carrier"],
    required=True,
)


def bus_of(row: Row) -> Bus:
    return Bus(row["zone"], carrier_of(row["carrier"]))


def carbon_price(system: System, bus: Bus) -> Coefficient:
    """The price in the row of this bus, or else in another row of its zone."""
    rows = [row for row in system.tables["zones"] if row["zone"] == bus.zone and row["carbon_price"] != ZERO]
    return max(rows, key=lambda row: bus_of(row) == bus)["carbon_price"] if rows else ZERO


def add_balances(system: System) -> None:
    """A bus that assets use and that has no row has no demand."""
    rows: dict[Bus, Row] = {}
    for row in system.tables["zones"]:
        if (first := rows.setdefault(bus_of(row), row)) is not row:
            raise InputError(f"{row.at('carrier')}: the zone has this carrier in {first.place}; keep one")
    flows: dict[Bus, list[Flow]] = defaultdict(list)
    for flow in system.flows:
        flows[flow.bus].append(flow)
    _check_carriers(rows, flows)
    _warn_of_islands(system, rows)
    for bus in dict.fromkeys([*rows, *flows]):
        with system.steps.together():
            _add_balance(system, bus, rows.get(bus), flows[bus])


def _add_balance(system: System, bus: Bus, row: Row | None, flows: list[Flow]) -> None:
    steps = system.steps
    cells: dict[str, Any] = row or {"demand": ZERO, "unserved_cost": None, "surplus_cost": None}
    balance = system.balances[bus] = Balance(demand := times(cells["demand"]))
    terms: list[tuple[Family, Stepwise]] = [(flow.family, flow.factor) for flow in flows]
    net = system.lowest(demand) < 0  # a net load, after what the zone generates for itself
    if cells["unserved_cost"] is not None:
        function = "unserved" if bus.carrier == ELECTRICITY else f"unserved {bus.carrier}"
        values = {"cost": product(steps.weight, cells["unserved_cost"]), function: steps.weight}
        most = Formula("max", (0.0, demand)) if net else demand
        balance.unserved = steps.activity("unserved", bus.label, upper=most, values=values)
        terms.append((balance.unserved, 1.0))
    if cells["surplus_cost"] is not None or bus in system.must_run or net:
        limited = cells["surplus_cost"] is None and bus not in system.must_run
        balance.surplus = steps.activity(
            "surplus",
            bus.label,
            upper=Formula("max", (0.0, times(-1.0, demand))) if limited else None,
            values={"cost": product(steps.weight, cells["surplus_cost"] or ZERO)},
        )
        terms.append((balance.surplus, -1.0))
        system.waste_may_pay |= times(cells["surplus_cost"] or ZERO) != 0
    balance.row = steps.row("balance", bus.label, terms, "==", demand)


def _warn_of_islands(system: System, rows: dict[Bus, Row]) -> None:
    """Point out demand that no chain of lines joins to a plant, while other zones have one."""
    joined: dict[Bus, list[Bus]] = defaultdict(list)
    for flow in system.flows:
        joined[flow.bus] += [Bus(zone, flow.bus.carrier) for zone in flow.plant.zones]
    reached = {flow.bus for flow in system.flows if flow.gives and flow.plant.kind not in ("line", "battery")}
    if not reached:
        return
    reached |= {bus for bus, row in rows.items() if system.lowest(times(row["demand"])) < 0}
    pending = list(reached)
    while pending:
        further = set(joined[pending.pop()]) - reached
        reached |= further
        pending += further
    if cut_off := [row for bus, row in rows.items() if bus not in reached and times(row["demand"]) != 0]:
        warn(
            f"{cut_off[0].at('zone')}: no plant stands in {some([row['zone'] for row in cut_off])}, and no "
            "line leads there from one, so the demand is never served; add a plant or a line"
        )


def _check_carriers(rows: dict[Bus, Row], flows: dict[Bus, list[Flow]]) -> None:
    """A misspelt carrier makes a bus that nothing can reach, and its plants would silently stand idle."""
    faults = []
    for bus, own in flows.items():
        plants = {flow.plant for flow in own}
        stuck = len(plants) == 1 or len({flow.gives for flow in own}) == 1
        if bus not in rows and stuck:
            others = sorted(
                {other.carrier for other in (*rows, *flows) if other.zone == bus.zone} - {bus.carrier}
            )
            lack = "uses" if own[-1].gives else "supplies"
            faults.append(
                f"{own[0].plant.row.place}: nothing else {lack} the carrier {bus.carrier!r} in zone "
                f"{bus.zone!r}, which has {some(others)}; correct the name, or add a row to zones or an "
                f"asset that {lack} it. A kind of plant, such as wind, goes in the column technology"
            )
    for bus, row in rows.items():
        if (
            bus.carrier != ELECTRICITY
            and times(row["demand"]) != 0
            and not any(f.gives for f in flows.get(bus, ()))
        ):
            faults.append(
                f"{row.at('carrier')}: nothing supplies {bus.carrier!r} in zone {bus.zone!r}; correct the "
                "name, or add a generator, a converter or a line"
            )
    if faults:
        raise InputError(*faults)

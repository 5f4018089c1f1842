"""Operating reserves: power that is held ready to rise or to fall, and is never called.

A plant holds up to `reserve_share` of its running capacity, within the room between its output and its
limits. A store also needs the energy, or the room for it, to deliver for `reserve_hours`, and a reservoir the
water. What a zone holds counts for the zone's own requirement and for that of any group of zones around it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from matheur.domains.assets import ZERO, Asset, plus, times
from matheur.domains.energy.columns import word, word_faults
from matheur.domains.energy.scopes import zones_of
from matheur.domains.energy.steps import Family, Once, Online, product
from matheur.domains.energy.system import ELECTRICITY, Bus, Plant, System
from matheur.errors import InputError, warn
from matheur.formats.tables import Column, Row, Schema
from matheur.model.coefficients import Coefficient
from matheur.model.corrections import corrects
from matheur.model.statements import Activity, OperationalConstraint

DIRECTIONS = ("up", "down")


def _faults(row: Row) -> Iterator[tuple[str, str]]:
    yield from word_faults(row, "direction", DIRECTIONS)
    if row["requirement"] is None and row["demand_share"] is None:
        yield "requirement", "give a requirement, a demand_share or both"


RESERVES = Schema(
    "reserves",
    [
        Column("reserve", required=True, aliases=["name"]),
        Column("zone"),
        Column("direction", default="up"),
        Column("requirement", "product", least=0, varies=True, unit="capacity"),
        Column("demand_share", "product", least=0, most=1, varies=True, unit="share"),
        Column("shortfall_cost", "product", least=0, varies=True, unit="money/energy"),
    ],
    key=["reserve"],
    rules=[_faults],
)


class Store(NamedTuple):
    stored: Family
    charge: Family
    output: Family
    energy: Asset
    hours: float  # of energy in a unit of its capacity
    charging: Asset | None
    discharging: Asset | None
    charge_efficiency: float
    discharge_efficiency: float


def hold_plant_reserves(
    system: System, plant: Plant, asset: Asset, running: Asset | Online, output: Family
) -> dict[str, Family]:
    """A plant that takes electricity, such as an electrolyser, holds upward reserve by being able to slow."""
    flows = [flow for flow in system.flows if flow.family is output and flow.bus.carrier == ELECTRICITY]
    reserves = {}
    for direction in _directions(system, plant, flows[0].bus if flows else plant.bus):
        flow = flows[0]
        power = flow.factor if flow.gives else times(-1.0, flow.factor)
        held = reserves[direction] = _held(system, plant, flow.bus.zone, direction, running, asset, power)
        if (direction == "up") == flow.gives:
            system.steps.limit(
                "headroom", plant.name, [(output, 1.0), (held, 1.0)], running, asset.availability
            )
        else:
            least = times(-plant.row.get("min_output", 0.0), asset.availability)
            system.steps.limit("footroom", plant.name, [(output, -1.0), (held, 1.0)], running, least)
    return reserves


def back_with_water(system: System, plant: Plant, held: Family, stock: str, spill: str) -> None:
    """A reservoir's upward reserve needs water that the period leaves, or spills while the reserve runs."""
    steps, name, hours = system.steps, plant.name, system.settings.reserve_hours
    if not hours or not corrects("a reservoir held reserve without the water for it"):
        return
    water, share = stock, system.draft.stock_share()
    if share != 1.0:
        # The stock is one period's share of a tree stage's. The real one is least after the stage's last
        # period if it falls, and after its first if it rises.
        water = steps.once(Activity(f"least_stock[{name}]", upper=plant.row["volume"]))
        ends: dict[str, dict[str, Any]] = {
            "last": {"activities": {water: share, stock: -1.0}},
            "first": {"activities": {water: 1.0, stock: -1.0}, "previous": {stock: plus(share, -1.0)}},
        }
        for end, terms in ends.items():
            steps.once(OperationalConstraint(name=f"{end}_stock[{name}]", sense="<=", rhs=0.0, **terms))
    spilt = min(1.0, hours / system.settings.period_hours)
    sources = [(Once(water, steps.count), -1.0), (Once(spill, steps.count), -spilt)]
    steps.row("reserve_energy", name, [(held, hours), *sources], "<=", 0.0)


def hold_store_reserves(system: System, plant: Plant, store: Store) -> None:
    steps, name, hours = system.steps, plant.name, system.settings.reserve_hours
    for direction in _directions(system, plant, plant.bus):
        assert store.discharging is not None
        held = _held(system, plant, plant.bus.zone, direction, store.discharging, store.discharging, 1.0)
        sign, power = (1.0, store.discharging) if direction == "up" else (-1.0, store.charging)
        if power is not None:
            terms = [(store.output, sign), (store.charge, -sign), (held, 1.0)]
            steps.limit("headroom" if sign > 0 else "footroom", name, terms, power, power.availability)
        if direction == "up":
            steps.row(
                "reserve_energy",
                name,
                [(held, hours / store.discharge_efficiency), (store.stored, -1.0)],
                "<=",
                0.0,
            )
        else:
            terms = [(held, hours * store.charge_efficiency), (store.stored, 1.0)]
            steps.limit("reserve_room", name, terms, store.energy, store.hours)


def add_reserves(system: System) -> None:
    steps = system.steps
    seen: dict[tuple[frozenset[str], str], str] = {}
    for row in system.tables["reserves"]:
        zones, direction, name = zones_of(system, row), word(row["direction"]), row["reserve"]
        if (other := seen.setdefault((frozenset(zones), direction), name)) != name:
            raise InputError(
                f"{row.at('zone')}: {other!r} has the same zones and direction, and one reserve would count "
                "for both; add them up in one row"
            )
        terms = [term for zone in zones for term in system.reserves[zone, direction]]
        if not terms:
            raise InputError(f"{row.at('reserve')}: nothing here can hold it; give plants a reserve_share")
        if row["shortfall_cost"] is not None:
            cost = product(steps.weight, row["shortfall_cost"])
            terms.append((steps.activity("shortfall", name, values={"cost": cost}), 1.0))
        buses = [bus for zone in zones if (bus := Bus(zone, ELECTRICITY)) in system.balances]
        shares = [times(row["demand_share"] or ZERO, system.balances[bus].demand) for bus in buses]
        steps.row("reserve", name, terms, ">=", plus(row["requirement"] or ZERO, *shares))
        system.waste_may_pay = True
    if not seen and (
        idle := [size.plant.row for size in system.sizes if size.plant.row.get("reserve_share")]
    ):
        warn(f"{idle[0].at('reserve_share')}: no reserve is required, so none is held; add a table reserves")


def _directions(system: System, plant: Plant, bus: Bus) -> list[str]:
    """The directions in which the plant can hold a reserve that some row requires."""
    if not plant.row["reserve_share"]:
        return []
    if bus.carrier != ELECTRICITY:
        raise InputError(
            f"{plant.row.at('reserve_share')}: reserves are of electricity; leave the cell empty"
        )
    needed = {
        word(row["direction"]) for row in system.tables["reserves"] if bus.zone in zones_of(system, row)
    }
    return [direction for direction in DIRECTIONS if direction in needed]


def _held(
    system: System,
    plant: Plant,
    zone: str,
    direction: str,
    running: Asset | Online,
    asset: Asset,
    power: Coefficient,
) -> Family:
    held = system.steps.activity(
        f"reserve_{direction}",
        plant.name,
        within=running,
        share=times(plant.row["reserve_share"], asset.availability),
        values={"cost": product(system.steps.weight, plant.row["reserve_cost"], power)},
    )
    system.reserves[zone, direction].append((held, power))
    return held

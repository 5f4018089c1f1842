"""Batteries, and stores whose energy, charging and discharging are sized apart.

    e[h] = (1 - standing_loss)^D e[h-1] + D (eta_c c[h] - d[h] / eta_d + inflow[h] - spill[h])

for a step of D hours. The first step follows the last, so a period ends with the energy that it began with.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from matheur.domains.assets import ASSET_COLUMNS, ONE, ZERO, Asset, times
from matheur.domains.energy.columns import CARRIER, plant_table
from matheur.domains.energy.one_way import oppose
from matheur.domains.energy.reserves import Store, hold_store_reserves
from matheur.domains.energy.retirement import RETIREMENT_COLUMNS, retirement_faults
from matheur.domains.energy.steps import each, product
from matheur.domains.energy.system import Plant, System, carrier_of
from matheur.errors import InputError
from matheur.formats.tables import Column, Row

SIDES = ("charge", "discharge")
_SIZED = ("existing", "max_new", "cost_per_capacity", "upkeep")  # each side has its own of these
_SHARED = ("retirement", "latency", "lifetime", "salvage", "availability")  # with the store's energy
_STANDING_LOSS = Column("standing_loss", "number", default=0.0, least=0, most=1, unit="share")


def _efficiency(name: str) -> Column:
    return Column(name, "number", default=1.0, least=1e-3, most=1, unit="share")


def _side(row: Row, side: str) -> dict[str, Any] | None:
    """The cells of a side as an asset's row, or None if the side has no limit."""
    cells = {c.name: c.default for c in ASSET_COLUMNS} | {name: row[name] for name in _SHARED}
    cells |= {name: row[f"{side}_{name}"] for name in _SIZED}
    if cells["existing"] is None and cells["max_new"] is None:
        return None
    return cells | {"existing": cells["existing"] or 0.0}


def _store_faults(row: Row) -> Iterator[tuple[str, str]]:
    for side in SIDES:
        unsized = _side(row, side) is None
        if (row[f"{side}_max_new"] is None and row[f"{side}_cost_per_capacity"] != ZERO) or (
            unsized and row[f"{side}_upkeep"] != ZERO
        ):
            yield f"{side}_max_new", "say how much may be built (0 for nothing, inf for no limit)"
    for column, plain in (("availability", ONE), ("firm_share", ZERO), ("reserve_share", 0)):
        if row[column] != plain and _side(row, "discharge") is None:
            yield column, "this is a share of the power; give discharge_existing or discharge_max_new"


BATTERIES = plant_table(
    "batteries",
    "battery",
    Column("hours", "number", required=True, least=0, unit="hours"),
    _efficiency("efficiency"),
    _STANDING_LOSS,
    CARRIER,
    *RETIREMENT_COLUMNS,
    rules=[retirement_faults],
)
STORAGE = plant_table(
    "storage",
    "store",
    CARRIER,
    _STANDING_LOSS,
    Column("inflow", "product", default=ZERO, least=0, varies=True, unit="capacity"),
    *(_efficiency(f"{side}_efficiency") for side in SIDES),
    *(
        replace(c, name=f"{side}_{c.name}", default=None if c.name == "existing" else c.default)
        for side in SIDES
        for c in ASSET_COLUMNS
        if c.name in _SIZED
    ),
    asset=[replace(c, unit=c.unit and c.unit.replace("capacity", "energy")) for c in ASSET_COLUMNS],
    rules=[_store_faults],
)


def add_battery(system: System, row: Row) -> None:
    plant = Plant("battery", row, (row["zone"],), carrier_of(row["carrier"]))
    asset, one_way = system.size(plant), row["efficiency"] ** 0.5
    _add(system, plant, (asset, row["hours"]), (asset, asset), (one_way, one_way))


def add_store(system: System, row: Row) -> None:
    plant = Plant("store", row, (row["zone"],), carrier_of(row["carrier"]))
    energy = system.size(plant)
    charging, discharging = (
        system.size(plant, cells, part=side) if (cells := _side(row, side)) else None for side in SIDES
    )
    efficiencies = row["charge_efficiency"], row["discharge_efficiency"]
    if None in (charging, discharging) and system.draft.uncertainty.undisrupted(plant.name) != 1.0:
        raise InputError(
            f"{row.at('discharge_max_new')}: a disruption cuts the power of {plant.name!r}, which has no "
            "limit; size its charging and discharging"
        )
    _add(system, plant, (energy, 1.0), (charging, discharging), efficiencies)


def _add(
    system: System,
    plant: Plant,
    energy: tuple[Asset, float],
    power: tuple[Asset | None, Asset | None],
    efficiencies: tuple[float, float],
) -> None:
    steps, row, name = system.steps, plant.row, plant.name
    share, inflow = energy[0].availability, times(row.get("inflow", ZERO))
    stored = steps.activity("stored", name, within=energy[0], share=energy[1])
    with steps.together():
        charge = steps.activity("charge", name, within=power[0], share=share)
        values = {"cost": product(steps.weight, row["marginal_cost"])}
        output = steps.activity("output", name, within=power[1], share=share, values=values)
    terms = [
        (stored, 1.0),
        (stored.before(), each(lambda hours: -((1 - row["standing_loss"]) ** hours), steps.length)),
        (charge, each(lambda hours: -hours * efficiencies[0], steps.length)),
        (output, each(lambda hours: hours / efficiencies[1], steps.length)),
    ]
    if inflow != 0:
        terms.append((steps.activity("spill", name, upper=inflow), steps.length))
    steps.row("storage", name, terms, "==", product(steps.length, inflow))
    system.take(plant, plant.bus, charge)
    system.give(plant, plant.bus, output)
    system.waste_may_pay |= system.lowest(times(row["marginal_cost"])) < 0
    if min(efficiencies) < 1:
        oppose(system, plant, (charge, power[0], 1.0), (output, power[1], 1.0))
    hold_store_reserves(system, plant, Store(stored, charge, output, *energy, *power, *efficiencies))

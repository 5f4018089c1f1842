"""Lines between zones: by transport, or by DC power flow where they have a reactance."""

from matheur.domains.assets import ASSET_COLUMNS, ZERO, asset_faults, times
from matheur.domains.energy.columns import CARRIER, FIRM_SHARE, TECHNOLOGY
from matheur.domains.energy.one_way import Way, oppose
from matheur.domains.energy.power_flow import Circuit, add_dc_flow, circuit_faults, circuits_of
from matheur.domains.energy.retirement import RETIREMENT_COLUMNS, retirement_faults
from matheur.domains.energy.steps import product
from matheur.domains.energy.system import Bus, Plant, System, carrier_of
from matheur.formats.tables import Column, Schema
from matheur.formats.tables.schema import differing

_ENDS_DIFFER = differing("from", "to", "a line must join two different zones")
LINES = Schema(
    "lines",
    [
        Column("line", required=True, aliases=["name"]),
        Column("from", required=True, refers=["zones"]),
        Column("to", required=True, refers=["zones"]),
        Column("reactance", "number", least=1e-9),
        Column("loss", "number", default=0.0, least=0, most=1, unit="share"),
        Column("reverse", "number", default=1.0, least=0, unit="share"),
        Column("marginal_cost", "product", default=ZERO, least=0, varies=True, unit="money/energy"),
        *ASSET_COLUMNS,
        CARRIER,
        TECHNOLOGY,
        FIRM_SHARE,
        *RETIREMENT_COLUMNS,
    ],
    key=["line"],
    rules=[asset_faults, _ENDS_DIFFER, circuit_faults, retirement_faults],
)


def add_lines(system: System) -> None:
    circuits: list[Circuit] = []
    for row in system.tables["lines"]:
        plant = Plant("line", row, (row["from"], row["to"]), carrier_of(row["carrier"]))
        if row["reactance"] is None:
            _add_transport(system, plant)
        else:
            circuits += circuits_of(system, plant)
    if circuits:
        add_dc_flow(system, circuits)


def _add_transport(system: System, plant: Plant) -> None:
    row, steps, asset = plant.row, system.steps, system.size(plant)
    ways = [("flow", row["from"], row["to"], 1.0), ("backflow", row["to"], row["from"], row["reverse"])]
    flows: list[Way] = []
    for kind, start, end, share in ways if row["reverse"] else ways[:1]:
        values = {"cost": product(steps.weight, row["marginal_cost"])}
        flow = steps.activity(
            kind, plant.name, within=asset, share=times(share, asset.availability), values=values
        )
        system.take(plant, Bus(start, plant.carrier), flow)
        system.give(plant, Bus(end, plant.carrier), flow, 1 - row["loss"])
        flows.append((flow, asset, share))
    if row["loss"] and row["reverse"]:
        oppose(system, plant, *flows)

"""Generators, converters and reservoirs."""

from collections.abc import Iterator

from matheur.domains.assets import ONE, ZERO, plus, times
from matheur.domains.energy.columns import CARRIER, plant_table, word, word_faults
from matheur.domains.energy.commitment import COMMITMENT_COLUMNS, add_output, commitment_faults
from matheur.domains.energy.reserves import back_with_water, hold_plant_reserves
from matheur.domains.energy.retirement import RETIREMENT_COLUMNS, retirement_faults
from matheur.domains.energy.steps import Online, each, product
from matheur.domains.energy.system import Bus, Output, Plant, System, carrier_of
from matheur.domains.energy.zones import carbon_price
from matheur.errors import InputError
from matheur.formats.tables import Column, Row, Schema
from matheur.model.coefficients import Coefficient, Formula
from matheur.model.statements import Activity, OperationalConstraint

Ports = list[tuple[Bus, Coefficient, bool]]  # a bus, its amount for a unit of output, and whether it gains


def _overfull(row: Row) -> Iterator[tuple[str, str]]:
    if row["initial"] > row["volume"]:
        yield "initial", f"it must be at most the volume, {row['volume']:g}"


def _converter_faults(row: Row) -> Iterator[tuple[str, str]]:
    yield from word_faults(row, "rated_on", ("output", "input"))
    if carrier_of(row["input"]) == carrier_of(row["output"]):
        yield "output", "it must differ from the input; between zones, use a line"


def _flow_faults(row: Row) -> Iterator[tuple[str, str]]:
    if (row["input"] is None) == (row["output"] is None):
        yield "output", "give the amount under either input or output"


_RUNNING = (
    Column("emissions", "product", default=ZERO, varies=True, unit="mass/energy"),
    *COMMITMENT_COLUMNS,
    *RETIREMENT_COLUMNS,
)
GENERATORS = plant_table(
    "generators", "generator", *_RUNNING, CARRIER, rules=[commitment_faults, retirement_faults]
)
CONVERTERS = plant_table(
    "converters",
    "converter",
    Column("input", required=True),
    Column("output", required=True),
    Column("efficiency", "product", default=ONE, least=0, varies=True, unit="share"),
    Column("rated_on"),
    *_RUNNING,
    rules=[_converter_faults, commitment_faults, retirement_faults],
)
CONVERTER_FLOWS = Schema(
    "converter_flows",
    [
        Column("converter", required=True, refers=["converters"]),
        Column("carrier", required=True),
        Column("zone", refers=["zones"]),
        Column("input", "product", least=0, varies=True, unit="share"),
        Column("output", "product", least=0, varies=True, unit="share"),
    ],
    key=["converter", "carrier", "zone"],
    rules=[_flow_faults],
)
RESERVOIRS = plant_table(
    "reservoirs",
    "reservoir",
    Column("volume", "number", required=True, least=0, unit="energy"),
    Column("initial", "number", default=0.0, least=0, unit="energy"),
    Column("inflow", "product", required=True, least=0, varies=True, unit="capacity"),
    CARRIER,
    *RETIREMENT_COLUMNS,
    rules=[_overfull, retirement_faults],
)
MAX_EFFICIENCY = 20  # above any heat pump's: a percentage without its sign


def add_generator(system: System, row: Row) -> None:
    plant = Plant("generator", row, (row["zone"],), carrier_of(row["carrier"]))
    _add_running(system, plant, [(plant.bus, 1.0, True)])


def add_converter(system: System, row: Row) -> None:
    """Its activity, like its capacity and its costs, is on the side that it is `rated_on`."""
    zone, efficiency = row["zone"], times(row["efficiency"])
    if system.lowest(efficiency) <= 0 or system.lowest(times(-1.0, efficiency)) < -MAX_EFFICIENCY:
        raise InputError(
            f"{row.at('efficiency')}: the output for a unit of input must always be above 0 and at most "
            f"{MAX_EFFICIENCY}; write a percentage with its sign, and an outage under availability"
        )
    plant = Plant("converter", row, (zone,), carrier_of(row["output"]))
    needed = 1 / efficiency if isinstance(efficiency, float) else Formula("divide", (1.0, efficiency))
    taken, given = (1.0, efficiency) if word(row["rated_on"]) == "input" else (needed, 1.0)
    ports: Ports = [(plant.bus, given, True), (Bus(zone, carrier_of(row["input"])), taken, False)]
    for flow in system.tables["converter_flows"]:
        if flow["converter"] == plant.name:
            bus = Bus(flow["zone"] or zone, carrier_of(flow["carrier"]))
            if any(bus == port[0] for port in ports):
                raise InputError(
                    f"{flow.at('carrier')}: {plant.name!r} has {bus.carrier!r} already; keep one"
                )
            ports.append((bus, times(flow["output"] or flow["input"]), flow["output"] is not None))
    system.waste_may_pay |= len(ports) > 2
    _add_running(system, plant, ports)


def _add_running(system: System, plant: Plant, ports: Ports) -> None:
    row, weight = plant.row, system.steps.weight
    asset, price = system.size(plant), carbon_price(system, plant.bus)

    def cost(hours: float) -> Coefficient:
        return plus(times(hours, row["marginal_cost"]), times(times(hours, row["emissions"]), price))

    values = {"cost": each(cost, weight), "emissions": product(weight, row["emissions"])}
    output, running = add_output(system, plant, asset, values)
    for bus, amount, gives in ports:
        if gives:
            system.give(plant, bus, output, amount)
            if row["min_output"] and not isinstance(running, Online):
                system.must_run.add(bus)
        else:
            system.take(plant, bus, output, times(-1.0, amount))
    system.outputs.append(Output(plant, output, times(row["emissions"])))
    system.waste_may_pay |= min(system.lowest(cost(1.0)), system.lowest(times(row["emissions"]))) < 0
    hold_plant_reserves(system, plant, asset, running, output)


def add_reservoir(system: System, row: Row) -> None:
    plant, steps = Plant("reservoir", row, (row["zone"],), carrier_of(row["carrier"])), system.steps
    asset, name = system.size(plant), plant.name
    stock = steps.once(Activity(f"stock[{name}]", upper=row["volume"], initial=row["initial"]))
    spill = steps.once(Activity(f"spill[{name}]"))
    values = {"cost": product(steps.weight, row["marginal_cost"])}
    output = steps.activity("output", name, within=asset, share=asset.availability, values=values)
    water = OperationalConstraint(
        name=f"water[{name}]",
        activities={stock: 1.0, spill: 1.0, **dict(zip(output.names, steps.weights, strict=True))},
        previous={stock: times(-1.0, system.draft.stock_share())},
        sense="==",
        rhs=plus(*steps.listed(product(steps.weight, row["inflow"]))),
    )
    steps.once(water)
    system.give(plant, plant.bus, output)
    system.outputs.append(Output(plant, output))
    system.waste_may_pay |= system.lowest(times(row["marginal_cost"])) < 0
    if held := hold_plant_reserves(system, plant, asset, asset, output).get("up"):
        back_with_water(system, plant, held, stock, spill)

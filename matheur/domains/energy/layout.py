"""What results and reports need to know of a system, as metadata that travels with its problem."""

from typing import Any

from matheur.domains.energy.steps import Family
from matheur.domains.energy.system import Plant, System
from matheur.errors import warn
from matheur.model.coefficients import as_data, parameters_in

FORMAT = 1  # of metadata["energy"], which results/layout.py reads


def describe(system: System, policies: list[dict[str, Any]]) -> None:
    draft, steps = system.draft, system.steps
    plants = {size.plant: None for size in system.sizes}
    outputs = {output.plant: output for output in system.outputs}
    flows: dict[Plant, list[dict[str, Any]]] = {plant: [] for plant in plants}
    for flow in system.flows:
        flows[flow.plant].append(
            {**flow.bus._asdict(), "activity": flow.family.prefix, "factor": as_data(flow.factor)}
        )
    series = set(draft.uncertainty.samples.names)
    draft.notes["energy"] = {
        "format": FORMAT,
        "step_weights": steps.weights,
        "assets": [
            {
                "name": plant.name,
                "kind": plant.kind,
                "technology": plant.technology,
                "zone": " - ".join(plant.zones),
                "carrier": plant.carrier,
                "flows": flows[plant],
                "output": outputs[plant].family.prefix if plant in outputs else None,
                "emissions": as_data(outputs[plant].emissions) if plant in outputs else 0.0,
            }
            for plant in plants
        ],
        "sizes": [
            {
                "asset": size.plant.name,
                "technology": size.technology,
                "measure": size.measure,
                "element": size.asset.element and size.asset.element.name,
                "retired": size.asset.retired and size.asset.retired.name,
                "existing": size.asset.existing,
                "availability": as_data(size.asset.availability),
                # It burns no fuel, and what it does not take from the weather is lost.
                "curtailable": size.plant.kind == "generator"
                and size.plant.row["emissions"][0] == 0
                and not series.isdisjoint(parameters_in(size.asset.availability)),
            }
            for size in system.sizes
        ],
        "buses": [
            {
                **bus._asdict(),
                "row": balance.row,
                "demand": as_data(balance.demand),
                "unserved": _prefix(balance.unserved),
                "surplus": _prefix(balance.surplus),
            }
            for bus, balance in system.balances.items()
        ],
        "policies": policies,
    }
    unserved = [
        f
        for b in system.balances.values()
        if b.unserved
        for f in b.unserved.values
        if f.startswith("unserved")
    ]
    draft.notes["quantities"] = list(dict.fromkeys(["emissions", *unserved]))
    if (
        system.waste_may_pay and system.opposed
    ):  # else running both ways is at most a tie, which costs nothing
        draft.checks["opposed"] = [
            {"what": f"{plant.kind} {plant.name!r}", "forward": forward.prefix, "backward": backward.prefix}
            for plant, forward, backward in system.opposed
        ]
    if network := _network(system):
        draft.notes["network"] = network


def _prefix(family: Family | None) -> str | None:
    return family.prefix if family else None


def _network(system: System) -> dict[str, Any] | None:
    """The map, if the zones have coordinates."""
    zones = system.tables["zones"]
    places = {
        row["zone"]: {"x": row["x"], "y": row["y"]} for row in zones if None not in (row["x"], row["y"])
    }
    if lacking := [row for row in zones if row["zone"] not in places]:
        if any(row["x"] is not None or row["y"] is not None for row in zones):
            warn(f"{lacking[0].at('x')}: no map is drawn; give every zone both x and y")
        return None
    edges: list[dict[str, str]] = []
    for size in (size for size in system.sizes if size.plant.kind == "line"):
        ends = dict(zip(("from", "to"), size.plant.zones, strict=True))
        edges += [ends] if size.asset.existing else []
        edges += [{**ends, "element": size.asset.element.name}] if size.asset.element else []
    return {"stations": places, "edges": edges}

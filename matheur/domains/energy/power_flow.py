"""DC power flow: a circuit's flow times its reactance is the difference of the angles at its ends.

A circuit that may be absent obeys this law only while it stands, and otherwise within a slack M that no two
angles need exceed: the shortest path between its ends over circuits that always stand, with rating times
reactance as length, or else the most that a spanning tree can span. A line that is expanded by any amount is
one circuit, whose rating grows while its reactance is held.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from matheur.domains.assets import NO_LIMIT, ZERO, Asset, check_periods, plus, times
from matheur.domains.energy.retirement import may_retire
from matheur.domains.energy.steps import Family
from matheur.domains.energy.system import ELECTRICITY, Bus, Plant, System, carrier_of
from matheur.errors import InputError, warn
from matheur.formats.tables import Row
from matheur.model.coefficients import Formula

MAX_CIRCUITS = 100


def circuit_faults(row: Row) -> Iterator[tuple[str, str]]:
    if row["reactance"] is None:
        return
    if (row["units"] or 0) > MAX_CIRCUITS:
        yield "units", f"a line with a reactance has at most {MAX_CIRCUITS} new circuits"
    if row["max_new"] and row["retirement"] not in (None, np.inf):
        yield (
            "retirement",
            "with a reactance and max_new it never opens; give unit_size and units",
        )
    for name, plain in (("loss", 0), ("reverse", 1), ("marginal_cost", ZERO)):
        if row[name] != plain:
            yield name, "this is for lines without a reactance; leave one of the two empty"
    if may_retire(row):
        yield "may_retire", "this is for lines without a reactance; leave one of the two empty"
    if carrier_of(row["carrier"]) != ELECTRICITY:
        yield "reactance", "only electricity has a reactance; leave it empty"


@dataclass(frozen=True)
class Circuit:
    """The existing circuits of a line taken as one, one new circuit, or a line that is `expanded`."""

    name: str
    line: Plant
    asset: Asset
    rating: float  # the most that it can have
    reactance: float
    expanded: bool = False

    @property
    def always_stands(self) -> bool:
        element = self.asset.element
        return element is None or self.expanded or (element.existing > 0 and element.retirement is None)

    @property
    def is_firm(self) -> bool:
        """Whether it is in service at every node and in every scenario."""
        return self.always_stands and isinstance(share := self.asset.availability, float) and share > 0


def circuits_of(system: System, line: Plant) -> list[Circuit]:
    row, name, size = line.row, line.name, line.row["unit_size"]
    check_periods(row, sum(system.draft.tree.periods))
    if row["max_new"]:
        if not row["existing"]:
            warn(
                f"{row.at('max_new')}: the line ties the angles at its ends together even while nothing is "
                "built, which can block other flows; for a new corridor, give unit_size and units"
            )
        asset = system.size(line)
        return [Circuit(name, line, asset, asset.most, row["reactance"], expanded=True)]
    count = 0 if size is None else 1 if row["units"] is None else row["units"]
    names = [f"{name}#{k}" for k in range(1, count + 1)]
    new = row | {"existing": 0.0, "retirement": None, "units": 1}
    circuits = [
        Circuit(own, line, system.size(line, new, element=own), size, row["reactance"]) for own in names
    ]
    if row["lifetime"] in (None, np.inf):  # else an earlier circuit may retire while a later one stands
        for first, second in pairwise(names):
            system.draft.rule(f"order[{second}]", "<=", 0, level={second: 1, first: -1})
    if existing := row["existing"]:
        reactance = row["reactance"] * (size or existing) / existing  # circuits in parallel
        circuits.append(Circuit(name, line, system.size(line, row | {"units": 0}), existing, reactance))
    return circuits


def add_dc_flow(system: System, circuits: list[Circuit]) -> None:
    draft, steps = system.draft, system.steps
    buses = {bus: n for n, bus in enumerate(dict.fromkeys(bus for c in circuits for bus in c.line.zones))}
    widest, firm = np.zeros((len(buses), len(buses))), np.full((len(buses), len(buses)), np.inf)
    for circuit in circuits:
        i, j = sorted(buses[bus] for bus in circuit.line.zones)
        rating = np.inf if circuit.expanded and circuit.rating >= NO_LIMIT else circuit.rating
        spread = (
            rating * circuit.reactance * draft.uncertainty.largest(circuit.asset.availability, draft.tree)
        )
        widest[i, j] = max(widest[i, j], spread)
        if circuit.is_firm:
            firm[i, j] = min(firm[i, j], spread)
    # Every island can be shifted to start at angle 0, and then spans no more than a spanning tree can.
    span = float(np.sort(widest, axis=None)[-(len(buses) - 1) :].sum())
    apart = np.minimum(shortest_path(csgraph_from_dense(firm, null_value=np.inf), directed=False), span)

    with steps.together():
        angle = {bus: steps.activity("angle", bus, upper=span if span < np.inf else None) for bus in buses}
        for circuit in circuits:
            start, end = circuit.line.zones
            slack = float(apart[buses[start], buses[end]])
            if slack == np.inf and not circuit.is_firm:
                unlimited = next(c.line.row for c in circuits if c.expanded and c.rating >= NO_LIMIT)
                raise InputError(
                    f"{unlimited.at('max_new')}: {circuit.name!r} may be out of service, and the angles "
                    "across it then need a limit on the other lines; give a number"
                )
            _add_circuit(system, circuit, angle[start], angle[end], slack)
    system.waste_may_pay = True  # congestion in a loop can make a price negative


def _add_circuit(system: System, circuit: Circuit, start: Family, end: Family, slack: float) -> None:
    steps, name, asset, line = system.steps, circuit.name, circuit.asset, circuit.line
    flow = steps.activity("flow", name, lower=None)
    system.take(line, Bus(line.zones[0], ELECTRICITY), flow)
    system.give(line, Bus(line.zones[1], ELECTRICITY), flow)
    law = [(flow, circuit.reactance), (start, -1.0), (end, 1.0)]
    if circuit.is_firm:
        steps.row("kirchhoff", name, law, "==", 0.0)
    for sign, way in ((1.0, "forward"), (-1.0, "backward")):
        steps.limit(f"rating_{way}", name, [(flow, sign)], asset, asset.availability)
        if not circuit.is_firm:
            signed = [(family, sign * factor) for family, factor in law]
            # A circuit that carries anything at all obeys the law in full.
            closed = times(-slack, Formula("min", (1.0, times(1e9, asset.availability))))
            if asset.element is None or circuit.expanded:
                steps.row(f"kirchhoff_{way}", name, signed, "<=", plus(slack, closed))
            else:
                capacity = {asset.element.name: times(closed, -1 / circuit.rating)}
                steps.row(f"kirchhoff_{way}", name, signed, "<=", slack, capacity)

"""Lines between zones: by transport, or by DC power flow where they have a reactance."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

import matheur as mh
from matheur.domains.assets import ASSET_COLUMNS, ZERO, Asset, asset_faults, plus, times
from matheur.domains.draft import Draft
from matheur.formats.tables import Column, Row, Schema, Table

Balances: TypeAlias = dict[str, list[dict[str, float]]]  # zone -> step -> activity -> what it supplies
MAX_CIRCUITS = 100


def _line_faults(row: Row) -> Iterator[tuple[str, str]]:
    if row["from"] == row["to"]:
        yield "to", "a line must join two different zones"
    if row["reactance"] is not None:
        if row["max_new"]:
            yield "max_new", "a line with a reactance is built in whole circuits; give unit_size and units"
        if (row["units"] or 0) > MAX_CIRCUITS:
            yield "units", f"a line with a reactance has at most {MAX_CIRCUITS} new circuits"
        for name, plain in (("loss", 0), ("reverse", 1), ("marginal_cost", ZERO)):
            if row[name] != plain:
                yield name, "this is for lines without a reactance; leave one of the two empty"


LINES = Schema(
    "lines",
    [
        Column("line", required=True, aliases=["name"]),
        Column("from", required=True, refers=["zones"]),
        Column("to", required=True, refers=["zones"]),
        Column("reactance", "number", least=1e-9),
        Column("loss", "number", default=0.0, least=0, most=1),
        Column("reverse", "number", default=1.0, least=0),
        Column("marginal_cost", "product", default=ZERO, least=0, varies=True),
        *ASSET_COLUMNS,
    ],
    key=["line"],
    rules=[asset_faults, _line_faults],
)


@dataclass(frozen=True)
class _Circuit:
    """The existing circuits of a line taken as one, or one new circuit."""

    name: str
    ends: tuple[str, str]
    asset: Asset
    rating: float
    reactance: float

    @property
    def is_firm(self) -> bool:
        """Whether it is in service at every node and in every scenario."""
        element, share = self.asset.element, self.asset.availability
        stays = element is None or (element.existing > 0 and element.retirement is None)
        return stays and isinstance(share, float) and share > 0


def add_lines(draft: Draft, lines: Table, balances: Balances, hours: float) -> None:
    circuits: list[_Circuit] = []
    for row in lines:
        if row["reactance"] is None:
            _add_transport(draft, row, balances, hours)
        else:
            circuits += _circuits(draft, row)
    if circuits:
        _add_dc_flow(draft, circuits, balances)


def _add_transport(draft: Draft, row: Row, balances: Balances, hours: float) -> None:
    asset, in_step = draft.asset(row["line"], row), draft.uncertainty.in_step
    ways = [("flow", row["from"], row["to"], 1.0), ("backflow", row["to"], row["from"], row["reverse"])]
    for kind, start, end, share in ways if row["reverse"] else ways[:1]:
        for step in range(draft.uncertainty.steps):
            flow = draft.activity(
                f"{kind}[{row['line']},{step}]",
                within=asset,
                share=in_step(times(share, asset.availability), step),
                values={"cost": in_step(times(hours, row["marginal_cost"]), step)},
            )
            balances[start][step][flow], balances[end][step][flow] = -1.0, 1 - row["loss"]


def _circuits(draft: Draft, row: Row) -> list[_Circuit]:
    line, ends, size = row["line"], (row["from"], row["to"]), row["unit_size"]
    count = 0 if size is None else 1 if row["units"] is None else row["units"]
    names = [f"{line}#{k}" for k in range(1, count + 1)]
    new = row | {"existing": 0.0, "retirement": None, "units": 1}
    circuits = [_Circuit(name, ends, draft.asset(line, new, name), size, row["reactance"]) for name in names]
    if row["lifetime"] is None:  # else an earlier circuit may retire while a later one stands
        for first, second in pairwise(names):
            draft.rule(f"order[{second}]", "<=", 0, level={second: 1, first: -1})
    if existing := row["existing"]:
        reactance = row["reactance"] * (size or existing) / existing  # circuits in parallel
        circuits.append(_Circuit(line, ends, draft.asset(line, row | {"units": 0}), existing, reactance))
    return circuits


def _add_dc_flow(draft: Draft, circuits: list[_Circuit], balances: Balances) -> None:
    buses = {bus: n for n, bus in enumerate(dict.fromkeys(bus for c in circuits for bus in c.ends))}
    widest, firm = np.zeros((len(buses), len(buses))), np.full((len(buses), len(buses)), np.inf)
    for circuit in circuits:
        i, j = sorted(buses[bus] for bus in circuit.ends)
        spread = (
            circuit.rating
            * circuit.reactance
            * draft.uncertainty.largest(circuit.asset.availability, draft.tree)
        )
        widest[i, j] = max(widest[i, j], spread)
        if circuit.is_firm:
            firm[i, j] = min(firm[i, j], spread)
    # Every island can be shifted to start at angle 0, and then spans no more than a spanning tree can.
    span = float(np.sort(widest, axis=None)[-(len(buses) - 1) :].sum())
    apart = np.minimum(shortest_path(csgraph_from_dense(firm, null_value=np.inf), directed=False), span)

    for step in range(draft.uncertainty.steps):
        angle = {bus: draft.activity(f"angle[{bus},{step}]", upper=span) for bus in buses}
        for circuit in circuits:
            (start, end), asset, at = circuit.ends, circuit.asset, f"{circuit.name},{step}"
            share = draft.uncertainty.in_step(asset.availability, step)
            flow = draft.activity(f"flow[{at}]", lower=None)
            balances[start][step][flow], balances[end][step][flow] = -1.0, 1.0
            law = {flow: circuit.reactance, angle[start]: -1.0, angle[end]: 1.0}
            if circuit.is_firm:
                draft.row(f"kirchhoff[{at}]", law, "==", 0.0)
            for sign, way in ((1.0, "forward"), (-1.0, "backward")):
                draft.limit(f"rating_{way}[{at}]", {flow: sign}, asset, share)
                if not circuit.is_firm:
                    signed = {activity: sign * factor for activity, factor in law.items()}
                    slack = float(apart[buses[start], buses[end]])
                    # A circuit that carries anything at all obeys the law in full.
                    closed = times(-slack, mh.Formula("min", (1.0, times(1e9, share))))
                    name = f"kirchhoff_{way}[{at}]"
                    if asset.element is None:
                        draft.row(name, signed, "<=", plus(slack, closed))
                    else:
                        capacity = {asset.element.name: times(closed, -1 / circuit.rating)}
                        draft.row(name, signed, "<=", slack, capacity=capacity)

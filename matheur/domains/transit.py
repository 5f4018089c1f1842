"""Rapid transit network design. docs/transit.md gives the mathematics."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from matheur.domains.assets import ASSET_COLUMNS, LIFE_COLUMNS, ZERO, Asset, plus, times
from matheur.domains.domain import Domain
from matheur.domains.draft import Draft
from matheur.domains.routes import Network, Route, with_transfers
from matheur.domains.series import SCENARIOS, listed_samples
from matheur.domains.transit_rules import (
    Products,
    add_line,
    edge_element,
    order_lines,
    station_element,
    through_variable,
    track_element,
)
from matheur.domains.uncertainty import Uncertainty, disruptions_of
from matheur.errors import InputError, warn
from matheur.formats.tables import Column, Row, Schema, Table
from matheur.formats.tables.schema import differing
from matheur.model.elements import Element
from matheur.model.fields import assign, number, whole
from matheur.model.tree import Tree

SMALL_NETWORK = 16  # edges; up to here, listing all plans of a node beats any relaxation
MAX_ALL_PATHS = 30_000  # of all groups; each is several columns in every scenario
FEW_PATHS = 20  # for each group, where all would be more than that


@dataclass(frozen=True, kw_only=True)
class TransitSettings:
    """Passengers accept a route of up to `max_detour` times their current mode's time. Costs are for each.

    A group is offered all its acceptable paths, or the `max_paths` quickest. `tighten_budgets` changes no
    answer, only the relaxation: see `Products`. By default it is on for all but small networks.
    """

    new_lines: int = 2
    lost_cost: float = 1.0
    time_cost: float = 0.0
    transfer_cost: float = 0.0
    transfer_time: float = 0.0
    max_transfers: int = 1
    max_detour: float = 1.0
    max_paths: int | None = None
    tighten_budgets: bool | None = None

    def __post_init__(self) -> None:
        for name in ("lost_cost", "time_cost", "transfer_cost", "transfer_time", "max_detour"):
            number(getattr(self, name), name, 0)
        if not isinstance(self.tighten_budgets, bool | None):
            raise InputError(f"tighten_budgets is {self.tighten_budgets!r}; it must be true or false")
        assign(
            self,
            new_lines=whole(self.new_lines, "new_lines", 0, 100),
            max_transfers=whole(self.max_transfers, "max_transfers", 0, 5),
            max_paths=None if self.max_paths is None else whole(self.max_paths, "max_paths", 1, 10_000),
        )


_COST = Column("cost", "product", required=True, least=0, unit="money")
SCHEMAS = (
    SCENARIOS,
    Schema(
        "stations",
        [
            Column("station", required=True, aliases=["name"]),
            _COST,
            Column("x", "number"),
            Column("y", "number"),
            *LIFE_COLUMNS,
        ],
        key=["station"],
        required=True,
    ),
    Schema(
        "edges",
        [
            Column("edge", required=True, aliases=["name"], unlike=["stations"]),
            Column("from", required=True, refers=["stations"]),
            Column("to", required=True, refers=["stations"]),
            Column("time", "number", required=True, least=1e-9, unit="duration"),
            _COST,
            Column("existing_line"),
            *LIFE_COLUMNS,
        ],
        key=["edge"],
        required=True,
        rules=[differing("from", "to", "it must differ from from")],
    ),
    Schema(
        "demand",
        [
            Column("origin", required=True, refers=["stations"]),
            Column("destination", required=True, refers=["stations"]),
            Column("group"),
            Column("demand", "product", required=True, least=0, varies=True),
            Column("current_time", "number", required=True, least=0, unit="duration"),
            Column("lost_cost", "product", least=0, varies=True),
        ],
        key=["origin", "destination", "group"],
        required=True,
        rules=[differing("origin", "destination", "it must differ from origin")],
    ),
    disruptions_of(["stations", "edges"]),
)


def state(tree: Tree, tables: Mapping[str, Table], settings: TransitSettings) -> Draft:
    draft = Draft(tree, Uncertainty(listed_samples(tables["scenarios"]), tables["disruptions"]))
    stations, edges = tables["stations"], tables["edges"]
    old_lines = [line for line in dict.fromkeys(edges.columns["existing_line"]) if line is not None]
    if faults := list(_network_faults(stations, edges, old_lines)):
        raise InputError(*faults)
    free_names = (f"L{n}" for n in range(1, 1000 + len(old_lines)) if f"L{n}" not in old_lines)
    new_lines = list(islice(free_names, settings.new_lines))
    lines = [*old_lines, *new_lines]
    if not lines:
        raise InputError("new_lines is 0 and no edge has an existing_line; allow at least one line")
    network = Network(
        stations.columns["station"], {r["edge"]: (r["from"], r["to"], r["time"]) for r in edges}
    )

    _warn_of_islands(tables["demand"], network)

    assets = _add_infrastructure(draft, stations, edges, lines)
    for line in lines:
        add_line(draft, network, line)
    order_lines(draft, network, new_lines)

    tighten = len(edges) > SMALL_NETWORK if settings.tighten_budgets is None else settings.tighten_budgets
    products, groups = Products(draft, tighten), tables["demand"]
    limits = [settings.max_detour * row["current_time"] * (1 + 1e-9) for row in groups]
    trips = list(zip(groups.columns["origin"], groups.columns["destination"], limits, strict=True))
    offered = _offered(draft, network, trips, settings.max_paths)
    for row, longest, paths in zip(groups, limits, offered, strict=True):
        routes = [
            route
            for path in paths
            for route in with_transfers(path, longest, settings.transfer_time, settings.max_transfers)
        ]
        group = ",".join(row[name] for name in ("origin", "destination", "group") if row[name] is not None)
        rides = _add_choice(draft, group, row, routes, settings)
        _add_needs(draft, group, rides, network, assets, products, lines)
    if products.is_useful:
        products.add_budgets(
            {e.name: e.values.get("investment", 0.0) for e in draft.elements if e.name in assets}
        )
    draft.notes["network"] = _drawing(stations, network, lines)
    return draft


def _warn_of_islands(demand: Table, network: Network) -> None:
    at = network.index
    if apart := [r for r in demand if math.isinf(network.quickest[at[r["origin"]], at[r["destination"]]])]:
        warn(
            f"{apart[0].at('destination')}: no chain of edges joins {apart[0]['origin']!r} to "
            f"{apart[0]['destination']!r}, so these passengers are always lost ({len(apart)} such row(s)); "
            "add an edge, or delete the row"
        )


def _offered(
    draft: Draft, network: Network, trips: Sequence[tuple[str, str, float]], most: int | None
) -> list[list[Route]]:
    """The paths of each (origin, destination, longest time): the `most` quickest, or all that fit."""
    if most is None:
        offered, room = [], MAX_ALL_PATHS
        with suppress(InputError):  # a search that is too long
            for trip in trips:
                offered.append(list(islice(network.paths(*trip), room + 1)))
                if (room := room - len(offered[-1])) < 0:
                    break
            else:
                return offered
    count = most or FEW_PATHS
    offered = [list(islice(network.paths(*trip), count + 1)) for trip in trips]
    if cut_short := sum(len(paths) > count for paths in offered):
        cause = "" if most else f"there are over {MAX_ALL_PATHS:,} acceptable paths, so "
        caveat = (
            f"{cause}{cut_short} passenger group(s) are offered only their {count} quickest paths, "
            "and the bound holds for those alone; raise max_paths to offer more, or lower max_detour"
        )
        warn(caveat)
        if most is None:  # nobody asked for it, so it is said again beside each bound
            draft.checks["caveats"] = [caveat]
    return [paths[:count] for paths in offered]


def _network_faults(stations: Table, edges: Table, old_lines: Sequence[str]) -> Iterator[str]:
    if any(value is not None for axis in "xy" for value in stations.columns[axis]):
        for axis in (axis for axis in "xy" if None in stations.columns[axis]):
            yield f"{stations.at(stations.columns[axis].index(None), axis)}: place all stations, or none"
    first: dict[frozenset[str], str] = {}
    for position, row in enumerate(edges):
        if (twin := first.setdefault(frozenset((row["from"], row["to"])), row["edge"])) != row["edge"]:
            yield f"{edges.at(position, 'to')}: edge {twin!r} joins them both ways; keep one"
    for line in old_lines:
        own = {r["edge"]: (r["from"], r["to"], 1.0) for r in edges if r["existing_line"] == line}
        degrees = Counter(end for edge in own.values() for end in edge[:2])
        if Network(list(degrees), own).quickest.max() != len(own):
            at = edges.at(edges.columns["existing_line"].index(line), "existing_line")
            yield f"{at}: the edges of {line!r} must form one path, with no branch, gap or ring"


def _add_infrastructure(
    draft: Draft, stations: Table, edges: Table, lines: Sequence[str]
) -> dict[str, Asset]:
    def build(name: str, element: str, row: Row, exists: bool) -> Asset:
        unit = {"unit_size": 1.0, "cost_per_unit": row["cost"]}
        paid = {"cost_per_unit": ZERO, "latency": 0, "lifetime": None} if exists else {}
        asset = draft.asset(
            name, {c.name: c.default for c in ASSET_COLUMNS} | row | unit | paid, element, row
        )
        if exists and asset.element:
            draft.describe(asset.element, {"standing": 1.0})
        return asset

    served = {row[end] for row in edges if row["existing_line"] for end in ("from", "to")}
    assets = {}
    for row in stations:
        element = station_element(row["station"])
        assets[element] = build(row["station"], element, row, row["station"] in served)
    for row in edges:
        edge, element = row["edge"], edge_element(row["edge"])
        assets[element] = build(edge, element, row, row["existing_line"] is not None)
        life: dict[str, Any] = {key: getattr(assets[element].element, key) for key in ("latency", "lifetime")}
        tracks = [track_element(line, edge) for line in lines]
        draft.elements += [Element(track, "binary", 1, **life) for track in tracks]
        draft.rule(f"one_line[{edge}]", "==", 0, level=dict.fromkeys(tracks, 1) | {element: -1})
        for station in (row["from"], row["to"]):
            draft.rule(f"end[{edge},{station}]", "<=", 0, level={element: 1, station_element(station): -1})
        if row["existing_line"] is not None:
            track = track_element(row["existing_line"], edge)
            draft.rule(f"existing[{edge}]", "==", 1, level={track: 1})
            draft.describe(next(own for own in draft.elements if own.name == track), {"standing": 1.0})
    return assets


def _add_choice(
    draft: Draft, group: str, row: Row, routes: Sequence[Route], settings: TransitSettings
) -> dict[str, Route]:
    """A group takes one of its routes, or stays with its current mode."""
    demand, rides = times(row["demand"]), {}
    for route in routes:
        transfers = len(route.transfers)
        each = settings.time_cost * route.time + settings.transfer_cost * transfers
        values = {"cost": times(demand, each), "transfers": times(demand, transfers)}
        name = route.label if row["group"] is None else f"{route.label},{row['group']}"
        rides[draft.activity(f"ride[{name}]", values=values)] = route
    lost = plus(row["lost_cost"] or settings.lost_cost, settings.time_cost * row["current_time"])
    stay = draft.activity(f"stay[{group}]", values={"cost": times(demand, lost), "lost_passengers": demand})
    draft.row(f"choice[{group}]", dict.fromkeys([*rides, stay], 1.0), "==", 1.0)
    return rides


def _add_needs(
    draft: Draft,
    group: str,
    rides: Mapping[str, Route],
    network: Network,
    assets: Mapping[str, Asset],
    products: Products,
    lines: Sequence[str],
) -> None:
    """All of a group's routes that need the same thing share one row, which is what makes them strong."""
    using: dict[str, dict[str, float]] = defaultdict(dict)
    passing: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    ends: dict[str, list[str]] = {}
    for ride, route in rides.items():
        for element in (*map(station_element, route.stations), *map(edge_element, route.edges)):
            using[element][ride] = 1.0
        for edge in route.edges:
            ends[edge_element(edge)] = [station_element(end) for end in network.edges[edge][:2]]
        for pair in route.passes():
            passing[pair][ride] = 1.0
    origin = next(iter(using), "")
    # A station needs no row where an edge at it carries the same routes, or a product holds it.
    implied = {end for edge, both_ends in ends.items() for end in both_ends if using[end] == using[edge]}
    implied |= {origin} if products.is_useful else set()
    for element, load in using.items():
        asset = assets[element]
        # Products follow the levels, which say what is built and not yet what is in service.
        lags = asset.element is not None and bool(asset.element.latency or asset.element.lifetime)
        if element in implied and asset.availability == 1 and not lags:
            continue
        by_product = products.is_useful and element != origin
        if by_product:
            both = products.variable(origin, element, ends.get(element, ()))
            variables = {both: times(-1.0, asset.availability)}
            draft.row(f"affords[{group},{element}]", load, "<=", 0.0, variables=variables)
        if lags or not by_product:
            draft.limit(f"needs[{group},{element}]", load, asset, asset.availability)
    for pair, load in passing.items():
        through = {through_variable(line, pair): -1.0 for line in lines}
        draft.row(f"on_board[{group},{','.join(pair)}]", load, "<=", 0.0, variables=through)


def _drawing(stations: Table, network: Network, lines: Sequence[str]) -> dict[str, Any]:
    given = list(zip(stations.columns["x"], stations.columns["y"], strict=True))
    points = network.layout().tolist() if given[0][0] is None else given
    return {
        "stations": {
            station: {"x": x, "y": y, "element": station_element(station)}
            for station, (x, y) in zip(network.index, points, strict=True)
        },
        "edges": [
            {"from": start, "to": end, "line": line, "element": track_element(line, edge)}
            for line in lines
            for edge, (start, end, _) in network.edges.items()
        ],
    }


TRANSIT = Domain("transit", SCHEMAS, TransitSettings, state)

"""Read a road network and its trips in TNTP, as the tables of the transit model.

The format is described in the README of bstabler/TransportationNetworks.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from matheur.errors import InputError, warn
from matheur.formats.text import FilePath, read_text
from matheur.model.fields import number

LINK_FIELDS = ("init node", "term node", "capacity", "length", "free flow time")
INSTANT = 1e-6  # the time of a link that takes none, such as a zone's connector: an edge must take some
TOTAL_SLIP = 1e-3  # relative: the stated total is often of trips that were rounded afterwards

_TAG = re.compile(r"<([^<>]*)>(.*)")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)


def read_tntp(
    network: FilePath,
    trips: FilePath,
    nodes: FilePath | None = None,
    *,
    station_cost: float,
    cost_per_length: float,
    congestion: float = 1.3,
) -> dict[str, pd.DataFrame]:
    """Read TNTP files as the tables `stations`, `edges` and `demand` of `transit_problem`.

    Each node may become a station, and each pair of linked nodes an edge, with the mean length and free
    flow time of its two directions.

    Parameters
    ----------
    network, trips : path
        The files `*_net.tntp` and `*_trips.tntp`.
    nodes : path, optional
        The file `*_node.tntp`, whose coordinates place the stations in drawings.
    station_cost, cost_per_length : float
        What a station costs, and an edge for each unit of its length. TNTP states no such costs.
    congestion : float, default 1.3
        A trip now takes this many times its quickest free flow time.

    Returns
    -------
    dict of DataFrame
        The tables by name. They can be edited, or saved as the CSV files of a case folder.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("net.tntp").write_text("1 2 900 3 5 ;\\n2 1 900 3 5 ;")
    >>> _ = Path("trips.tntp").write_text("Origin 1\\n2 : 40;")
    >>> tables = mh.read_tntp("net.tntp", "trips.tntp", station_cost=10, cost_per_length=20)
    >>> tables["demand"].to_numpy().tolist()
    [['1', '2', 40.0, 6.5]]
    """
    station_cost = number(station_cost, "station_cost", 0)
    cost_per_length = number(cost_per_length, "cost_per_length", 0)
    congestion = number(congestion, "congestion", 0)
    roads = _File.read(network)
    links = _links(roads)
    names = pd.Index(np.unique(links[["from", "to"]]))
    demand = _trips(_File.read(trips), names)
    demand["current_time"] = congestion * _quickest(roads, links, names, demand)
    if (cut_off := demand[np.isinf(demand["current_time"])]).size:
        origin, destination = cut_off.iloc[0, :2].astype(int)
        raise InputError(f"{trips}: trips go from {origin} to {destination}, but no links of {network} do")
    stations = pd.DataFrame({"station": names, "cost": station_cost})
    if nodes is not None:
        stations[["x", "y"]] = _places(_File.read(nodes), names)
    return {
        "stations": stations.astype({"station": str}),
        "edges": _edges(links, cost_per_length, network),
        "demand": demand.astype({"origin": str, "destination": str}),
    }


@dataclass(frozen=True)
class _File:
    """A file's metadata, and its other lines by their number, without comments."""

    path: FilePath
    tags: dict[str, tuple[int, str]]
    lines: list[tuple[int, str]]

    @staticmethod
    def read(path: FilePath) -> "_File":
        tags, lines = {}, []
        for place, line in enumerate(read_text(path).split("\n"), 1):
            line = line.partition("~")[0].strip()
            if tag := _TAG.fullmatch(line):
                tags[" ".join(tag[1].upper().split())] = place, tag[2].strip()
            elif line.strip("; \t"):
                lines.append((place, line))
        return _File(path, tags, lines)

    def fault(self, place: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {place}: {cause}")

    def number(self, place: int, text: str, what: str, least: float = 0) -> float:
        if not _NUMBER.fullmatch(text) or not least <= float(text) < math.inf or float(text) == -math.inf:
            floor = "" if least < 0 else f" of at least {least:g}"
            raise self.fault(place, f"the {what} is {text!r}; it must be a number{floor}, such as 12.5")
        return float(text)

    def node(self, place: int, text: str, what: str) -> int:
        if not re.fullmatch(r"[0-9]{1,15}(\.0*)?", text):
            raise self.fault(place, f"the {what} is {text!r}; it must be a node's number")
        return int(float(text))

    def stated(self, tag: str) -> float | None:
        return self.number(*self.tags[tag], f"value of <{tag}>") if tag in self.tags else None

    def records(self, fields: tuple[str, ...]) -> Iterator[tuple[int, list[str]]]:
        """Each line's first fields. Headings, which some files give without a `~`, are skipped."""
        widths = Counter(len(line.replace(";", " ").split()) for _, line in self.lines)
        usual = max(widths, key=widths.__getitem__, default=0)
        for position, (place, line) in enumerate(self.lines):
            words, cells = line.replace(";", " ").split(), line.rstrip("; \t").split("\t")
            if len(words) < len(cells) == usual:  # a blank between two tabs keeps its place
                words = [cell.strip() for cell in cells]
            if position == 0 and not any(map(_NUMBER.fullmatch, words)):
                continue
            if len(words) < len(fields) or ";" in line.rstrip("; \t"):
                raise self.fault(
                    place, f"{line[:60]!r} must be one record that begins with {', '.join(fields)}"
                )
            yield place, words[: len(fields)]


def _links(file: _File) -> pd.DataFrame:
    rows = [
        (
            file.node(place, start, "init node"),
            file.node(place, end, "term node"),
            file.number(place, length, "length"),
            _time(file, place, time, length),
        )
        for place, (start, end, _, length, time) in file.records(LINK_FIELDS)
    ]
    if (stated := file.stated("NUMBER OF LINKS")) not in (None, len(rows)):
        raise InputError(f"{file.path}: it has {len(rows)} links, but <NUMBER OF LINKS> is {stated:g}")
    links = pd.DataFrame(rows, columns=["from", "to", "length", "time"]).astype({"time": float})
    if untimed := int(links["time"].isna().sum()):
        warn(f"{file.path}: {untimed} link(s) of length 0 have no finite free flow time, and take none")
    if closed := int(np.isinf(links["time"]).sum()):
        warn(f"{file.path}: {closed} link(s) take an infinite time, and are left out")
    links = links[(links["from"] != links["to"]) & ~np.isinf(links["time"])]
    links = links.fillna({"time": 0.0}).sort_values("time", kind="stable")
    if links.empty:
        raise InputError(f"{file.path}: it has no link between two nodes")
    # Of parallel links, passengers take the quickest.
    return links.drop_duplicates(["from", "to"]).assign(time=lambda own: own["time"].clip(lower=INSTANT))


def _time(file: _File, place: int, time: str, length: str) -> float:
    """Infinite for a closed link, and NaN for a connector whose time came of a division by its length, 0."""
    infinite = time.lower().removeprefix("+") in ("inf", "infinity")
    if (infinite or time.lower() in ("", "nan")) and file.number(place, length, "length") == 0:
        return math.nan
    return math.inf if infinite else file.number(place, time, "free flow time")


def _edges(links: pd.DataFrame, cost_per_length: float, path: FilePath) -> pd.DataFrame:
    ends = np.sort(links[["from", "to"]], axis=1)
    pairs = links.groupby([ends[:, 0], ends[:, 1]])
    if one_way := int((pairs.size() == 1).sum()):
        warn(f"{path}: {one_way} link(s) run one way only, and become edges that run both ways")
    means = pairs[["length", "time"]].mean()
    start, end = (means.index.get_level_values(level).astype(str) for level in (0, 1))
    columns = {"time": means["time"].to_numpy(), "cost": cost_per_length * means["length"].to_numpy()}
    return pd.DataFrame({"edge": start + "-" + end, "from": start, "to": end, **columns})


def _trips(file: _File, names: pd.Index) -> pd.DataFrame:
    flows: dict[tuple[int, int], float] = {}
    origin, known = None, set(names.tolist())
    for place, line in file.lines:
        if heading := re.match(r"origin\s*([^\s;]*)", line, re.IGNORECASE):
            origin, line = file.node(place, heading[1], "origin"), line[heading.end() :]
        for entry in filter(None, map(str.strip, line.split(";"))):
            if origin is None:
                raise file.fault(place, f"{entry[:60]!r} comes before any line such as 'Origin 1'")
            if len(fields := re.split("[:,]", entry, maxsplit=1)) != 2:
                raise file.fault(
                    place, f"{entry[:60]!r} must be a destination and its trips, as in '2 : 100;'"
                )
            pair = origin, file.node(place, fields[0].strip(), "destination")
            if pair in flows:
                raise file.fault(place, f"the trips from {origin} to {pair[1]} are given a second time")
            flows[pair] = file.number(place, fields[1].strip(), "number of trips")
            if flows[pair] and not known.issuperset(pair):
                raise file.fault(
                    place, f"node {min(set(pair) - known)} has trips, but no link in the network"
                )
    total, stated = sum(flows.values()), file.stated("TOTAL OD FLOW")
    if stated is not None and abs(total - stated) > TOTAL_SLIP * stated:
        warn(
            f"{file.path}: its trips add up to {total:g}, but <TOTAL OD FLOW> is {stated:g}; is it complete?"
        )
    rows = [(*pair, flow) for pair, flow in flows.items() if flow and pair[0] != pair[1]]
    if not rows:
        raise InputError(f"{file.path}: it has no trip from one node to another")
    return pd.DataFrame(rows, columns=["origin", "destination", "demand"])


def _quickest(file: _File, links: pd.DataFrame, names: pd.Index, demand: pd.DataFrame) -> np.ndarray:
    """Each trip's free flow time. A zone before the first through node is left only from a copy of it."""
    is_closed = names < (file.stated("FIRST THRU NODE") or 0)
    exits = np.arange(len(names)) + len(names) * is_closed
    places = exits[names.get_indexer(links["from"])], names.get_indexer(links["to"])
    graph = sparse.csr_matrix((links["time"], places), shape=(2 * len(names),) * 2)
    origins, row = np.unique(exits[names.get_indexer(demand["origin"])], return_inverse=True)
    return dijkstra(graph, indices=origins)[row, names.get_indexer(demand["destination"])]


def _places(file: _File, names: pd.Index) -> list[tuple[float, float]]:
    places: dict[int, tuple[float, float]] = {}
    for place, (name, x, y) in file.records(("node", "x", "y")):
        point = file.number(place, x, "x", -math.inf), file.number(place, y, "y", -math.inf)
        if places.setdefault(file.node(place, name, "node"), point) != point:
            raise file.fault(place, f"node {name} is given a second place")
    if missing := [name for name in names if name not in places]:
        raise InputError(f"{file.path}: node {missing[0]} of the network is missing")
    return [places[name] for name in names]

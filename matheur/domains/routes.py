"""The routes that passengers would take through a transit network, were it all built."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from matheur.errors import InputError

MAX_SEARCH = 1_000_000  # partial paths tried for one group, or for all rings
MAX_RINGS = 300


@dataclass(frozen=True)
class Route:
    stations: tuple[str, ...]
    edges: tuple[str, ...]
    transfers: tuple[str, ...]  # the stations at which passengers change lines
    time: float

    @property
    def label(self) -> str:
        """Such as `A>B*>C`, with a transfer at B."""
        return ">".join(station + "*" * (station in self.transfers) for station in self.stations)

    def passes(self) -> Iterator[tuple[str, str]]:
        """The pairs of edges between which passengers stay on board."""
        for station, before, after in zip(self.stations[1:], self.edges, self.edges[1:], strict=False):
            if station not in self.transfers:
                yield min(before, after), max(before, after)


class Network:
    """Stations and the edges between them, each given by name as (station, station, time)."""

    def __init__(self, stations: list[str], edges: Mapping[str, tuple[str, str, float]]) -> None:
        self.edges = edges
        self.index = {station: position for position, station in enumerate(stations)}
        self.neighbours: dict[str, dict[str, str]] = {station: {} for station in stations}  # -> edge
        times = np.full((len(stations), len(stations)), np.inf)
        for name, (start, end, time) in edges.items():
            self.neighbours[start][end] = self.neighbours[end][start] = name
            times[self.index[start], self.index[end]] = time
        self.quickest = shortest_path(csgraph_from_dense(times, null_value=np.inf), directed=False)

    def paths(self, origin: str, destination: str, longest: float) -> Iterator[Route]:
        """The paths that visit no station twice and take at most `longest`, the quickest first."""
        remaining = dict(zip(self.index, self.quickest[self.index[destination]].tolist(), strict=True))
        queue: list[tuple[float, float, tuple[str, ...], tuple[str, ...]]] = [(0.0, 0.0, (origin,), ())]
        for _ in range(MAX_SEARCH):
            if not queue:
                return
            _, time, stations, edges = heapq.heappop(queue)
            if stations[-1] == destination:
                yield Route(stations, edges, (), time)
                continue
            for station, edge in self.neighbours[stations[-1]].items():
                arrival = time + self.edges[edge][2]
                if station not in stations and (best := arrival + remaining[station]) <= longest:
                    heapq.heappush(queue, (best, arrival, (*stations, station), (*edges, edge)))
        raise InputError(f"too many paths lead from {origin!r} towards {destination!r}; lower max_detour")

    @cached_property
    def rings(self) -> list[tuple[str, ...]] | None:
        """The sets of stations that a ring could serve, or None if there are too many to list."""
        found: set[tuple[str, ...]] = set()
        walks: list[tuple[str, ...]] = [(station,) for station in self.index]
        for _ in range(MAX_SEARCH):
            if not walks or len(found) > MAX_RINGS:
                break
            walk = walks.pop()
            onward = self.neighbours[walk[-1]]
            if len(walk) > 2 and walk[0] in onward:
                found.add(tuple(sorted(walk)))
            walks += [(*walk, station) for station in onward if station > walk[0] and station not in walk]
        return None if walks else sorted(found)

    def layout(self) -> np.ndarray:
        """Coordinates whose distances are close to the travel times, by classical scaling."""
        reached = np.isfinite(self.quickest)
        squares = np.where(reached, self.quickest, 1.5 * self.quickest[reached].max()) ** 2
        centring = np.eye(len(squares)) - 1 / len(squares)
        values, vectors = np.linalg.eigh(-centring @ squares @ centring / 2)
        points = vectors[:, [-1, -2]] * np.sqrt(np.maximum(values[[-1, -2]], 0))
        # Stations that are alike in all their distances would coincide.
        turn = 2.4 * np.arange(len(points))
        return points + 0.04 * np.ptp(points) * np.column_stack([np.cos(turn), np.sin(turn)])


def with_transfers(path: Route, longest: float, transfer_time: float, most: int) -> Iterator[Route]:
    """A path with each choice of at most `most` transfers that keeps it within `longest`."""
    for count in range(min(most, len(path.edges) - 1) + 1):
        if (time := path.time + count * transfer_time) <= longest:
            for transfers in combinations(path.stations[1:-1], count):
                yield Route(path.stations, path.edges, transfers, time)

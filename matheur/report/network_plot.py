"""A network by stage, for problems whose metadata says where their elements lie."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Annotated

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from matheur.errors import warn
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.presentation.decisions import Decisions
from matheur.presentation.labels import stage_years, start_name
from matheur.report.canvas import PANEL_WIDTH, Chart, NothingToPlot, Panel, legend, side_by_side
from matheur.report.colours import BLUE, COLOURS, FAINT, MUTED, coloured
from matheur.report.words import shorten
from matheur.result import Result
from matheur.verification.rows import TOLERANCE

MAX_PANELS = 6
MAX_LABELLED = 30  # stations
LARGEST_CIRCLE = 500  # square points

Coordinate = Annotated[float, Field(gt=-1e100, lt=1e100)]


class _Part(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    element: str | None = None  # without one, it is there from the start


class _Station(_Part):
    x: Coordinate
    y: Coordinate


class _Edge(_Part):
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    line: str | None = None


class _Network(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    stations: dict[str, _Station] = Field(min_length=1)
    edges: list[_Edge]
    sites: dict[str, str] = {}  # by element: its station, where that is not its place


def _network(problem: Problem) -> _Network:
    if "network" not in problem.metadata:
        raise NothingToPlot("its problem's metadata has no network")
    try:
        network = _Network.model_validate(problem.metadata["network"])
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, ('network', *first['loc'])))}: {first['msg']}"
    else:
        named = {part.element for part in (*network.stations.values(), *network.edges)}
        strays = {end for edge in network.edges for end in (edge.start, edge.end)} - set(network.stations)
        strays |= {name for name in named if name} - {element.name for element in problem.elements}
        if not strays:
            return network
        fault = f"network: {min(strays)!r} is no station or element"
    warn(f"the network is not drawn: metadata {fault}")
    raise NothingToPlot(f"its problem's metadata is malformed at {fault}")


class Map:
    """A plan on its network. Named lines have colours of their own, and plants those of their technology."""

    def __init__(self, decisions: Decisions) -> None:
        self.decisions, self.network = decisions, _network(decisions.problem)
        self.column = {element.name: k for k, element in enumerate(decisions.problem.elements)}
        self.place = {name: np.array([s.x, s.y]) for name, s in self.network.stations.items()}
        self.points = np.array(list(self.place.values()))
        self.corridors = defaultdict(list)
        for edge in self.network.edges:
            self.corridors[min(edge.start, edge.end), max(edge.start, edge.end)].append(edge)
        drawn = {part.element for part in (*self.network.stations.values(), *self.network.edges)}
        self.sites = [self.network.sites.get(name, decisions.places[k]) for name, k in self.column.items()]
        self.plants = [
            (k, colour)
            for group, colour in coloured(decisions.groups)
            for k in group.members
            if self.sites[k] in self.place and decisions.problem.elements[k].name not in drawn
        ]
        self.shades = {k: colour for group, colour in coloured(decisions.groups) for k in group.members}
        self.lines = self._line_colours()
        new = np.array([decisions.increases[list(path)].sum(axis=0) for path in decisions.tree.paths])
        self.levels = np.minimum(decisions.timeline.levels, new)  # what the plan built, and still has

    def _line_colours(self) -> dict[str, str]:
        """A line that is a technology of the plan has that colour. The others take what is left."""
        own = {
            edge.line: self.shades[k]
            for edge in self.network.edges
            if edge.line and self.shades.get(k := self.column.get(edge.element or "", -1)) in COLOURS
        }
        own = own if len(set(own.values())) == len(own) else {}
        free = cycle([colour for colour in COLOURS if colour not in own.values()] or COLOURS)
        lines = dict.fromkeys(edge.line for edge in self.network.edges if edge.line)
        return {line: own.get(line) or next(free) for line in lines}

    def panels(self) -> list[Panel]:
        stages = np.unique(np.linspace(1, len(self.decisions.tree.periods), MAX_PANELS).round().astype(int))
        across, up = np.ptp(self.points, axis=0)
        height = float(np.clip(PANEL_WIDTH * up / (across or 1e-9), 2.2, 4.2))
        return [Panel(self._title(s), partial(self._draw, s), height, bare=True) for s in stages.tolist()]

    def _title(self, stage: int) -> str:
        problem = self.decisions.problem
        later = f"By {start_name(problem, stage)}" if stage_years(problem) else f"By stage {stage}"
        return "Now" if stage == 1 else later

    def _draw(self, stage: int, axes: Axes) -> None:
        decisions, tree, levels = self.decisions, self.decisions.tree, self.levels
        weights = tree.weight * (tree.stage == stage)
        built = np.minimum(weights @ (levels > TOLERANCE), 1)
        exists = np.array([element.existing > 0 for element in decisions.problem.elements], dtype=bool)
        standing = np.maximum(built, exists | decisions.free | (decisions.standing > 0))

        def chance(part: _Part) -> float:
            return 1.0 if part.element is None else float(standing[self.column[part.element]])

        self._draw_edges(axes, chance, built)
        few = len(self.place) <= MAX_LABELLED
        fills = [str(1 - 0.85 * chance(station)) for station in self.network.stations.values()]
        size = 30 if few and not self.plants else 5
        axes.scatter(
            self.points[:, 0], self.points[:, 1], size, fills, edgecolors=MUTED, linewidths=0.6, zorder=3
        )
        self._draw_plants(axes, weights @ levels * self.decisions.sizes)
        for name, point in self.place.items() if few else ():
            text = shorten(name, 12)
            axes.annotate(text, tuple(point), (4, 4), textcoords="offset points", size=8, zorder=6)
        axes.margins(0.1)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()

    def _draw_edges(self, axes: Axes, chance: Callable[[_Part], float], built: Floats) -> None:
        ends = [[self.place[a], self.place[b]] for a, b in self.corridors]
        there = [any(not e.line and chance(e) == 1 for e in edges) for edges in self.corridors.values()]
        axes.add_collection(
            LineCollection(ends, colors=[MUTED if t else FAINT for t in there], linewidths=0.6)
        )
        segments, shades, span = [], [], np.ptp(self.points, axis=0).max() or 1.0
        for (start, end), edges in zip(ends, self.corridors.values(), strict=True):
            colours = [
                to_rgba(self.lines[edge.line], _opacity(chance(edge)))
                for edge in edges
                if edge.line and chance(edge) > 0
            ]
            new = [self.column[edge.element] for edge in edges if edge.element and not edge.line]
            if new and built[most := max(new, key=built.__getitem__)] > 0:
                colours.append(to_rgba(self.shades.get(most, BLUE), _opacity(built[most])))
            along = end - start
            across = 0.022 * span * np.array([-along[1], along[0]]) / (np.hypot(*along) or 1)
            for position in range(len(colours)):  # lines that share a corridor lie side by side
                shift = across * (position - (len(colours) - 1) / 2)
                segments.append([start + shift, end + shift])
            shades += colours
        axes.add_collection(LineCollection(segments, colors=shades, linewidths=3, capstyle="round"))

    def _draw_plants(self, axes: Axes, expected: Floats) -> None:
        """Circles whose areas are capacities, on one scale for each unit in all stages."""
        decisions, largest = self.decisions, defaultdict[str, float](float)
        most = self.levels.max(axis=0) * decisions.sizes
        circles = defaultdict[tuple[str, str, str], Floats](lambda: np.zeros(2))
        for k, colour in self.plants:
            circles[self.sites[k], colour, decisions.units[k]] += expected[k], most[k]
        for (_, _, unit), (_, top) in circles.items():
            largest[unit] = max(largest[unit], top)
        shown = [
            (LARGEST_CIRCLE * size / largest[unit], *self.place[place], colour)
            for (place, colour, unit), (size, _) in circles.items()
            if size > TOLERANCE * largest[unit]
        ]
        if shown:
            areas, x, y, colours = zip(*sorted(shown, reverse=True), strict=True)  # small ones on top
            axes.scatter(x, y, areas, colours, alpha=0.8, edgecolors="white", linewidths=0.5, zorder=4)

    def key(self, stage: int) -> dict[str, str]:
        """The colour of each named line and of each technology that a map up to this stage shows."""
        decisions, edges = self.decisions, self.network.edges
        built = decisions.added[decisions.tree.stage <= stage].any(axis=0)
        there = built | np.array([element.existing > 0 for element in decisions.problem.elements], dtype=bool)
        lines = {
            e.line: self.lines[e.line]
            for e in edges
            if e.line and (not e.element or there[self.column[e.element]])
        }
        drawn = {k for k, _ in self.plants} | {
            self.column[e.element] for e in edges if e.element and not e.line
        }
        groups = {
            group.name if colour in COLOURS else "others": colour
            for group, colour in coloured(decisions.groups)
            if built[list(drawn.intersection(group.members))].any()
        }
        return dict(list(lines.items())[: len(COLOURS)]) | groups


def _opacity(chance: float) -> float:
    return 0.2 + 0.8 * chance


def plot_network(result: Result) -> Chart:
    if result.solution is None:
        raise NothingToPlot("it has no plan")
    drawn = Map(Decisions(result.problem, result.solution.levels))
    drawing = side_by_side(drawn.panels(), 3)
    if key := drawn.key(len(result.problem.tree.periods)):
        handles = [Line2D([], [], color=colour, linewidth=3) for colour in key.values()]
        place = {"loc": "lower left", "bbox_to_anchor": (0, 0), "bbox_transform": drawing.transFigure}
        legend(drawing.axes[0], handles, list(key), ncols=7, **place)
    return drawing

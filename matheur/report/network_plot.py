"""A network by stage, for problems whose metadata says where their elements lie."""

from collections import defaultdict
from typing import Annotated

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from matheur.errors import warn
from matheur.model.problem import Problem
from matheur.report.canvas import COLOURS, FAINT, INK, MUTED, Chart, NothingToPlot, chart, legend
from matheur.report.words import shorten
from matheur.result import Result

MAX_PANELS = 6
MAX_LABELLED = 30  # stations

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


def _draw(
    axes: Axes, network: _Network, chance: dict[str | None, float], colours: dict[str | None, str]
) -> None:
    place = {name: np.array([station.x, station.y]) for name, station in network.stations.items()}
    points = np.array(list(place.values()))
    span = np.ptp(points, axis=0).max() or 1.0
    corridors = defaultdict(list)
    for edge in network.edges:
        corridors[min(edge.start, edge.end), max(edge.start, edge.end)].append(edge)
    axes.add_collection(
        LineCollection([[place[a], place[b]] for a, b in corridors], colors=FAINT, linewidths=0.6)
    )
    segments, shades = [], []
    for (a, b), edges in corridors.items():
        built = [edge for edge in edges if chance[edge.element] > 0]
        along = place[b] - place[a]
        across = 0.022 * span * np.array([-along[1], along[0]]) / (np.hypot(*along) or 1)
        for position, edge in enumerate(built):  # lines that share a corridor lie side by side
            shift = across * (position - (len(built) - 1) / 2)
            segments.append([place[a] + shift, place[b] + shift])
            shades.append(to_rgba(colours[edge.line], 0.2 + 0.8 * chance[edge.element]))
    axes.add_collection(LineCollection(segments, colors=shades, linewidths=3))
    fills = [str(1 - 0.85 * chance[station.element]) for station in network.stations.values()]
    few = len(place) <= MAX_LABELLED
    axes.scatter(
        points[:, 0], points[:, 1], 34 if few else 8, fills, edgecolors=MUTED, linewidths=0.6, zorder=3
    )
    for name, point in place.items() if few else ():
        axes.annotate(
            shorten(name, 12), tuple(point), (4, 5), textcoords="offset points", size=7.5, color=INK
        )
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def plot_network(result: Result) -> Chart:
    if result.solution is None:
        raise NothingToPlot("it has no plan")
    problem, tree = result.problem, result.problem.tree
    network = _network(problem)
    stages = np.unique(np.linspace(1, len(tree.periods), MAX_PANELS).round().astype(int))
    columns = 2 if len(stages) == 4 else min(len(stages), 3)
    rows = -(-len(stages) // columns)
    drawing, grid = chart(2.9 * rows + 0.6, rows, columns, left=0.15)
    drawing.subplots_adjust(wspace=0.08, hspace=0.15)
    lines = list(dict.fromkeys(edge.line for edge in network.edges))
    colours = {line: COLOURS[k % len(COLOURS)] for k, line in enumerate(lines)}
    present = (result.solution.levels > 1e-6) | [element.existing > 0 for element in problem.elements]
    for axes, stage in zip(grid, stages, strict=False):
        chances = np.minimum((tree.weight * (tree.stage == stage)) @ present, 1)
        _draw(
            axes,
            network,
            {None: 1.0, **{e.name: p for e, p in zip(problem.elements, chances, strict=True)}},
            colours,
        )
        axes.set_title(f"Stage {stage}")
    for axes in grid[len(stages) :]:
        axes.remove()
    if named := [line for line in lines if line][: len(COLOURS)]:
        handles = [Line2D([], [], color=colours[line], linewidth=3) for line in named]
        legend(
            grid[0],
            handles,
            named,
            loc="lower left",
            bbox_to_anchor=(0, 0),
            bbox_transform=drawing.transFigure,
            ncols=7,
        )
    return drawing

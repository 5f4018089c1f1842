"""Plots of what a plan builds: the tree, and capacity over time."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from matheur.analysis.timeline import Timeline
from matheur.model.fields import Floats
from matheur.model.tree import Tree
from matheur.report.canvas import BLUE, FAINT, INK, MUTED, WIDTH, Chart, NothingToPlot, chart
from matheur.report.words import figure, percent, shorten
from matheur.result import Result

MAX_LABELLED = 27  # nodes of one stage
MAX_ELEMENTS = 14
MAX_PERIODS = 200  # that are drawn for one stage
_LETTERS_PER_INCH = 15


def _heights(tree: Tree) -> Floats:
    """Leaves lie one apart, and each other node midway between its first and last leaf."""
    low, high = np.full(len(tree.nodes), np.inf), np.full(len(tree.nodes), -np.inf)
    for height, leaf in enumerate(np.flatnonzero(tree.stage == len(tree.periods))):
        path = list(tree.paths[leaf])
        low[path], high[path] = np.minimum(low[path], height), height
    return (low + high) / 2


def plot_tree(result: Result) -> Chart:
    tree = result.problem.tree
    if result.solution is None or len(tree.nodes) == 1:
        raise NothingToPlot("it has no plan, or a tree of one node")
    started: list[list[str]] = [[] for _ in tree.nodes]
    for build in result.builds.itertuples():
        started[tree.index[build.node]].append(f"{build.element} +{figure(build.increase, 4)}")
    x, y, stages = tree.stage.astype(float), _heights(tree), len(tree.periods)
    leaves = y.max() + 1
    inches = 0.36 * min(leaves, MAX_LABELLED) + 0.3
    drawing, (axes,) = chart(inches + 0.9, left=0.15, right=0.1)
    branches = [
        [*([(x[node], y[parent])] if parent >= 0 else []), (x[node], y[node]), (x[node] + 1, y[node])]
        for node, parent in enumerate(tree.parent)
    ]
    axes.add_collection(LineCollection(branches, colors=FAINT, linewidths=0.4 + 3 * tree.weight))
    builds_here = np.array([bool(here) for here in started])
    size = np.clip(36 * 14 / np.bincount(tree.stage)[tree.stage], 2, 36)
    for chosen, colour in ((~builds_here, "white"), (builds_here, BLUE)):
        edge = BLUE if colour == BLUE else MUTED
        axes.scatter(x[chosen], y[chosen], size[chosen], colour, edgecolors=edge, linewidths=0.5, zorder=3)

    letters = int(_LETTERS_PER_INCH * (WIDTH - 0.3) / stages) - 2
    for stage in range(1, stages + 1):
        nodes = np.flatnonzero(tree.stage == stage)
        if letters < 8 or np.diff(y[nodes]).min(initial=leaves) * inches / leaves < 0.3:
            continue  # labels would collide
        for node in nodes:
            name = f"{shorten(tree.names[node], max(letters - 8, 4))} ({percent(tree.weight[node])})"
            what = shorten(", ".join(started[node]), letters)
            for text, offset, colour in ((name, 3.5, MUTED), (what, -9.5, BLUE)):
                place = (x[node], y[node])
                axes.annotate(text, place, (6, offset), textcoords="offset points", color=colour, size=8)
    shown = np.arange(1, stages + 1, 1 + stages // 9)
    axes.set_xticks(
        shown + 0.5, [f"stage {s}\nfrom period {tree.periods_of(s).start}" for s in shown.tolist()]
    )
    axes.set(xlim=(0.95, stages + 1), ylim=(1.02 * leaves - 0.4, -0.6 - 0.02 * leaves), yticks=[])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return drawing


def _in_service(result: Result, levels: Floats) -> tuple[list[int], Floats, Floats, Floats]:
    """Periods, and period x element: the least, expected and largest capacity that operation may use."""
    tree, timeline = result.problem.tree, Timeline(result.problem, levels)
    periods: list[int] = []
    parts = []
    for stage in range(1, len(tree.periods) + 1):
        nodes = np.flatnonzero(tree.stage == stage).tolist()
        span = tree.operational_periods(stage)
        step = 1 + len(span) // MAX_PERIODS
        capacity = (
            np.array([timeline.in_service(node)[::step] for node in nodes]) * timeline.capacity_per_level
        )
        periods += span[::step]
        parts.append(
            [capacity.min(axis=0), np.tensordot(tree.weight[nodes], capacity, 1), capacity.max(axis=0)]
        )
    least, expected, largest = np.concatenate(parts, axis=1)
    return periods, least, expected, largest


def plot_capacity(result: Result) -> Chart:
    problem = result.problem
    if result.solution is None or not problem.elements:
        raise NothingToPlot("it has no plan, or no elements")
    periods, least, expected, largest = _in_service(result, result.solution.levels)
    top = largest.max(axis=0)
    used = np.flatnonzero(top > 1e-9)
    if not len(used):
        raise NothingToPlot("no capacity is ever in service")
    # What the plan builds comes before what merely exists.
    built = (
        problem.tree.weight
        @ result.solution.levels[:, used]
        / [problem.elements[k].max_level or 1 for k in used]
    )
    shown = np.sort(used[np.argsort(-built, kind="stable")[:MAX_ELEMENTS]])
    drawing, (axes,) = chart(0.42 * len(shown) + 1.0, left=1.9, right=2.1)
    edges = np.array([*periods, sum(problem.tree.periods) + 1]) - 0.5
    for row, column in enumerate(shown):
        low, mean, high = (
            row - 0.8 * np.append(a[:, column], a[-1, column]) / top[column]
            for a in (least, expected, largest)
        )
        axes.fill_between(edges, row, low, step="post", color=BLUE, alpha=0.45, linewidth=0)
        axes.fill_between(edges, low, high, step="post", color=BLUE, alpha=0.14, linewidth=0)
        axes.step(edges, mean, where="post", color=BLUE, linewidth=1.3)
        final = [figure(round(a[-1, column], 9), 4) for a in (expected, least, largest)]
        note = final[0] if final[1] == final[2] else f"{final[0]}  ({final[1]} to {final[2]})"
        for text, side, align in (
            (shorten(problem.elements[column].name, 24), -0.012, "right"),
            (note, 1.012, "left"),
        ):
            axes.text(
                side, row - 0.3, text, transform=axes.get_yaxis_transform(), ha=align, va="center", color=INK
            )
    axes.hlines(range(len(shown)), edges[0], edges[-1], FAINT, linewidth=0.6)
    axes.text(1.012, 1, "at the horizon", transform=axes.transAxes, color=MUTED)
    if len(used) > len(shown):
        axes.set_title(f"{len(shown)} of {len(used)} elements in service", color=MUTED)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(len(shown) - 1, -1), yticks=[], xlabel="period")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.spines["left"].set_visible(False)
    return drawing

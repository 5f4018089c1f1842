"""Plots of what a plan builds: the tree, and capacity over time."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from matheur.model.fields import Floats
from matheur.model.tree import Tree
from matheur.presentation.decisions import Decisions
from matheur.presentation.free import free_elements
from matheur.presentation.labels import element_units, stage_name, stage_years, start_name
from matheur.presentation.layout import amount
from matheur.report.canvas import WIDTH, Chart, NothingToPlot, chart
from matheur.report.colours import BLUE, FAINT, INK, MUTED
from matheur.report.words import figure, percent, shorten
from matheur.result import Result
from matheur.verification.timeline import Timeline

MAX_STAGES = 6  # of the tree that are drawn
MAX_NODES = 100  # in a stage that is drawn
MAX_ELEMENTS = 14
MAX_PERIODS = 200  # that are drawn for one stage
_LETTERS_PER_INCH = 15


def _heights(tree: Tree, stages: int) -> Floats:
    """The nodes of the last stage drawn lie one apart, and each earlier one midway between its own."""
    low, high = np.full((2, np.count_nonzero(tree.stage <= stages)), [[np.inf], [-np.inf]])
    for height, leaf in enumerate(np.flatnonzero(tree.stage == stages)):
        path = list(tree.paths[leaf])
        low[path], high[path] = np.minimum(low[path], height), height
    return (low + high) / 2


def _wrapped(items: list[str], letters: int, most: int) -> str:
    """As many items as fit into so many lines, and the count of the rest."""
    rows: list[list[str]] = []
    for item in items:
        if rows and len(", ".join([*rows[-1], item])) <= letters:
            rows[-1].append(item)
        else:
            rows.append([item])
    lines = [shorten(", ".join(row), letters) for row in rows[:most]]
    if len(rows) > most:
        kept = rows[most - 1][:-1] or rows[most - 1]
        rest = f" and {sum(map(len, rows[most - 1 :])) - len(kept)} more"
        lines[-1] = shorten(", ".join(kept), letters - len(rest)) + rest
    return "\n".join(lines)


def plot_tree(result: Result) -> Chart:
    tree = result.problem.tree
    if result.solution is None or len(tree.nodes) == 1 or not result.problem.elements:
        raise NothingToPlot("it has no plan, no elements, or a tree of one node")
    counts = np.bincount(tree.stage)[1:]
    stages = int(np.clip(np.count_nonzero(counts <= MAX_NODES), 2, MAX_STAGES))
    y, leaves = _heights(tree, stages), counts[stages - 1]
    x = tree.stage[: len(y)].astype(float)
    decisions = Decisions(result.problem, result.solution.levels)
    started = [
        [
            f"{group.name} +{amount(added, group.unit)}"
            for group in decisions.groups
            if (added := group.total(own).item())
        ]
        for own in decisions.added[: len(y)]
    ]

    inches = min(0.6 * leaves + 0.5, 10.5)
    drawing, (axes,) = chart(inches + 0.9, left=0.15, right=0.1)
    branches = [
        [*([(x[node], y[parent])] if parent >= 0 else []), (x[node], y[node]), (x[node] + 1, y[node])]
        for node, parent in enumerate(tree.parent[: len(y)])
    ]
    axes.add_collection(LineCollection(branches, colors=FAINT, linewidths=0.5 + 2 * tree.weight[: len(y)]))
    building = np.array([bool(here) for here in started])
    size = np.clip(900 / counts[tree.stage[: len(y)] - 1], 2, 36)
    for chosen, fill, edge in ((~building, "white", MUTED), (building, BLUE, BLUE)):
        axes.scatter(x[chosen], y[chosen], size[chosen], fill, edgecolors=edge, linewidths=0.5, zorder=3)

    pitch = min(0.6, (inches - 0.5) / leaves)  # inches from one leaf to the next
    letters = int(_LETTERS_PER_INCH * (WIDTH - 0.3) / stages) - 2
    for stage in range(1, stages + 1):
        nodes = np.flatnonzero(tree.stage == stage)
        room = pitch * np.diff(y[nodes], append=leaves + 0.4 / pitch).min()
        lines = min(int((room - 0.18) / 0.135), 5)
        for node in nodes if lines > 0 else ():
            name = f"{shorten(tree.names[node], letters - 8)} ({percent(tree.weight[node])})"
            what = _wrapped(started[node], letters, lines)
            for text, offset, side, colour in ((name, 2, "bottom", MUTED), (what, -3, "top", BLUE)):
                place = (x[node], y[node])
                axes.annotate(
                    text, place, (6, offset), textcoords="offset points", va=side, color=colour, size=8
                )
    if stages < len(counts):
        axes.set_title(
            f"The first {stages} of {len(counts)} stages, with {len(y):,} of {len(tree.nodes):,} nodes"
        )
    shown = range(1, stages + 1)
    problem = result.problem
    starts = ["" if stage_years(problem) else f"\nfrom {start_name(problem, s)}" for s in shown]
    axes.set_xticks([s + 0.5 for s in shown], [stage_name(problem, s) + starts[s - 1] for s in shown])
    axes.set(xlim=(0.95, stages + 1), ylim=((inches - 0.2) / pitch, -0.2 / pitch), yticks=[])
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
    used = np.flatnonzero((top > 1e-9) & ~free_elements(problem))
    if not len(used):
        raise NothingToPlot("no capacity is ever in service")
    # What the plan builds comes before what merely exists.
    built = (
        problem.tree.weight
        @ result.solution.levels[:, used]
        / [problem.elements[k].max_level or 1 for k in used]
    )
    shown = np.sort(used[np.argsort(-built, kind="stable")[:MAX_ELEMENTS]])
    drawing, (axes,) = chart(0.42 * len(shown) + 1.0, left=1.9, right=2.4)
    edges, units = np.array([*periods, sum(problem.tree.periods) + 1]) - 0.5, element_units(problem)
    if years := stage_years(problem):
        edges = np.interp(edges, np.cumsum([0.5, *problem.tree.periods]), years)
    for row, column in enumerate(shown):
        low, mean, high = (
            row - 0.8 * np.append(a[:, column], a[-1, column]) / top[column]
            for a in (least, expected, largest)
        )
        axes.fill_between(edges, row, low, step="post", color=BLUE, alpha=0.45, linewidth=0)
        axes.fill_between(edges, low, high, step="post", color=BLUE, alpha=0.14, linewidth=0)
        axes.step(edges, mean, where="post", color=BLUE, linewidth=1.3)
        final = [figure(round(a[-1, column], 9), 4) for a in (expected, least, largest)]
        note = f"{final[0]} {shorten(units[column], 8)}".rstrip()
        note += "" if final[1] == final[2] else f"  ({final[1]} to {final[2]})"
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
    axes.set(
        xlim=(edges[0], edges[-1]), ylim=(len(shown) - 1, -1), yticks=[], xlabel="year" if years else "period"
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.spines["left"].set_visible(False)
    return drawing

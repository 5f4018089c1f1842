"""Plots of how a plan was found: clusters and convergence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from matheur.report.canvas import (
    Chart,
    NothingToPlot,
    Panel,
    amounts,
    chart,
    legend,
    shares,
    side_by_side,
    style,
    value_scale,
)
from matheur.report.colours import BLUE, COLOURS, FAINT, ORANGE
from matheur.report.outcome_plots import value_label
from matheur.report.words import percent, shorten
from matheur.result import Result

MAX_POINTS = 1000
LEAST_GAP = 1e-5  # where a gap of 0 is drawn on a logarithmic axis


def cluster_panels(result: Result) -> list[Panel]:
    problem, labels, outcomes = result.problem, result.cluster_labels, result.outcomes
    counts = {name: len(np.unique(members)) for name, members in labels.items() if len(members) > 1}
    if outcomes is None or not counts:
        raise NothingToPlot("its method formed no clusters, or it has no plan")
    name = max(counts, key=lambda name: (counts[name] < len(labels[name]), counts[name]))
    every = 1 + len(labels[name]) // MAX_POINTS

    def by_node(axes: Axes) -> None:
        scenarios = [len(labels[node]) for node in counts]
        for heights, colour in ((scenarios, FAINT), (list(counts.values()), BLUE)):
            axes.stairs(heights, np.arange(len(counts) + 1) + 0.5, fill=True, color=colour)
        legend(axes, axes.patches, ["scenarios", "clusters"], loc="upper left", ncols=2, borderaxespad=0)
        axes.set(xlabel="nodes, stage by stage", ylim=(0, 1.2 * max(scenarios)))
        _whole_ticks(axes.xaxis, axes.yaxis)

    def by_cost(axes: Axes) -> None:
        spread = outcomes.over_scenarios(problem, problem.objective, problem.tree.index[name])
        cluster = np.unique(labels[name], return_inverse=True)[1]
        rank = np.argsort(np.argsort(np.bincount(cluster, spread.values) / np.bincount(cluster))) + 1
        axes.plot(spread.values[::every], rank[cluster][::every], "o", color=BLUE, alpha=0.5, ms=4, mew=0)
        scale = value_scale(axes, spread.values)
        axes.set(xlabel=f"operational {value_label(problem, problem.objective)}{scale}", ylabel="cluster")
        _whole_ticks(axes.yaxis)

    title = f"Scenarios of node {shorten(name, 24)!r}" + (f", one in {every}" if every > 1 else "")
    return [Panel("Clusters at each node", by_node), Panel(title, by_cost)]


def _whole_ticks(*axes: Axis) -> None:
    for axis in axes:
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def plot_clusters(result: Result) -> Chart:
    return side_by_side(cluster_panels(result))


def _steps(axes: Axes, seconds: Sequence[float], values: Sequence[float | None], colour: str) -> Line2D:
    known = np.array(values, dtype=float)
    marked = np.flatnonzero(np.diff(known, prepend=np.nan) != 0)[-200:].tolist()
    return axes.step(seconds, known, ".-", where="post", color=colour, markevery=marked)[0]


def _draw_gap(axes: Axes, seconds: Sequence[float], gaps: Sequence[float | None], colour: str) -> Line2D:
    floored = [gap if gap is None else max(gap, LEAST_GAP) for gap in gaps]
    return _steps(axes, seconds, floored, colour)


def _frame_gaps(axes: Axes, gaps: Sequence[float | None], goal: float) -> None:
    """Make the axes those of proved gaps against time, with a line at the gap that was asked for."""
    known = np.clip([goal, *(gap for gap in gaps if gap is not None)], LEAST_GAP, 1e3)
    axes.set(yscale="log", ylim=(min(known.min() / 2, known.max() / 20), 2 * known.max()))
    axes.axhline(max(goal, LEAST_GAP), color=FAINT, linestyle="--", zorder=0)
    axes.set(xlabel="seconds", ylabel="proved gap")
    shares(axes.yaxis)
    axes.yaxis.set_major_formatter(lambda gap, _: ("≤" if gap < 1.01 * LEAST_GAP else "") + percent(gap))


def convergence_panels(result: Result) -> list[Panel]:
    seconds = [*(row.seconds for row in result.iterations), result.seconds]
    objectives, bounds, gaps = (
        [getattr(row, key) for row in (*result.iterations, result)] for key in ("objective", "bound", "gap")
    )
    known = np.array([value for value in objectives + bounds if value is not None])
    if not result.iterations or not len(known):
        raise NothingToPlot("it has no history of plans or bounds")
    end = 1.04 * max(*seconds, 1e-3)

    def values(axes: Axes) -> None:
        lines = [_steps(axes, seconds, objectives, BLUE), _steps(axes, seconds, bounds, ORANGE)]
        legend(axes, lines, ["best plan", "proved bound"], loc="upper left", ncols=2, borderaxespad=0)
        # Early values may be far off, and would flatten the rest.
        last = [value for value in (result.objective, result.bound) if value is not None] or known
        reach = max(0.3 * np.abs(last).max(), np.ptp(last))
        low, high = max(known.min(), min(last) - reach), min(known.max(), max(last) + reach)
        margin = max(0.06 * (high - low), 1e-3 * abs(high), 1e-9)
        axes.set(xlabel="seconds", xlim=(0, end), ylim=(low - margin, high + 3 * margin))
        amounts(axes.yaxis)

    def gap(axes: Axes) -> None:
        _draw_gap(axes, seconds, gaps, BLUE)
        _frame_gaps(axes, gaps, result.settings.get("gap", 0))
        axes.set_xlim(0, end)

    return [Panel("The best plan and the bound", values), Panel("The proved gap", gap)]


def plot_convergence(result: Result) -> Chart:
    return side_by_side(convergence_panels(result))


def draw_gaps(
    axes: Axes, table: pd.DataFrame, history: pd.DataFrame, goal: float
) -> tuple[list[Line2D], list[str]]:
    """Draw each method's proved gap against time, and give the lines with their names."""
    lines, names, all_gaps = [], [], []
    for position, (label, end) in enumerate(table.iterrows()):
        steps = history[history["method"] == label]
        seconds = np.maximum([*steps["seconds"], end["seconds"]], 1e-2)
        gaps = [None if np.isnan(gap) else gap for gap in (*steps["gap"], end["gap"])]
        lines.append(_draw_gap(axes, list(seconds), gaps, COLOURS[position % len(COLOURS)]))
        names.append(str(label) if end["status"] == "solved" else f"{label} ({end['status']})")
        all_gaps += gaps
    _frame_gaps(axes, all_gaps, goal)
    times = np.array([*history["seconds"], *table["seconds"].dropna()] or [1.0], dtype=float).clip(1e-2)
    axes.set(xscale="log", xlim=(min(times.min(), times.max() / 10) / 1.5, 1.5 * times.max()))
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    return lines, names


def plot_gaps(table: pd.DataFrame, history: pd.DataFrame, goal: float) -> Chart:
    """A comparison: each method's proved gap against time."""
    with style():
        drawing, (axes,) = chart(4.0, right=2.3)
        legend(axes, *draw_gaps(axes, table, history, goal), loc="upper left", bbox_to_anchor=(1, 1))
    return drawing

"""Plots of what a plan costs, and of how its outcomes spread."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.risk import CVaR, RiskProfile, over_paths
from matheur.presentation.labels import is_discounted, stage_name, stage_years, with_unit
from matheur.report.canvas import (
    Chart,
    NothingToPlot,
    Panel,
    amounts,
    chart,
    legend,
    shares,
    side_by_side,
    value_scale,
)
from matheur.report.colours import BLUE, COLOURS, MUTED, ORANGE, RED
from matheur.report.words import shorten
from matheur.result import Result
from matheur.verification.outcomes import PARTS, Distribution, Outcomes

MAX_PANELS = 6
MAX_CURVES = 12  # in one panel


def _outcomes(result: Result) -> Outcomes:
    if not result._is_valued():
        raise NothingToPlot("it has no plan")
    return result._outcomes()


def value_label(problem: Problem, function: str) -> str:
    """For an axis of values as the objective and the limits see them."""
    return shorten(with_unit(problem, function), 40) + (
        ", discounted" if is_discounted(problem, function) else ""
    )


def expected_parts(result: Result) -> Floats:
    """Stage x `PARTS`: the expected value of the objective's function."""
    tree = result.problem.tree
    parts = np.zeros((len(tree.periods), len(PARTS)))
    np.add.at(parts, tree.stage - 1, tree.weight[:, None] * _outcomes(result).by_node[:, 0])
    return parts


def plot_costs(result: Result) -> Chart:
    parts = expected_parts(result)
    if not len(used := np.flatnonzero(parts.any(axis=0))):
        raise NothingToPlot("every part of its objective is zero")
    dated = bool(stage_years(result.problem))
    drawing, (axes,) = chart(1.0 + 0.4 * min(len(parts), 10), left=1.4 if dated else 0.8, right=1.5)
    stages, bars = np.arange(1, len(parts) + 1), []
    for part in used:
        before = parts[:, :part]  # gains and losses stack away from zero, each on its own side
        base = (before * (np.sign(before) == np.sign(parts[:, [part]]))).sum(axis=1)
        bars.append(axes.barh(stages, parts[:, part], 0.65, base, color=COLOURS[part]))
    legend(axes, bars, [PARTS[part] for part in used], loc="upper left", bbox_to_anchor=(1, 1))
    label = f"expected {value_label(result.problem, result.problem.objective)}"
    axes.set(xlabel=label, ylabel="stage", ylim=(len(parts) + 0.6, 0.4))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if dated:
        named = stages[:: 1 + len(stages) // 15].tolist()
        axes.set_yticks(named, [stage_name(result.problem, stage) for stage in named])
    amounts(axes.xaxis)
    return drawing


def _panels(
    problem: Problem, seen: Outcomes
) -> Iterator[tuple[str, str, list[Distribution], RiskProfile | None]]:
    """Title, function, distributions and profile: each profile's, then the objective's."""
    for profile in problem.risk:
        if over_paths(profile):
            spreads = [seen.over_paths(problem, profile.function, profile.stage or 0)]
        else:
            spreads = [seen.over_scenarios(problem, profile.function, n) for n in problem.nodes_of(profile)]
        yield profile.label, profile.function, spreads, profile
    tree, function, last = problem.tree, problem.objective, len(problem.tree.periods)
    if len((paths := seen.over_paths(problem, function, last)).values) > 1:
        yield "Whole horizon, over the paths of the tree", function, [paths], None
    leaves = np.flatnonzero(tree.stage == last).tolist()
    if not problem.risk and len(problem.scenarios_at(leaves[0])) > 1:
        spreads = [seen.over_scenarios(problem, function, leaf) for leaf in leaves]
        values = np.concatenate([spread.values for spread in spreads])
        chances = np.concatenate(
            [w * s.probabilities for w, s in zip(tree.weight[leaves], spreads, strict=True)]
        )
        pooled = Distribution(values, chances, np.abs(values))
        yield f"Operation in {stage_name(problem, last)}, over all its scenarios", function, [pooled], None


def _draw(axes: Axes, spreads: list[Distribution], sign: int) -> None:
    """The probability of an outcome that is at least as bad as each value."""
    ranked = sorted(spreads, key=lambda spread: (sign * spread.values).max())
    picks = np.unique(np.linspace(len(ranked) - 1, 0, MAX_CURVES).round().astype(int))
    for spread in (ranked[k] for k in picks):
        order = np.argsort(-sign * spread.values)
        values, tail = spread.values[order], np.cumsum(spread.probabilities[order])
        alpha = 1 if len(picks) == 1 else 0.55
        axes.step([values[0], *values], [0, *tail], where="post", color=BLUE, alpha=alpha, linewidth=1.4)
    if len(picks) < len(spreads):
        note = f"{len(picks)} of {len(spreads)} nodes"
        axes.text(0.02, 0.03, note, transform=axes.transAxes, size=8)


def _mark(axes: Axes, value: float, name: str, colour: str) -> None:
    axes.axvline(value, color=colour, linestyle="--", linewidth=1.2, zorder=1)
    beside = axes.get_xaxis_transform() + ScaledTranslation(-0.04, 0, axes.figure.dpi_scale_trans)  # inches
    axes.text(value, 0.98, name, transform=beside, rotation=90, ha="right", va="top", size=8)


def _draw_risk(
    problem: Problem, function: str, spreads: list[Distribution], profile: RiskProfile | None, axes: Axes
) -> None:
    sign = problem.sign(function)
    _draw(axes, spreads, sign)
    scale = value_scale(axes, np.concatenate([spread.values for spread in spreads]))
    if profile is None:
        _mark(axes, float(spreads[0].probabilities @ spreads[0].values), "mean", MUTED)
    elif not isinstance(profile, CVaR):
        _mark(axes, profile.threshold, "threshold", ORANGE)
        span = np.ptp(axes.get_xlim())
        if span / 20 < profile.max_surplus < 2 * span:  # a far limit would flatten the curve
            _mark(axes, profile.threshold + sign * profile.max_surplus, "worst allowed", RED)
    elif profile.limit is not None:
        _mark(axes, profile.limit, "limit on the CVaR", RED)
    chance = f"probability of {'more' if sign > 0 else 'less'}"
    axes.set(xlabel=value_label(problem, function) + scale, ylabel=chance, ylim=(0, 1.03))
    shares(axes.yaxis)


def risk_panels(result: Result) -> list[Panel]:
    if not (found := list(islice(_panels(result.problem, _outcomes(result)), MAX_PANELS))):
        raise NothingToPlot("it has one outcome only")
    return [Panel(own[0], partial(_draw_risk, result.problem, *own[1:])) for own in found]


def plot_risk(result: Result) -> Chart:
    return side_by_side(risk_panels(result))

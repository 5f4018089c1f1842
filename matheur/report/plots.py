"""A result's plots, by name."""

from collections.abc import Callable
from typing import Literal

from matheur.errors import InputError
from matheur.model.fields import choice
from matheur.report.canvas import Chart, NothingToPlot, style
from matheur.report.network_plot import plot_network
from matheur.report.outcome_plots import plot_costs, plot_risk
from matheur.report.plan_plots import plot_capacity, plot_tree
from matheur.report.search_plots import plot_clusters, plot_convergence
from matheur.result import Result

Kind = Literal["tree", "network", "capacity", "costs", "risk", "clusters", "convergence"]

PLOTS: dict[Kind, Callable[[Result], Chart]] = {
    "tree": plot_tree,
    "network": plot_network,
    "capacity": plot_capacity,
    "costs": plot_costs,
    "risk": plot_risk,
    "clusters": plot_clusters,
    "convergence": plot_convergence,
}


def plot(result: Result, kind: Kind) -> Chart:
    """One of the report's plots, as a Matplotlib figure."""
    choice(kind, "the kind of plot", list(PLOTS))
    try:
        with style():
            return PLOTS[kind](result)
    except NothingToPlot as lack:
        raise InputError(f"this result has no {kind} plot: {lack}") from None

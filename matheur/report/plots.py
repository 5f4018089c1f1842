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
    """Draw one view of a result, to adapt or to save. No window opens, and pyplot's state is left alone.

    Parameters
    ----------
    result : Result
        What `solve` or `read_result` gave.
    kind : {"tree", "network", "capacity", "costs", "risk", "clusters", "convergence"}
        What is built at each node; the same on a map, by stage; capacity in service over time; the
        objective's parts by stage; the distribution of outcomes; the scenarios' clusters; or the plan's
        value and the bound against time.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and `savefig` writes it.

    Raises
    ------
    InputError
        If the result has nothing of that kind to show. The message says what it lacks.

    Notes
    -----
    "tree" draws up to 6 stages, and from the third on leaves out one with over 100 nodes. "capacity" draws up
    to 14 elements, and "risk" up to 6 profiles, or without any the objective.

    Examples
    --------
    >>> import matheur as mh
    >>> result = mh.solve(mh.example("supply", size="small"), mh.Full(n_jobs=1))
    >>> figure = mh.plot(result, "costs")
    >>> figure.axes[0].get_ylabel()
    'stage'
    >>> figure.savefig("costs.pdf")
    """
    choice(kind, "the kind of plot", list(PLOTS))
    try:
        with style():
            return PLOTS[kind](result)
    except NothingToPlot as lack:
        raise InputError(f"this result has no {kind} plot: {lack}") from None

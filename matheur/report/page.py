"""The report: one HTML file that needs no network and runs no script."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from matheur.analysis import Analysis
from matheur.errors import InputError
from matheur.formats.text import FilePath, write_text
from matheur.presentation.answers import variable_table
from matheur.presentation.decisions import Decisions
from matheur.presentation.labels import stage_name, stage_years, unit_of
from matheur.presentation.layout import amount, figure, percent
from matheur.presentation.summary import units_note
from matheur.report.analysis_view import analysis_views
from matheur.report.cost_view import CostView
from matheur.report.plan_view import PlanView
from matheur.report.system_view import system_tables, topics
from matheur.report.tables import table
from matheur.report.words import verdict
from matheur.result import FIXED, UNPROVED, Result
from matheur.verification.doubts import solution_doubts
from matheur.version import __version__

REPORT = "report.html"


def write_report(
    result: Result, path: FilePath, *, analyses: Sequence[Analysis] = (), prices: bool | None = None
) -> None:
    """Write a result as one HTML page, which needs no network and runs no script.

    The page gives the decision, then how sure it is, and then why: cost, risk, later builds and the system.
    Units, years, technologies, places and a map come from the problem's `metadata`.

    Parameters
    ----------
    result : Result
        What `solve` or `read_result` gave. If it has no plan, the page says why.
    path : str or path-like
        The file to write. One that exists is replaced.
    analyses : sequence of Analysis, optional
        Answers to questions about this result, such as `ranges` gives. Each gets a chart.
    prices : bool, optional
        Whether to solve for an energy system's prices, and show them. By default a PyPSA network has them
        where that takes seconds, or `to_pypsa` has found them.

    Examples
    --------
    >>> from pathlib import Path
    >>> import matheur as mh
    >>> result = mh.solve(mh.example("supply", size="small"), mh.Full(n_jobs=1))
    >>> mh.write_report(result, "report.html")
    >>> "Build now" in Path("report.html").read_text("utf-8")
    True
    """
    tables = None if prices is None else system_tables(result, prices)
    write_text(path, render(result, energy=tables, analyses=analyses))


def render(
    result: Result,
    in_time: Callable[[], bool] = lambda: True,
    energy: Mapping[str, pd.DataFrame] | None = None,
    analyses: Sequence[Analysis] = (),
) -> str:
    """The page. Plots are drawn only as long as `in_time` holds. `energy` saves making those tables."""
    problem, tables = result.problem, result.tables()
    views: dict[str, Any] = {"answers": analysis_views(result, analyses)}
    decisions = None
    if result.solution is not None:
        decisions = Decisions(problem, result.solution.levels)
        views["plan"] = PlanView(decisions)
        views["variables"] = table(variable_table(problem, tables["variables"]))
        views["doubts"] = solution_doubts(problem, result.solution)
        if result.settings.get(UNPROVED):
            views["doubts"].append("the operation is verified, but not proved to be the best for this plan")
        if result.outcomes is not None:
            views["cost"] = CostView(decisions, result._totals(), tables)
    if not energy and in_time():
        with suppress(InputError):  # the problem was edited, and is no longer what its metadata describes
            energy = system_tables(result, None if "pypsa" in problem.metadata else False)
    views["system"] = [
        (t.heading, t.note, table(t.table)) for t in topics(problem, energy or {}) if len(t.table)
    ]
    notes = problem.metadata.understood()
    page = _template().render(
        **views,
        **_plots(result, decisions, in_time),
        result=result,
        problem=problem,
        unit=unit_of(problem, problem.objective),
        units_note=units_note(problem),
        horizon=stage_years(problem) and stage_name(problem, 1, len(problem.tree.periods)),
        verdict=verdict(result),
        fixed=result.settings.get(FIXED),
        understood={heading: table(pd.DataFrame(rows, dtype=object)) for heading, rows in notes.items()},
        scenarios=sum(len(problem.scenarios_at(node)) for node in range(len(problem.tree.nodes))),
        version=__version__,
    )
    return page.encode(errors="replace").decode()  # half a surrogate pair cannot be written


def _plots(result: Result, decisions: Decisions | None, in_time: Callable[[], bool]) -> dict[str, Any]:
    """The titles and pictures of each kind of plot, and the map."""
    if not in_time():
        return {"plots": {}, "hurried": True}
    from matheur.report.canvas import NothingToPlot
    from matheur.report.network_plot import Map
    from matheur.report.outcome_plots import risk_panels
    from matheur.report.search_plots import cluster_panels, convergence_panels

    panels, drawn = {}, None
    with suppress(NothingToPlot):
        if decisions is not None:
            drawn = Map(decisions)
            panels["network"] = drawn.panels()
    for kind, make in (
        ("risk", risk_panels),
        ("convergence", convergence_panels),
        ("clusters", cluster_panels),
    ):
        with suppress(NothingToPlot):
            panels[kind] = make(result)
    plots = {kind: [(p.title, p.svg()) for p in own if in_time()] for kind, own in panels.items()}
    hurried = any(len(plots[kind]) < len(own) for kind, own in panels.items())
    return {"plots": plots, "map": drawn, "hurried": hurried}


@cache
def _template() -> jinja2.Template:
    folder = files("matheur.report") / "templates"
    loader = jinja2.FunctionLoader(lambda name: (folder / name).read_text("utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(
        figure=figure, percent=percent, amount=amount, share=lambda share: f"{100 * share:.4g}%"
    )
    return environment.get_template("page.html")

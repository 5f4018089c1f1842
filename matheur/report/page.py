"""The report: one HTML file that needs no network and runs no script."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from matheur import __version__
from matheur.analysis.summary import sections
from matheur.formats.text import FilePath, write_text
from matheur.report.words import figure, percent, verdict
from matheur.result import Result

REPORT = "report.html"
MAX_ROWS = 200
NOISE = 1e-10  # what a solver leaves where it means zero


@dataclass(frozen=True)
class _Table:
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    left_out: int


def write_report(result: Result, path: FilePath) -> None:
    """Write a result as one self-contained HTML page."""
    write_text(path, render(result))


def render(result: Result, in_time: Callable[[], bool] = lambda: True) -> str:
    """The page. Plots are drawn only as long as `in_time` holds."""
    tables = result.tables()
    shown = sections(tables)
    if "builds" in tables:
        shown["now"] = _build_now(result, tables["builds"])
    plots = dict(_plots(result, in_time))
    page = _template().render(
        result=result,
        problem=result.problem,
        verdict=verdict(result),
        risk_terms="costs" in tables and tables["costs"]["part"].str.startswith("CVaR").any(),
        tables={name: _table(table) for name, table in shown.items()},
        plots=plots,
        hurried=not in_time(),
        scenarios=sum(len(result.problem.scenarios_at(n)) for n in range(len(result.problem.tree.nodes))),
        version=__version__,
    )
    return page.encode(errors="replace").decode()  # half a surrogate pair cannot be written


def _build_now(result: Result, builds: pd.DataFrame) -> pd.DataFrame:
    now = builds[builds["stage"] == 1]
    whole = now["element"].isin([e.name for e in result.problem.elements if e.type == "binary"])
    columns = {
        "element": now["element"],
        "units": now["increase"].where(whole),
        "capacity added": now["capacity"],
        "in service from period": now["in_service"],
    }
    return pd.DataFrame(columns).dropna(axis=1, how="all")


def _plots(result: Result, in_time: Callable[[], bool]) -> Iterator[tuple[str, str]]:
    if not in_time():
        return
    from matheur.report.canvas import NothingToPlot, style
    from matheur.report.plots import PLOTS

    for kind, draw in PLOTS.items():
        if in_time():
            with suppress(NothingToPlot), style():
                yield kind, draw(result)._repr_svg_()


def _table(table: pd.DataFrame) -> _Table:
    def cell(value: Any, column: str) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            value = 0.0 if abs(value) < NOISE else value
            return (
                "" if math.isnan(value) else percent(value) if column == "probability" else figure(value, 5)
            )
        return "" if value is None else str(value)

    columns = list(map(str, table.columns))
    rows = [list(map(cell, row, columns)) for row in table.head(MAX_ROWS).astype(object).to_numpy().tolist()]
    return _Table(columns, [kind.kind in "iuf" for kind in table.dtypes], rows, len(table) - len(rows))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(figure=figure, percent=percent)
    return environment.from_string((files("matheur.report") / "page.html").read_text("utf-8"))

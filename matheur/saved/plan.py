"""Plans as users give them: a result, its folder, a table, or a mapping."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from matheur.errors import InputError, within
from matheur.formats.strict_json import read_json
from matheur.formats.tables import Column, Schema, TableOptions, plain_name, read_tables
from matheur.formats.tables.grids import Grid
from matheur.formats.tables.headings import REMARKS, header_of
from matheur.formats.tables.sources import load_grid
from matheur.formats.text import FilePath
from matheur.model.fields import Floats, number, unknown
from matheur.model.problem import Problem
from matheur.result import Result
from matheur.saved.origin import outline, require_same_tree, saved_outline
from matheur.saved.schema import FILE_NAME, FORMAT, RESULT_FILE
from matheur.verification.timeline import variables_held

PlanSource: TypeAlias = Result | pd.DataFrame | Mapping[str, Mapping[str, float]] | FilePath

_NODE = Column("node", required=True)
_WIDE = Schema("plan", [_NODE], key=["node"], required=True)
_LONG = Schema(
    "plan",
    [
        _NODE,
        Column("element", required=True, aliases=["variable"]),
        Column("level", "number", aliases=["value"]),
    ],
    key=["node", "element"],
    required=True,
)


def read_plan(
    source: PlanSource, problem: Problem, options: TableOptions | None = None, *, today: bool = False
) -> tuple[Floats, Floats]:
    """The levels and the strategic variables, each by node, and NaN where the plan leaves them open.

    For `today` alone, a result gives only its root, and so may be of any tree.
    """
    plan, root = _Plan(problem), problem.tree.names[0]

    def take(
        levels: Mapping[str, Any], variables: Mapping[str, Any], tree: dict[str, Any], name: Any
    ) -> None:
        if today:
            first = next(iter(levels))
            plan.take({root: levels[first]}, {root: variables.get(first, {})})
        else:
            require_same_tree(tree, problem, name)
            plan.take(levels, variables)

    if isinstance(source, Result):
        decided: list[Any] = [table.to_dict("index") for table in (source.plan, source.variables)]
        take(decided[0], decided[1], outline(source.problem), "the result")
    elif isinstance(source, Mapping):
        plan.take(source)
    elif isinstance(source, str | os.PathLike) and (os.path.isdir(source) or Path(source).suffix == ".json"):
        saved = read_saved(source)
        take(saved["plan"], saved.get("variables", {}), saved_outline(saved, folder_of(source)), source)
    else:
        plan.take_table(load_grid(source, _WIDE, options or TableOptions()), options)
        if not today and not isinstance(source, pd.DataFrame) and not np.isnan(plan.values[1:]).all():
            _check_origin(Path(source), problem)
    if np.isnan(plan.values).all():
        raise InputError("the plan is empty; give the level of an element at some node")
    return plan.values[:, : len(problem.elements)], plan.values[:, len(problem.elements) :]


def folder_of(source: FilePath) -> Path:
    """The folder that holds a plan."""
    return Path(source) if os.path.isdir(source) else Path(source).parent


def _check_origin(table: Path, problem: Problem) -> None:
    """A table that is part of a result is of that result's tree."""
    try:
        saved = read_saved(table.with_name(FILE_NAME))
    except InputError:
        return
    if table.name in saved.get("files", ()):
        require_same_tree(saved_outline(saved, table.parent), problem, table)


def read_saved(folder: FilePath) -> Any:
    """The content of a `result.json` that holds a plan, from that file or its folder."""
    is_file = os.path.isfile(folder) or (Path(folder).suffix == ".json" and not os.path.isdir(folder))
    saved = read_json(folder if is_file else Path(folder, FILE_NAME), RESULT_FILE, FORMAT)
    if not saved["plan"]:
        raise InputError(f"{folder}: that result is {saved['status']!r}; name one that has a plan")
    return saved


class _Names:
    """Finds a name as it is written, or else as a table may have changed it."""

    def __init__(self, kind: str, names: list[str]) -> None:
        self.kind = kind
        self.exact = {name: position for position, name in reversed(list(enumerate(names)))}
        self.plain: dict[str, list[int]] = {}
        for name, position in self.exact.items():
            self.plain.setdefault(plain_name(name), []).append(position)

    def __getitem__(self, name: Any) -> int:
        if name in self.exact:
            return self.exact[name]
        # A quote before a name keeps a spreadsheet from running it.
        if len(alike := self.plain.get(plain_name(str(name).removeprefix("'")), [])) != 1:
            raise InputError(unknown(self.kind, name, self.exact))
        return alike[0]


class _Plan:
    """Node x decision: the elements, and then the variables."""

    def __init__(self, problem: Problem) -> None:
        elements, variables = [element.name for element in problem.elements], list(problem.variable_names)
        self.nodes = _Names("node", list(problem.tree.names))
        self.decisions = _Names("element or variable" if variables else "element", elements + variables)
        self.variables, self.first_variable = _Names("variable", variables), len(elements)
        self.held = np.hstack(
            [np.ones((len(problem.tree.nodes), len(elements)), bool), variables_held(problem)]
        )
        self.values = np.full(self.held.shape, np.nan)

    def put(self, place: str, node: Any, name: Any, value: Any, *, variable: bool = False) -> None:
        with within(place):
            row = self.nodes[node]
            column = self.first_variable + self.variables[name] if variable else self.decisions[name]
            if pd.isna(value) is True:
                return
            if not self.held[row, column]:
                raise InputError(f"node {node!r} has no variable {name!r}; leave it empty")
            if not np.isnan(self.values[row, column]):
                raise InputError(f"{name!r} at node {node!r} is given twice; keep one")
            self.values[row, column] = number(value, f"{name!r} at node {node!r}", -1e19, 1e19)

    def take(self, levels: Mapping[Any, Any], variables: Mapping[Any, Any] | None = None) -> None:
        for given in (levels, variables or {}):
            for node, values in given.items():
                if not isinstance(values, Mapping):
                    raise InputError(
                        f"the plan at node {node!r} is {values!r}; it must map elements to levels"
                    )
                for name, value in values.items():
                    self.put("the plan", node, name, value, variable=given is variables)

    def take_table(self, grid: Grid, options: TableOptions | None) -> None:
        """A column for each decision, or else the three columns node, element and level."""
        start, matches = header_of(grid.rows, _LONG)
        if matches == len(_LONG.columns):
            table = read_tables({"plan": grid}, [_LONG], options=options)["plan"]
            for position, row in enumerate(table):
                self.put(table.at(position, "element"), row["node"], row["element"], row["level"])
            return
        # The reader drops brackets from headings, as units. So it gets each decision under a plain key.
        line, header = grid.rows[start] if grid.rows else (0, [])
        titles: dict[str, Any] = {}
        keys: list[Any] = []
        for title in header:
            if title is not None and not header_of([(line, [title])], _WIDE)[1] and not _is_remark(title):
                titles[key := f"{len(keys) + 1}"] = title
                title = key
            keys.append(title)
        rows = [*grid.rows[:start], (line, keys), *grid.rows[start + 1 :]] if header else []
        columns = [_NODE, *(Column(str(title), "number", aliases=[key]) for key, title in titles.items())]
        schema = Schema("plan", columns, key=["node"], required=True)
        table = read_tables({"plan": Grid(grid.place, rows, grid.favours_point)}, [schema], options=options)[
            "plan"
        ]
        for position, row in enumerate(table):
            for title in map(str, titles.values()):
                self.put(table.at(position, title), row["node"], title, row[title])


def _is_remark(title: object) -> bool:
    return str(title).startswith("#") or plain_name(title) in REMARKS

"""A table of scenarios in place of a problem's own."""

import pandas as pd

from matheur.errors import InputError, within
from matheur.formats.tables import Column, Schema, Source, TableOptions, plain_name, read_table
from matheur.formats.tables.grids import Grid
from matheur.formats.tables.headings import header_of
from matheur.formats.tables.sources import load_grid
from matheur.model.problem import Problem
from matheur.model.scenarios import Scenarios

_OWN = Schema(
    "scenarios",
    [
        Column("scenario", required=True),
        Column("period", "whole"),
        Column("probability", "number", least=0, most=1),
    ],
)


def read_scenarios(source: Source, problem: Problem, options: TableOptions | None = None) -> Scenarios:
    """The columns are `scenario`, optionally `period` and `probability`, and the scenarios' parameters."""
    grid = load_grid(source, _OWN, options or TableOptions())
    parameters = dict.fromkeys(name for own in problem.scenarios.values() for name in own.parameters)
    if taken := [name for name in parameters if plain_name(name) in _OWN.by_heading]:
        raise InputError(f"a table cannot hold a parameter named {taken[0]!r}; give a problem as the source")
    # The reader drops brackets from headings, as units. So it gets each parameter under a plain key.
    keys = {name: f"parameter_{position}" for position, name in enumerate(parameters)}
    known = {plain_name(name): key for name, key in keys.items()} | keys
    rows = list(grid.rows)
    if rows:
        line, header = rows[start := header_of(rows, _OWN)[0]]
        rows[start] = line, [known.get(title) or known.get(plain_name(title), title) for title in header]
    columns = [Column(name, "number", required=True, aliases=[key]) for name, key in keys.items()]
    schema = Schema("scenarios", [*_OWN.columns, *columns], key=["scenario", "period"], required=True)
    table = read_table(Grid(grid.place, rows, grid.favours_point), schema, options=options)
    table = table.dropna(axis="columns", how="all")
    frame: pd.DataFrame = table.set_index([name for name in ("scenario", "period") if name in table])
    with within(grid.place):
        return Scenarios(frame)

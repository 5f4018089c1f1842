"""Where tables come from: the files and sheets of a folder, a path, or a DataFrame."""

import difflib
import os
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from matheur import limits
from matheur.errors import InputError, warn
from matheur.formats.tables.delimited import column_of, read_delimited
from matheur.formats.tables.grids import FEWER_CELLS, HEAD_ROWS, Block, Grid, grid_of, holds_parameter, tidy
from matheur.formats.tables.schema import Schema, TableOptions, plain_name
from matheur.formats.tables.workbooks import read_workbook

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
OTHER_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
_DATA_SUFFIXES = {"", ".json", ".parquet", ".feather", ".nc", ".h5", ".dat", ".tab", ".gz", ".zip", ".xml"}
_PROSE = ("readme", "notes", "license", "licence")

Source: TypeAlias = pd.DataFrame | Grid | str | os.PathLike[str]


def load_grid(source: Source, schema: Schema, options: TableOptions) -> Grid:
    if isinstance(source, Grid):
        return source
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, schema)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"table {schema.name!r} is a {type(source).__name__}; give a DataFrame or a path")
    if Path(source).suffix.lower() not in WORKBOOK_SUFFIXES:
        return read_delimited(source, schema, options)
    sheets = {title: grid for title, grid in read_workbook(Path(source)).items() if grid.rows}
    for title, grid in sheets.items():
        if len(sheets) == 1 or plain_name(title) == schema.name:
            return grid
    raise InputError(f"{source}: no sheet is named {schema.name!r}; it has {list(sheets)}")


def _from_frame(frame: pd.DataFrame, schema: Schema) -> Grid:
    place = f"table {schema.name!r}"
    (limits.SERIES_CELLS if schema.timed else limits.TABLE_CELLS).check(frame.size, place, FEWER_CELLS)
    numbered = pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None
    flat = frame.reset_index(drop=numbered, allow_duplicates=True)
    header = list(flat.columns)
    if not numbered and frame.index.names == [None]:
        header[0] = schema.columns[0].name
    head = flat.iloc[:HEAD_ROWS] if schema.timed else flat
    body = head.astype(object).where(head.notna(), None).to_numpy().tolist()
    grid = grid_of(tidy(enumerate([header, *body]), place), place, True)
    if len(head) == len(flat):
        return grid
    rest = flat.iloc[len(head) :].set_axis(range(len(head) + 1, len(flat) + 1))
    rest = rest if (filled := rest.notna().any(axis=1)).all() else rest[filled]
    columns = [column_of(rest.iloc[:, n], holds_parameter(title, schema)) for n, title in enumerate(header)]
    return replace(grid, blocks=[Block(rest.index.tolist(), columns)])


@dataclass
class Survey:
    """All that a folder holds: its tables, what is wrong, and what is `skipped`."""

    folder: Path
    names: Collection[str]
    sources: dict[str, Source] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        others = []
        for path in sorted(self.folder.iterdir()):
            suffix = path.suffix.lower()
            if path.name.startswith((".", "~$")):  # ~$ is Excel's lock file
                continue
            if path.name.startswith("_"):
                self.skipped.append(path.name)
            elif path.is_dir() or suffix not in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *OTHER_SUFFIXES):
                others.append(path)
            elif suffix in TEXT_SUFFIXES:
                self._offer(path.stem, path)
            elif suffix in OTHER_SUFFIXES:
                self.faults.append(f"{path}: this kind of workbook cannot be read; save it as .xlsx or CSV")
            else:
                try:
                    self._offer_sheets(path)
                except InputError as error:
                    self.faults += error.messages
        for path in others:
            self._pass_over(path)

    def _offer(self, title: str, source: Path | Grid) -> None:
        name, place = plain_name(title), _place(source)
        if name in self.sources:
            self.faults.append(
                f"{place}: the table {name!r} is also in {_place(self.sources[name])}; keep one"
            )
        elif name in self.names:
            self.sources[name] = source
        elif close := difflib.get_close_matches(name, self.names, n=1, cutoff=0.75):
            self.faults.append(
                f"{place}: unknown table {title!r}; did you mean {close[0]!r}? "
                "(a name that starts with _ is skipped)"
            )
        else:
            self.skipped.append(os.path.relpath(place, self.folder))
            if name not in _PROSE:
                warn(
                    f"{place}: skipped, since the tables are {', '.join(self.names)}; "
                    "give it one of these names, or start its name with _"
                )

    def _offer_sheets(self, path: Path) -> None:
        sheets = read_workbook(path)
        self.skipped += [f"{path.name}, sheet {title}" for title, grid in sheets.items() if not grid.rows]
        titles = {title: title for title, grid in sheets.items() if grid.rows}
        own = plain_name(path.stem)
        named = [title for title in titles if plain_name(title) in self.names]
        if own in self.names and len(titles) == 1:
            titles = dict.fromkeys(titles, own)
        elif own in self.names and own not in map(plain_name, named):
            # The file is named as a table, so the one sheet that can hold a table is it.
            wide = [t for t in titles if t not in named and any(len(c) > 1 for _, c in sheets[t].rows)]
            wide = [title for title in wide if plain_name(title) not in _PROSE]
            if len(wide) == 1:
                titles[wide[0]] = own
            elif wide or not named:
                raise InputError(
                    f"{path}: no sheet is named {own!r}, and it has {list(titles)}; give the table's sheet "
                    "that name, or start the other sheets' names with _"
                )
        elif len(titles) == 1 and not named and difflib.get_close_matches(own, self.names, cutoff=0.75):
            titles = dict.fromkeys(titles, path.stem)
        for title, name in titles.items():
            self._offer(name, sheets[title])

    def _pass_over(self, path: Path) -> None:
        """Note a file or a folder that holds no table, unless its name says that it holds a missing one."""
        self.skipped.append(path.name + "/" * path.is_dir())
        missing = set(self.names) - self.sources.keys()
        if not path.is_dir():
            if plain_name(path.name.partition(".")[0]) in missing and path.suffix.lower() in _DATA_SUFFIXES:
                self.faults.append(
                    f"{path}: this kind of file cannot be read; save it as .csv or .xlsx, "
                    "or start its name with _"
                )
        elif os.access(path, os.R_OK) and not any((path / n).exists() for n in ("result.json", "case.toml")):
            for inner in sorted(path.iterdir()):
                is_table = inner.suffix.lower() in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES)
                if is_table and {plain_name(inner.stem), plain_name(path.name)} & missing:
                    warn(
                        f"{inner}: skipped, since folders within a case are not read; move it up into "
                        "the case under its table's name, or start the folder's name with _"
                    )
                    break


def _place(source: Source) -> str:
    return source.place if isinstance(source, Grid) else str(source)

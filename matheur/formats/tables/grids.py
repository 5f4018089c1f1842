"""The raw cells of CSV files, workbook sheets and DataFrames."""

import csv
import difflib
import io
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from matheur import limits
from matheur.errors import InputError, warn
from matheur.formats.tables.schema import Schema, TableOptions, plain_name
from matheur.formats.text import read_bytes, read_text

SEPARATORS = ",;\t|"
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
OTHER_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
HEADER_SEARCH = 50  # rows that may stand above the header

Rows: TypeAlias = list[tuple[int, list[Any]]]


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds no value, though it is not empty."""

    why: str


@dataclass(frozen=True)
class Grid:
    """The rows that are neither empty nor comments, each with its number. An empty cell is None."""

    place: str
    rows: Rows
    favours_point: bool = False  # a decimal point is the rule in Python, and between commas


Source: TypeAlias = pd.DataFrame | Grid | str | os.PathLike[str]


def find_tables(folder: Path, names: Collection[str]) -> tuple[dict[str, Source], list[str]]:
    """The tables that a folder holds as text files or as sheets of workbooks, and the faults met."""
    found: dict[str, tuple[str, Source]] = {}
    faults: list[str] = []

    def offer(title: str, place: str, source: Source) -> None:
        name = plain_name(title)
        if name in found:
            faults.append(f"{place}: the table {name!r} is also in {found[name][0]}; keep one")
        elif name in names:
            found[name] = place, source
        elif close := difflib.get_close_matches(name, names, n=1, cutoff=0.75):
            faults.append(
                f"{place}: unknown table {title!r}; did you mean {close[0]!r}? "
                "(a name that starts with _ is skipped)"
            )
        elif name not in ("readme", "notes", "license", "licence"):
            message = f"{place}: skipped, since the tables are {', '.join(names)}"
            warn(message)

    for path in sorted(folder.iterdir()):
        suffix = path.suffix.lower()
        if path.name.startswith(("_", ".", "~$")) or path.is_dir():  # ~$ is Excel's lock file
            continue
        if suffix in TEXT_SUFFIXES:
            offer(path.stem, str(path), path)
        elif suffix in OTHER_SUFFIXES:
            faults.append(f"{path}: this kind of workbook cannot be read; save it as .xlsx or CSV")
        elif suffix in WORKBOOK_SUFFIXES:
            try:
                sheets = read_workbook(path)
            except InputError as error:
                faults += error.messages
                continue
            for title, grid in sheets.items():
                offer(
                    path.stem if len(sheets) == 1 and plain_name(path.stem) in names else title,
                    grid.place,
                    grid,
                )
    return {name: source for name, (_, source) in found.items()}, faults


def load_grid(source: Source, schema: Schema, options: TableOptions) -> Grid:
    if isinstance(source, Grid):
        return source
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, schema)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"table {schema.name!r} is a {type(source).__name__}; give a DataFrame or a path")
    if Path(source).suffix.lower() not in WORKBOOK_SUFFIXES:
        return _from_text(read_text(source, encoding=options.encoding), str(source), schema)
    sheets = read_workbook(Path(source))
    for title, grid in sheets.items():
        if len(sheets) == 1 or plain_name(title) == schema.name:
            return grid
    raise InputError(f"{source}: no sheet is named {schema.name!r}; it has {list(sheets)}")


def heading(title: object) -> str:
    """A heading as a column's name. A unit in brackets is dropped, except %, which would scale it."""
    return plain_name(re.sub(r"(?<=\S) *[(\[][^%()\[\]]*[)\]]$", "", str(title)[:200]))


def header_of(rows: Rows, schema: Schema) -> tuple[int, int]:
    """Which row is the header, and how many of the schema's columns it names."""
    known = schema.by_heading.keys()
    scores = [
        (len(known & {heading(cell) for cell in cells}), len(cells)) for _, cells in rows[:HEADER_SEARCH]
    ]
    if not scores:
        return 0, 0
    if most := max(scores)[0]:
        best = max(range(len(scores)), key=scores.__getitem__)
        return best, most
    return next(n for n, (_, width) in enumerate(scores) if width >= min(2, max(scores)[1])), 0


def _tidy(rows: Iterable[tuple[int, Sequence[Any]]], place: str) -> Iterator[tuple[int, list[Any]]]:
    count, limit = 0, limits.TABLE_CELLS.value
    for number, given in rows:
        if (count := count + max(len(given), 10)) > limit:  # empty rows take time too
            limits.TABLE_CELLS.check(count, place, "delete the rows and columns that are not in use")
        cells = [(c.strip().strip("\u200b\ufeff") or None) if isinstance(c, str) else c for c in given]
        while cells and cells[-1] is None:
            cells.pop()
        if cells and not (isinstance(cells[0], str) and cells[0][:2] in ("#", "# ", "##")):
            yield number, cells


def _from_frame(frame: pd.DataFrame, schema: Schema) -> Grid:
    numbered = pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None
    flat = frame.reset_index(drop=numbered, allow_duplicates=True)
    header = list(flat.columns)
    if not numbered and frame.index.names == [None]:
        header[0] = schema.columns[0].name
    body = flat.astype(object).where(flat.notna(), None).to_numpy().tolist()
    place = f"table {schema.name!r}"
    return Grid(place, list(_tidy(enumerate([header, *body]), place)), True)


def _from_text(text: str, place: str, schema: Schema) -> Grid:
    if "\0" in text:
        raise InputError(f"{place}: this is not a text file; save it as CSV, or name a workbook .xlsx")

    def fit(separator: str) -> tuple[int, int]:
        rows: Rows = []
        with suppress(InputError):
            rows.extend(islice(_split(text[:1_000_000], separator, place), HEADER_SEARCH))
        start, matches = header_of(rows, schema)
        return matches, len(rows[start][1]) if rows else 0

    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's way to name the separator
        text, separators = text[declared.end() :], declared[1]
    else:
        separators = SEPARATORS
    separator = max(separators, key=fit)
    return Grid(place, list(_split(text, separator, place)), separator == ",")


def _split(text: str, separator: str, place: str) -> Iterator[tuple[int, list[Any]]]:
    def records() -> Iterator[tuple[int, list[str]]]:
        number = 1
        try:
            # Only a quote that is never closed swallows the last line.
            reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=separator, skipinitialspace=True)
            for cells in reader:
                if cells and cells[-1].endswith("\0"):
                    if cells != ["\0"]:
                        raise csv.Error("a quote is opened and never closed")
                    return
                yield number, cells
                number = reader.line_num + 1
        except (csv.Error, ValueError) as error:
            raise InputError(f"{place}, row {number}: {error}; check the quotes from here on") from None

    return _tidy(records(), place)


def read_workbook(path: Path) -> dict[str, Grid]:
    """The sheets that hold anything, except those whose name starts with `_`."""
    import openpyxl  # slow to import

    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile unpacks no more than an entry declares, so the declared sizes can be trusted.
            limits.WORKBOOK_SIZE.check(
                sum(entry.file_size for entry in archive.infolist()), f"{path}, unpacked"
            )
            for entry in archive.infolist():
                if entry.file_size > 10**7:
                    limits.WORKBOOK_PACKING.check(entry.file_size / max(entry.compress_size, 1), path)
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        grids = {}
        with closing(values), closing(formulas), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl lists the styles and extensions that it drops
            for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
                if not sheet.title.startswith("_"):
                    place = f"{path}, sheet {sheet.title}"
                    grids[sheet.title] = Grid(place, list(_tidy(enumerate(_cells(sheet, written), 1), place)))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in zipfile, the XML parser or openpyxl
        raise InputError(
            f"{path}: cannot be read as a workbook ({str(error)[:100]}); "
            "save it again as .xlsx, with no password"
        ) from None
    return {title: grid for title, grid in grids.items() if grid.rows}


def _cells(sheet: Any, written: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    written.reset_dimensions()
    for row, formulas in zip(sheet.iter_rows(), written.iter_rows(), strict=True):
        yield [_cell(cell, formula) for cell, formula in zip(row, formulas, strict=True)]


def _cell(cell: Any, formula: Any) -> Any:
    if cell.value is None:
        if formula.data_type == "f" and cell.data_type != "str":
            return Unreadable(
                "a formula without a stored value; open the workbook in a spreadsheet and save it"
            )
        return None
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {cell.value}")
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # an id that is shown as 007
    return cell.value

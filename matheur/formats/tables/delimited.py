"""Text files with separated values. A long table of numbers is streamed through pandas' parser."""

import csv
import io
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, TextIO

import numpy as np
import pandas as pd

from matheur import limits
from matheur.errors import InputError
from matheur.formats.tables.grids import (
    FEWER_CELLS,
    HEAD_ROWS,
    Block,
    Grid,
    block_of,
    grid_of,
    holds_parameter,
    tidy,
    trimmed,
)
from matheur.formats.tables.headings import HEADER_SEARCH, Rows, header_of
from matheur.formats.tables.numbers import NO_VALUE, mark_shown
from matheur.formats.tables.schema import Schema, TableOptions
from matheur.formats.text import FilePath, open_text, read_text

SEPARATORS = ",;\t|"
LONG_FILE = 2 * 10**6  # bytes; below, reading cell by cell takes about a second
CHUNK = 8 * 10**6  # characters that pandas parses at a time
# Before version 3.1, pandas parses a number's last digits exactly only when it is told to.
_EXACT = {"float_precision": "round_trip"} if [*map(int, pd.__version__.split(".")[:2])] < [3, 1] else {}
_EMPTY = ["", *(spelled for mark in NO_VALUE for spelled in (mark, mark.upper())), "NaN"]


def read_delimited(path: FilePath, schema: Schema, options: TableOptions) -> Grid:
    if schema.timed and os.path.isfile(path) and os.path.getsize(path) > LONG_FILE:
        limits.SERIES_FILE_SIZE.check(os.path.getsize(path), path)
        with open_text(path, encoding=options.encoding) as file:
            return _streamed(file, str(path), schema, options.decimal)
    return _from_text(read_text(path, encoding=options.encoding), str(path), schema)[0]


def _from_text(text: str, place: str, schema: Schema) -> tuple[Grid, str]:
    """The grid, and the separator that makes the most of its header."""
    if "\0" in text:
        raise InputError(f"{place}: this is not a text file; save it as CSV, or name a workbook .xlsx")

    def fit(separator: str) -> tuple[int, int, int]:
        rows: Rows = []
        with suppress(InputError):
            rows.extend(islice(_split(text[:1_000_000], separator, place), 2 * HEADER_SEARCH))
        plain = grid_of(rows, place).rows
        start, matches = header_of(plain, schema)
        width = len(plain[start][1]) if plain else 0
        matches = matches or header_of([row for row in rows if row[1][0] == "#"], schema)[1]
        # Decimal commas cut the rows of another separator into more pieces than the header has.
        return matches, width > 1 and start < 1 + len(plain) // 2 and not _numeric(plain[start][1]), width

    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's way to name the separator
        text, separators = text[declared.end() :], declared[1]
    else:
        separators = SEPARATORS
    separator = max(separators, key=fit)
    limits.TABLE_CELLS.check(text.count(separator) + text.count("\n"), place, FEWER_CELLS)
    return grid_of(_split(text, separator, place), place, separator == ","), separator


def _numeric(cells: list[Any]) -> bool:
    return all(str(cell)[-1].isdigit() and str(cell)[0].isdigit() for cell in cells if cell)


def _split(text: str, separator: str, place: str, before: int = 0) -> Iterator[tuple[int, list[Any]]]:
    """The rows of a text that has `before` lines above it."""

    def records() -> Iterator[tuple[int, list[str]]]:
        number, width = before + 1, 0
        try:
            # Only a quote that is never closed swallows the last line.
            reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=separator, skipinitialspace=True)
            for cells in reader:
                if cells and cells[-1].endswith("\0"):
                    if cells != ["\0"]:
                        raise csv.Error("a quote is opened and never closed")
                    return
                last, width = before + reader.line_num, max(width, len(cells))
                if last > number and any(_holds_row(cell, separator, width) for cell in cells):
                    raise csv.Error(
                        f"a quote opens here and closes only in row {last}, "
                        "so one cell swallows the rows between"
                    )
                yield number, cells
                number = last + 1
        except (csv.Error, ValueError) as error:
            raise InputError(
                f"{place}, row {number}: {error}; check the quotes from here on, and delete a stray one"
            ) from None

    return tidy(records(), place)


def _holds_row(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines has the separators of a row, and not the commas of prose."""
    if "\n" not in cell:
        return False
    pieces = cell.split(separator)
    prose = all(piece[:1] in " \n" for piece in pieces[1:]) and not any(
        re.fullmatch(r" ?[\d.]*", piece) for piece in pieces[1:]
    )
    return len(pieces) >= max(2, width - 1 if width > 3 else width) and not prose


def _streamed(file: TextIO, place: str, schema: Schema, mark: str | None) -> Grid:
    head = _whole_rows(file, "".join(islice(file, HEAD_ROWS)))
    grid, separator = _from_text(head, place, schema)
    number, header = grid.rows[header_of(grid.rows, schema)[0]] if grid.rows else (1, [])
    again = "\n" + head.split("\n")[number - 1] + "\n"  # files that were joined repeat the header
    width = max((len(cells) for _, cells in grid.rows), default=1)
    _check_size(place, width)
    numeric = [n for n, title in enumerate(header) if holds_parameter(title, schema)]
    mark = mark or ("." if separator == "," else None)
    before, blocks = head.count("\n"), []
    while chunk := _whole_rows(file, file.read(CHUNK) + file.readline()).removesuffix("\x1a"):
        chunk = f"\n{chunk}".replace(again, "\n\n")[1:]
        block = _parsed(chunk, separator, width, numeric if mark else [], mark, before)
        if block is None:
            slow = grid_of(_split(chunk, separator, place, before), place)
            grid.comments.extend(slow.comments)
            block = block_of(slow.rows, max([width, *(len(cells) for _, cells in slow.rows)]))
        if mark is None:
            shown = mark_shown({cell for n in numeric for cell in block.columns[n][:HEAD_ROWS] if cell})
            mark = shown.pop() if len(shown) == 1 else None
        blocks.append(block)
        before += chunk.count("\n")
    return replace(grid, blocks=blocks, mark=mark)


def _whole_rows(file: TextIO, text: str) -> str:
    """The text, and the few lines that close a quote which is open at its end."""
    lines, quotes = [text], text.count('"')
    while quotes % 2 and len(lines) < HEADER_SEARCH:
        lines.append(file.readline())
        quotes += lines[-1].count('"')
    return "".join(lines)


def _check_size(path: str, width: int) -> None:
    with open(path, "rb") as file:
        ends = [(piece.count(b"\n"), piece.count(b"\r")) for piece in iter(lambda: file.read(CHUNK), b"")]
    rows = int(np.sum(ends, axis=0).max())
    limits.SERIES_CELLS.check(rows * max(width, 10), path, FEWER_CELLS)


def _parsed(
    chunk: str, separator: str, width: int, numeric: list[int], mark: str | None, before: int
) -> Block | None:
    """A chunk in which every line is one row of the table, or else None."""
    if "#" in chunk or "\0" in chunk:
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(chunk.encode()),
            sep=separator,
            header=None,
            dtype={n: object for n in range(width) if n not in numeric},
            decimal=mark or ".",
            na_values={n: _EMPTY if n in numeric else [""] for n in range(width)},
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT,
        )
    except ValueError:
        return None
    if len(frame) != chunk.count("\n") + (not chunk.endswith("\n")) or frame.shape[1] < width:
        return None
    frame = frame.dropna(how="all")
    return Block((frame.index + before + 1).tolist(), [column_of(frame[n]) for n in frame])


def column_of(cells: pd.Series, as_numbers: bool = True) -> Any:
    """A column of a DataFrame as a block holds it."""
    if as_numbers and cells.dtype.kind in "iuf":
        return cells.to_numpy(float, na_value=np.nan)
    return [trimmed(cell) for cell in cells.astype(object).where(cells.notna(), None)]

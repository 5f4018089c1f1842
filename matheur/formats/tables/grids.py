"""The raw cells of a table, whatever it was saved as."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from matheur import limits
from matheur.formats.tables.headings import Rows, heading
from matheur.formats.tables.schema import Schema

HEAD_ROWS = 500  # of a long table, read cell by cell to learn its layout and its decimal mark
FEWER_CELLS = "delete the rows and columns that are not in use"


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds no value, though it is not empty."""

    why: str


class Percent(float):
    """A share that its spreadsheet shows as a percentage."""


@dataclass(frozen=True)
class Block:
    """Rows by column. A column of numbers is an array, with NaN for an empty cell."""

    numbers: Sequence[int]
    columns: Sequence[Any]


@dataclass(frozen=True)
class Grid:
    """The rows that are neither empty nor comments, each with its number. An empty cell is None.

    A long table of numbers has only its first rows in `rows`, and the others in `blocks`.
    """

    place: str
    rows: Rows
    favours_point: bool = False  # a decimal point is the rule in Python, and between commas
    comments: Rows = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    mark: str | None = None  # the decimal mark that the blocks were read with


def is_comment(cells: Sequence[Any]) -> bool:
    first = cells[0]
    if len(cells) == 1 and str(first).startswith("```"):  # the fence of a table that was pasted from Markdown
        return True
    if not isinstance(first, str) or first[:2] not in ("#", "# ", "##"):
        return False
    # A spreadsheet shows ##### for a value that is too wide for its column.
    return not (len(first) > 2 and not first.strip("#") and any(str(c).strip("#") for c in cells[1:] if c))


def tidy(rows: Iterable[tuple[int, Sequence[Any]]], place: str) -> Iterator[tuple[int, list[Any]]]:
    """The rows that hold anything, without the spaces around cells and the empty cells at their ends."""
    count, limit = 0, limits.TABLE_CELLS.value
    for number, given in rows:
        if (count := count + max(len(given), 10)) > limit:  # empty rows take time too
            limits.TABLE_CELLS.check(count, place, FEWER_CELLS)
        cells = [trimmed(cell) for cell in given]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            yield number, cells


def trimmed(cell: Any) -> Any:
    return (cell.strip().strip("\u200b\ufeff") or None) if isinstance(cell, str) else cell


def grid_of(rows: Iterable[tuple[int, list[Any]]], place: str, favours_point: bool = False) -> Grid:
    grid = Grid(place, [], favours_point)
    for row in rows:
        (grid.comments if is_comment(row[1]) else grid.rows).append(row)
    return grid


def block_of(rows: Rows, width: int) -> Block:
    columns = [[cells[n] if n < len(cells) else None for _, cells in rows] for n in range(width)]
    return Block([number for number, _ in rows], columns)


def holds_parameter(title: object, schema: Schema) -> bool:
    """Whether a column is one of those that a long table has many of, and that hold only numbers."""
    return title is not None and heading(title, schema.by_heading) not in schema.by_heading

"""A grid cut into its schema's columns: the header, a row of units, remarks, and the columns of times."""

import difflib
import re
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from matheur.errors import InputError, warn
from matheur.formats.tables.faults import abridged
from matheur.formats.tables.footers import without_footer
from matheur.formats.tables.grids import Block, Grid, Unreadable, block_of
from matheur.formats.tables.headings import (
    Rows,
    header_of,
    heading,
    is_remark,
    one_line,
    split_heading,
    split_indexed,
)
from matheur.formats.tables.numbers import numbers_in, readings
from matheur.formats.tables.schema import Column, Schema, Table, plain_name
from matheur.formats.tables.stamps import holds_times
from matheur.formats.tables.units import Unit, parse_unit
from matheur.model.corrections import corrects
from matheur.model.fields import unknown

# What planners call a column, where spelling alone would not lead them to ours.
_OTHER_WORDS = {
    **dict.fromkeys(("capacity", "installed", "installed_capacity", "p_nom"), ("existing", "max_new")),
    **dict.fromkeys(("capex", "capital_cost", "investment", "investment_cost"), ("cost_per_capacity",)),
    **dict.fromkeys(("fixed_o&m", "fom", "fixed_cost", "opex"), ("upkeep",)),
    **dict.fromkeys(("variable_o&m", "vom", "variable_cost", "fuel_cost"), ("marginal_cost",)),
    **dict.fromkeys(("co2", "co2_emissions", "emission_factor"), ("emissions",)),
}


@dataclass(frozen=True)
class Given:
    """A column as its file gives it: one list or array of cells for each block of rows."""

    title: str
    unit: Unit | None
    parts: list[Any]

    @property
    def cells(self) -> list[Any]:
        return list(chain.from_iterable(map(_listed, self.parts)))

    @property
    def texts(self) -> set[str]:
        return {
            cell for part in self.parts if isinstance(part, list) for cell in part if isinstance(cell, str)
        }


def _listed(part: Any) -> list[Any]:
    return part if isinstance(part, list) else [None if np.isnan(cell) else cell for cell in part.tolist()]


class Layout:
    """A table that has its rows' numbers, and the cells that are `given` for its columns and its `times`."""

    def __init__(self, grid: Grid, schema: Schema) -> None:
        self.schema, self.favours_point, self.mark = schema, grid.favours_point, grid.mark
        self.table = Table(grid.place)
        self.faults: list[str] = []
        self.given: dict[Column, Given] = {}
        self.times: list[Given] = []
        number, self.header = self._header(grid)
        body = self._body(grid, number)
        units = self._units_in(body[0][1]) if body else None
        body = body if units is None else body[1:]
        blocks = [block_of(body, len(self.header)), *grid.blocks]
        self.table.numbers = list(chain.from_iterable(block.numbers for block in blocks))
        self._refuse_long_rows(body, grid.blocks)
        for position, title in enumerate(self.header):
            unit = (self._indexed(title) or split_heading(title, schema.by_heading))[1]
            unit = unit or (units or {}).get(position, "")
            parts = [block.columns[position] for block in blocks]
            try:
                self._take(title, Given(one_line(title or "time"), parse_unit(unit), parts))
            except InputError as error:
                self.faults.append(f"{grid.place}, row {number}, column {position + 1}: {error}")
        self.table.others = [column.name for column in self.given if column not in schema.columns]
        self.table.titles = {column.name: given.title for column, given in self.given.items()}
        self.table.units = {column.name: g.unit.text for column, g in self.given.items() if g.unit}

    def _header(self, grid: Grid) -> tuple[int, list[Any]]:
        start, matches = header_of(grid.rows, self.schema)
        # A first column that is headed #, and the header that NumPy writes, look like comments.
        marked = [(n, [_unmarked(cells[0]), *cells[1:]]) for n, cells in grid.comments if len(cells) > 1]
        position, marked_matches = header_of(marked, self.schema)
        if marked_matches > matches and (not matches or marked[position][0] < grid.rows[start][0]):
            below = next((cells for n, cells in grid.rows if n > marked[position][0]), [])
            if not below or marked[position][1][0] == "#" or _has_number(below):
                return marked[position]
        if not matches and (self.schema.others is None or not grid.rows):
            raise InputError(f"{grid.place}: no header was found; it needs {self.schema.needs}")
        return grid.rows[start]

    def _body(self, grid: Grid, header_number: int) -> Rows:
        place, width = grid.place, len(self.header)
        above = [(n, cells) for n, cells in grid.rows if n < header_number]
        for number, cells in above:
            if len(cells) > max(2, width / 2) and _has_number(cells) and None not in cells[:2]:
                warn(
                    f"{place}, row {number}: skipped, since it stands above the header in row "
                    f"{header_number}; move it below, or start it with '# '"
                )
                break
        body = grid.rows[len(above) :]
        body = body[1:] if body and body[0][0] == header_number else body
        if width > 1:  # files that were joined repeat the header
            body = [row for row in body if row[1] != self.header]
        if body and not grid.blocks:
            # Where a row named Total may be an asset of that name, it is kept, and pointed out later.
            schema = self.schema
            may_be_asset = (
                schema.others is None and not schema.columns[0].refers and self._is_whole(body[-1][1])
            )
            body = without_footer(body, place, prose=schema.timed and width > 1, sums=not may_be_asset)
        comments = [row for row in grid.comments if row[0] != header_number]
        first = self.schema.by_heading.get(heading(self.header[0], self.schema.by_heading))
        for row in [row for row in comments if row[0] > header_number and self._is_whole(row[1])]:
            at = f"{place}, row {row[0]}: {row[1][0][:40]!r}"
            if is_remark(self.header[0]) and not grid.blocks:
                if self.header[0] != "#" or row[1][0] != "#":
                    warn(
                        f"{at} is read as a remark, and its row counts; to skip the row, delete it. "
                        "To keep it without this warning, delete the #"
                    )
                body.append(row)
                comments.remove(row)
            elif first is not None and first.kind == "name" and re.match(r"# \d{1,3}\b", row[1][0]):
                warn(f"{at} is read as a comment, and its row is skipped; if it is a name, delete '# '")
        for kind, rows in (("title", above), ("comment", comments)):
            # A line of prose is no data, but a row that was switched off is.
            if numbers := [str(n) for n, cells in rows if _has_number(cells[1:])]:
                self.table.skipped.append(
                    f"{kind} row {', '.join(numbers[:5])}{', ...' * (len(numbers) > 5)}"
                )
        return sorted(body, key=lambda row: row[0])

    def _is_whole(self, cells: list[Any]) -> bool:
        """Whether a comment has the cells that a row needs."""
        known = self.schema.by_heading
        columns = (known.get(heading(title, known)) for title in self.header)
        needed = [n for n, column in enumerate(columns) if column is not None and column.required]
        filled = all(n < len(cells) and cells[n] is not None for n in needed)
        shaped = len(cells) == len(self.header) or _has_number(cells[1:])
        return filled and shaped and 1 < len(cells) <= len(self.header)

    def _units_in(self, cells: list[Any]) -> dict[int, str] | None:
        """The units by position, if a row holds nothing else. A merged heading fills its cell there too."""
        units, known = {}, self.schema.by_heading
        for position, (title, cell) in enumerate(zip(self.header, cells, strict=False)):
            if cell is None or cell == title or (position == 0 and plain_name(cell) in ("unit", "units", "")):
                continue
            column = known.get(heading(title, known))
            if column is not None and column.kind == "time" and str(cell).isalpha():  # such as UTC
                continue
            if not isinstance(cell, str) or readings(cell) or not parse_unit(cell):
                return None
            if column is not None and column.kind == "name":
                return None
            units[position] = cell
        # Dashes alone may be a gap in a series, unless the row lacks its time or its name too.
        unnamed = cells[0] is None and heading(self.header[0], known) in known
        return units if set(units.values()) - {"-"} or (units and unnamed) else None

    def _refuse_long_rows(self, body: Rows, blocks: list[Block]) -> None:
        width = len(self.header)
        lengths = {number: len(cells) for number, cells in body if len(cells) > width}
        for block in blocks:
            for position, part in enumerate(block.columns[width:], width + 1):
                cells = zip(block.numbers, _listed(part), strict=True)
                lengths |= {number: position for number, cell in cells if cell is not None}
        self.faults += abridged(
            f"{self.table.place}, row {number}: {length} cells under {width} headings; name every "
            "column, and put quotes around a value that holds the separator"
            for number, length in lengths.items()
        )

    def _take(self, title: Any, given: Given) -> None:
        if isinstance(title, Unreadable):
            raise InputError(title.why)
        known = self.schema.by_heading
        column = self._untitled(given) if title is None else known.get(heading(title, known))
        if title is not None and column is None and is_remark(title):
            self.table.skipped.append(f"column {given.title}")
        elif self.schema.timed and self._tells_time(column, given):
            if any(plain_name(other.title) == plain_name(given.title) for other in self.times):
                raise InputError(f"{title!r} is there twice; keep one")
            self.times.append(given)
        elif title is not None or column is not None:
            if column is not None and column.kind == "time" and self.schema.timed:
                column = known["hour"]  # it counts, as 0, 1, 2 and on
            column = column or self._further(title)
            if column.name in (other.name for other in self.given):
                raise InputError(f"{title!r} is there twice; keep one")
            self.given[column] = given

    def _tells_time(self, column: Column | None, given: Given) -> bool:
        head = given.parts[0]
        if column is None or column.kind != "time":
            return (column is None or column.kind != "name") and holds_times(head)
        return not any(str(cell) in ("0", "1", "0.0", "1.0") for cell in head[:1]) or any(
            0 < abs(value) < 1 for cell in head[:2] for value in readings(str(cell)).values()
        )

    def _indexed(self, title: object) -> tuple[str, str] | None:
        known = self.schema.by_heading
        if not self.schema.indexed or heading(title, known) in known or not (parts := split_indexed(title)):
            return None
        return parts if corrects("a heading of the tree lost its brackets or its case") else None

    def _further(self, title: object) -> Column:
        known = self.schema.by_heading
        name = heading(title)
        if self.schema.others and (parts := self._indexed(title)):
            return replace(self.schema.others, name=parts[0])
        if self.schema.others is None or difflib.get_close_matches(name, known, cutoff=0.9):
            meant = [column for column in _OTHER_WORDS.get(name, ()) if column in known]
            fault = (
                f"unknown column {name!r}; did you mean {' or '.join(map(repr, meant))}?"
                if meant
                else unknown("column", name, known)
            )
            raise InputError(f"{fault} (a heading that starts with # is skipped)")
        if sum(heading(other) == name for other in self.header) > 1:  # load (north) and load (south)
            name = plain_name(one_line(title))
        elif self.schema.indexed and one_line(title).endswith(")") and not split_heading(title)[1]:
            warn(
                f"{self.table.place}: the heading {one_line(title)!r} is read as {name!r}; "
                f"if it is meant for one name alone, write {name}[NAME]"
            )
        return replace(self.schema.others, name=name)

    def _untitled(self, given: Given) -> Column | None:
        """A column without a heading is empty, or the index that pandas and R write."""
        cells, known = given.cells, self.schema.by_heading
        if all(cell is None for cell in cells):
            return None
        first = self.schema.columns[0]
        named = any(known.get(heading(title, known)) == first for title in self.header)
        if first.required and not named:
            return first
        if any([str(cell) for cell in cells] == [str(n + k) for n in range(len(cells))] for k in (0, 1)):
            return None
        if first.kind == "time" and (not named or holds_times(cells)):
            return first
        raise InputError("values without a heading; name the column")


def _unmarked(title: str) -> str:
    return title.lstrip("# ") or "#"


def _has_number(cells: list[Any]) -> bool:
    return any(map(numbers_in, cells))

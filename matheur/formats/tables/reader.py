"""From grids of cells to typed tables, with every fault reported by file, row and column."""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import pandas as pd

from matheur.errors import InputError, warn
from matheur.formats.tables.dates import joined, order_shown, parse_time
from matheur.formats.tables.grids import Grid, Source, Unreadable, header_of, heading, load_grid
from matheur.formats.tables.numbers import is_ambiguous, mark_shown, parse_number, readings
from matheur.formats.tables.schema import Column, Product, Schema, Table, TableOptions, plain_name
from matheur.model.fields import number, unknown

MAX_FAULTS_PER_COLUMN = 10
NO_VALUE = {"na", "n/a", "nan", "null", "none", "-", "–"}  # among numbers only: a zone may be called NA
UNLIMITED = {"inf", "infinity", "infinite", "unlimited", "∞"}
REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description", "source"}


def read_table(source: Source, schema: Schema, *, options: TableOptions | None = None) -> pd.DataFrame:
    """One table as a DataFrame, indexed by the numbers that its rows have in the file."""
    table = read_tables({schema.name: source}, [schema], options=options)[schema.name]
    return pd.DataFrame(table.columns, index=pd.Index(table.numbers, name="row"))


def read_tables(
    sources: Mapping[str, Source],
    schemas: Sequence[Schema],
    *,
    options: TableOptions | None = None,
    parameters: Iterable[str] = (),
) -> dict[str, Table]:
    """A table for each schema, empty where an optional one is not given. Raises all faults at once.

    Products may name the `parameters`, and the further columns of any table before their own.
    """
    names = [schema.name for schema in schemas]
    faults = [unknown("table", name, names) for name in sources if name not in names]
    known = _Parameters(parameters)
    tables: dict[str, Table] = {}
    unread = set()
    for schema in schemas:
        tables[schema.name] = Table(schema.name, columns={column.name: [] for column in schema.columns})
        try:
            if schema.name in sources:
                reading = _Reading(sources[schema.name], schema, options or TableOptions(), known)
                tables[schema.name] = reading.table
                faults += reading.faults
                if schema.columns[0].name in reading.lacking:
                    unread.add(schema.name)
            elif schema.required:
                raise InputError(f"the table {schema.name!r} is missing; it needs {_needed(schema)}")
        except InputError as error:
            faults += error.messages
            unread.add(schema.name)
            known.complete &= schema.others is None
    for schema in schemas:
        for column in schema.columns:
            if (column.refers or column.unlike) and unread.isdisjoint(column.refers):
                faults += _abridged(list(_cross_faults(tables[schema.name], column, tables)))
    if faults:
        raise InputError(*faults)
    return tables


class _Parameters:
    """The names that products may use."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = {plain_name(name): name for name in names}
        self.negative: dict[str, str] = {}  # name -> where it first is
        self.varying: set[str] = set()
        self.complete = True  # unless a table of parameters could not be read


class _Reading:
    """One table while it is read."""

    def __init__(
        self, source: Source, schema: Schema, options: TableOptions, parameters: _Parameters
    ) -> None:
        grid = load_grid(source, schema, options)
        self.schema, self.options, self.parameters = schema, options, parameters
        self.faults: list[str] = []
        self.faulty: set[int] = set()
        given = self._cut_into_columns(grid)
        self.lacking = [c.name for c in schema.columns if c.required and c not in given]
        self.faults += [f"{grid.place}: the column {name!r} is missing" for name in self.lacking]
        self.mark = options.decimal or self._decimal_mark(given, grid)
        for column in dict.fromkeys([*schema.columns, *given]):
            absent = [column.default] * len(self.table)
            self.table.columns[column.name] = (
                self._typed(column, given[column]) if column in given else absent
            )
        for name in self.table.others:
            if name in parameters.names:
                self.faults.append(
                    f"{grid.place}, column {name}: the tree has this parameter too; rename one"
                )
            parameters.names[name] = name
            if schema.others is not None and schema.others.varies:
                parameters.varying.add(name)
            values = enumerate(self.table.columns[name])
            if (first := next((n for n, value in values if (value or 0) < 0), None)) is not None:
                parameters.negative[name] = self.table.at(first, name)
        if schema.required and not self.table:
            self.faults.append(f"{grid.place}: no rows; give at least one")
        if not self.lacking and (schema.key or schema.rules):
            self.faults += _abridged(list(self._row_faults()))

    def _cut_into_columns(self, grid: Grid) -> dict[Column, list[Any]]:
        start, matches = header_of(grid.rows, self.schema)
        if not matches and (self.schema.others is None or not grid.rows):
            raise InputError(f"{grid.place}: no header was found; it needs {_needed(self.schema)}")
        (header_number, header), body = grid.rows[start], grid.rows[start + 1 :]
        self.table = Table(grid.place, [n for n, _ in body])
        self.faults += _abridged(
            [
                f"{grid.place}, row {n}: {len(cells)} cells under {len(header)} headings; name every "
                "column, and put quotes around a value that holds the separator"
                for n, cells in body
                if len(cells) > len(header)
            ]
        )
        given: dict[Column, list[Any]] = {}
        for position, title in enumerate(header):
            cells = [row[position] if position < len(row) else None for _, row in body]
            try:
                column = self._column(title) if title is not None else self._untitled(cells, header)
                if column in given and column.kind == "time" and heading(title) == "time":
                    cells = list(map(joined, given[column], cells))
                elif column in given:
                    raise InputError(f"{title!r} is there twice; keep one")
            except InputError as error:
                self.faults.append(f"{grid.place}, row {header_number}, column {position + 1}: {error}")
                continue
            if column is not None:
                given[column] = cells
        self.table.others = [column.name for column in given if column not in self.schema.columns]
        return given

    def _column(self, title: object) -> Column | None:
        columns, name = self.schema.by_heading, heading(title)
        if isinstance(title, Unreadable):
            raise InputError(title.why)
        if name in columns:
            return columns[name]
        if name in REMARKS or name.startswith("#"):
            return None
        if self.schema.others is None or difflib.get_close_matches(name, columns, cutoff=0.9):
            raise InputError(f"{unknown('column', name, columns)} (a heading that starts with # is skipped)")
        return replace(self.schema.others, name=name)

    def _untitled(self, cells: list[Any], header: list[Any]) -> Column | None:
        """A column without a heading is empty, or the index that pandas and R write."""
        if all(cell is None for cell in cells):
            return None
        first = self.schema.columns[0]
        named = any(self.schema.by_heading.get(heading(title)) == first for title in header)
        if first.required and not named:
            return first
        if any([str(cell) for cell in cells] == [str(n + k) for n in range(len(cells))] for k in (0, 1)):
            return None
        if first.kind == "time" and not named:
            return first
        raise InputError("values without a heading; name the column")

    def _decimal_mark(self, given: dict[Column, list[Any]], grid: Grid) -> str | None:
        """The mark that the table's other numbers show, where one such as 1.234 needs it."""
        numeric = (cells for column, cells in given.items() if column.kind not in ("name", "time"))
        texts = {cell for cells in numeric for cell in cells if isinstance(cell, str)}
        factors = {factor for cell in texts for factor in _factors(cell)}
        doubtful = sorted(filter(is_ambiguous, factors))
        if not doubtful:
            return None
        shown = mark_shown(factors)
        if not shown and grid.favours_point and not any("," in cell for cell in doubtful):
            warn(
                f"{grid.place}: the point in {doubtful[0]} is read as a decimal point; "
                'set decimal = "." or "," under [tables] to settle it'
            )
            return "."
        return shown.pop() if len(shown) == 1 else None

    def _typed(self, column: Column, cells: list[Any]) -> list[Any]:
        day_first = self.options.day_first
        if column.kind == "time" and day_first is None:
            day_first = order_shown(cells)
        values, faults = [], []
        for position, cell in enumerate(cells):
            try:
                values.append(self._value(column, cell, day_first))
            except InputError as error:
                values.append(None)
                faults.append(f"{self.table.at(position, column.name)}: {error}")
                self.faulty.add(position)
        self.faults += _abridged(faults)
        if not faults:
            self._warn_of_doubts(column, cells, values)
        return values

    def _warn_of_doubts(self, column: Column, cells: list[Any], values: list[Any]) -> None:
        if column.kind == "name":
            if len(values) > 1 and str(values[-1]).lower() in ("total", "totals", "sum"):
                at = self.table.at(len(values) - 1, column.name)
                warn(f"{at}: {values[-1]!r} is read as a name; if the row sums the others, delete it")
        elif marked := [n for n, cell in enumerate(cells) if self._says_empty(column, cell)]:
            at = self.table.at(marked[0], column.name)
            warn(f"{at}: {cells[marked[0]]!r} is read as an empty cell ({len(marked)} in this column)")

    def _says_empty(self, column: Column, cell: Any) -> bool:
        if column.kind == "name" or not isinstance(cell, str) or cell.lower() not in NO_VALUE:
            return False
        return column.kind != "product" or cell.lower() not in self.parameters.names

    def _value(self, column: Column, cell: Any, day_first: bool | None) -> Any:
        if isinstance(cell, Unreadable):
            raise InputError(cell.why)
        if cell is None or self._says_empty(column, cell):
            if column.required:
                raise InputError("the value is missing")
            return column.default
        if column.kind == "name":
            return _name(cell)
        if column.kind == "time":
            return parse_time(cell, day_first)
        if column.unlimited and str(cell).lower().lstrip("+") in UNLIMITED:
            return (math.inf,) if column.kind == "product" else math.inf
        if column.kind == "product":
            return self._product(column, cell)
        value = _within(self._number(cell), column.least, column.most)
        if column.kind == "whole" and not value.is_integer():
            raise InputError(f"{value:g} is not a whole number")
        return int(value) if column.kind == "whole" else value

    def _number(self, cell: Any) -> float:
        if isinstance(cell, str):
            return parse_number(cell, self.mark)
        return number(float(cell) if isinstance(cell, Decimal) else cell, "the value")

    def _product(self, column: Column, cell: Any) -> Product:
        scale, names = 1.0, []
        for factor in _factors(cell) if isinstance(cell, str) else [cell]:
            name = self.parameters.names.get(plain_name(factor))
            if not isinstance(factor, str) or readings(factor):
                scale *= self._number(factor)
            elif name in self.parameters.varying and not column.varies:
                raise InputError(f"{name!r} varies by scenario; only parameters of the tree may stand here")
            elif name in self.parameters.negative and column.least >= 0:
                raise InputError(f"it cannot be negative, but is at {self.parameters.negative[name]}")
            elif name is None and self.parameters.complete:
                hint = unknown("parameter", factor[:60], list(self.parameters.names.values()))
                raise InputError(f"{cell[:60]!r} is neither a number nor a product like 900 * growth: {hint}")
            else:
                names.append(name or factor)
        return (_within(scale, column.least, math.inf if names else column.most), *names)

    def _row_faults(self) -> Iterator[str]:
        first: dict[tuple[Any, ...], int] = {}
        for position, row in enumerate(self.table):
            key = tuple(row[name] for name in self.schema.key)
            if key and key[0] is not None and first.setdefault(key, position) != position:
                yield (
                    f"{self.table.at(position, self.schema.key[0])}: "
                    f"{', '.join(repr(part) for part in key if part is not None)} "
                    f"is already in row {self.table.numbers[first[key]]}; keep one"
                )
            if position not in self.faulty:
                for rule in self.schema.rules:
                    yield from (f"{self.table.at(position, name)}: {fault}" for name, fault in rule(row))


def _factors(cell: str) -> list[str]:
    return [factor.strip() for factor in re.split("[*×]", cell)]


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())


def _within(value: float, least: float, most: float) -> float:
    if value < least:
        raise InputError(f"{value:g} is too small; it must be at least {least:g}")
    if value > most:
        hint = f", or written as {value:g}%" if most == 1 and value <= 100 else ""
        raise InputError(f"{value:g} is too large; it must be at most {most:g}{hint}")
    return value


def _needed(schema: Schema) -> str:
    required = [column for column in schema.columns if column.required]
    return "the columns " + ", ".join(column.name for column in required or schema.columns)


def _cross_faults(table: Table, column: Column, tables: Mapping[str, Table]) -> Iterator[str]:
    def names_in(others: Sequence[str]) -> dict[str, str]:
        return {
            name: t for t in others for name in next(iter(tables[t].columns.values())) if name is not None
        }

    known, taken = names_in(column.refers), names_in(column.unlike)
    for position, name in enumerate(table.columns[column.name]):
        at = table.at(position, column.name)
        if name in taken:
            yield f"{at}: {name!r} is also in {taken[name]}; names must differ"
        elif column.refers and name is not None and name not in known:
            yield f"{at}: not in {' or '.join(column.refers)}: {unknown('name', name, known)}"


def _abridged(faults: list[str]) -> list[str]:
    if (more := len(faults) - MAX_FAULTS_PER_COLUMN) <= 0:
        return faults
    return [
        *faults[: MAX_FAULTS_PER_COLUMN - 1],
        f"{faults[MAX_FAULTS_PER_COLUMN - 1]} (and {more} more below)",
    ]

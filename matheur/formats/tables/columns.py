"""The cells of one table as typed columns, with every fault reported by row and column."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from matheur.errors import InputError, warn
from matheur.formats.tables.cells import CellReader, says_percent
from matheur.formats.tables.conversion import Conversion
from matheur.formats.tables.dates import order_shown
from matheur.formats.tables.faults import abridged, row_faults, warn_of_names
from matheur.formats.tables.layout import Given, Layout
from matheur.formats.tables.numbers import is_ambiguous, mark_shown, readings
from matheur.formats.tables.parameters import Parameters, factors
from matheur.formats.tables.schema import Column, TableOptions
from matheur.formats.tables.stamps import read_stamps
from matheur.model.fields import Floats

_FILLERS = (-999, -999.9, -9999, -99999)  # what weather data hold where nothing was measured


class Typing:
    """Fills the columns of a layout's table, and notes the `faults` and the columns that are `lacking`."""

    def __init__(
        self, layout: Layout, options: TableOptions, parameters: Parameters, conversion: Conversion
    ) -> None:
        self.layout, self.table, schema = layout, layout.table, layout.schema
        self.options, self.parameters, self.conversion = options, parameters, conversion
        self.faulty: set[int] = set()
        self.lacking = [c.name for c in schema.columns if c.required and c not in layout.given]
        self.faults = [f"{self.table.place}: the column {name!r} is missing" for name in self.lacking]
        self.mark = options.decimal or self._decimal_mark()
        self.table.options = options
        for given in layout.times:
            stamps, faults = read_stamps(given.title, given.cells, options.day_first)
            self.table.times.append(stamps)
            self._note(given.title, faults)
        for column in schema.columns:
            given_here = layout.given.get(column)
            absent = [column.default] * len(self.table)
            self.table.columns[column.name] = self._typed(column, given_here) if given_here else absent
        for column in [column for column in layout.given if column not in schema.columns]:
            self._add_parameter(column, layout.given.pop(column))
        if schema.required and not self.table:
            self.faults.append(f"{self.table.place}: no rows; give at least one")
        if not self.lacking and (schema.key or schema.rules):
            self.faults += abridged(row_faults(self.table, schema, self.faulty))

    def _decimal_mark(self) -> str | None:
        """The mark that the table's other numbers show, where one such as 1.234 needs it."""
        layout, place = self.layout, self.table.place
        numeric = [given for column, given in layout.given.items() if column.kind not in ("name", "time")]
        texts = {factor for given in numeric for cell in given.texts for factor in factors(cell)}
        doubtful = sorted(filter(is_ambiguous, texts))
        shown = mark_shown(texts) if doubtful or layout.mark else set()
        if layout.mark and shown - {layout.mark}:
            other = min(text for text in texts if readings(text) and layout.mark not in readings(text))
            self.faults.append(
                f"{place}: {other!r} has another decimal mark than {layout.mark!r}; write all numbers alike, "
                'or set decimal = "." or "," under [tables]'
            )
        if not doubtful:
            return None
        if not shown and layout.favours_point and not any("," in cell for cell in doubtful):
            warn(
                f"{place}: the point in {doubtful[0]} is read as a decimal point; "
                'set decimal = "." or "," under [tables] to settle it'
            )
            return "."
        return shown.pop() if len(shown) == 1 else None

    def _reader(self, column: Column, given: Given) -> CellReader:
        day_first = self.options.day_first
        if column.kind == "time" and day_first is None:
            day_first = order_shown(given.texts)
        return CellReader(column, given.unit, self.mark, day_first, self.parameters, self.conversion)

    def _note(self, name: str, faults: dict[int, str]) -> None:
        self.faults += abridged(f"{self.table.at(n, name)}: {fault}" for n, fault in faults.items())
        self.faulty.update(faults)

    def _values(
        self, reader: CellReader, cells: list[Any], faults: dict[int, str], start: int
    ) -> Iterator[Any]:
        name, is_product = reader.column.name, reader.column.kind == "product"
        known: dict[str, Any] = {}
        for position, cell in enumerate(cells, start):
            try:
                if not isinstance(cell, str) or cell not in known:
                    value = reader.value(cell, self.table.at(position, name) if is_product else "")
                    yield known.setdefault(cell, value) if isinstance(cell, str) else value
                else:
                    yield known[cell]
            except InputError as error:
                faults[position] = str(error)
                yield None

    def _typed(self, column: Column, given: Given) -> list[Any]:
        reader, cells = self._reader(column, given), given.cells
        faults: dict[int, str] = {}
        values = self.table.columns[column.name] = list(self._values(reader, cells, faults, 0))
        self._note(column.name, faults)
        if faults:
            return values
        if column.kind == "name":
            warn_of_names(self.table, column)
        elif marked := [n for n, cell in enumerate(cells) if reader.says_empty(cell)]:
            at = self.table.at(marked[0], column.name)
            warn(f"{at}: {cells[marked[0]]!r} is read as an empty cell ({len(marked)} in this column)")
        if reader.percent and column.default:  # a share that is usually near 1
            pairs = zip(cells, values, strict=True)
            plain = [v for cell, v in pairs if cell is not None and not says_percent(cell)]
            numbers = [
                v[0] if isinstance(v, tuple) else v for v in plain if not isinstance(v, tuple) or not v[1:]
            ]
            self._doubt_percent(column.name, max(numbers, default=0))
        return values

    def _doubt_percent(self, name: str, largest: float) -> None:
        if 0 < largest <= 0.01:
            warn(
                f"{self.table.place}, column {name}: its heading says %, so its largest value is read as "
                f"{100 * largest:g}%; if the values are shares of 1, delete the % from the heading"
            )

    def _add_parameter(self, column: Column, given: Given) -> None:
        name, table, parameter = column.name, self.table, self.parameters.exact[column.name]
        gaps_allowed = self.layout.schema.timed
        reader = self._reader(replace(column, required=not gaps_allowed), given)
        faults: dict[int, str] = {}
        parts: list[Floats] = []
        for part in given.parts:
            start = sum(map(len, parts))
            if isinstance(part, list):
                parts.append(np.array(list(self._values(reader, part, faults, start)), float))
            else:
                faults |= dict.fromkeys(start + np.flatnonzero(np.isinf(part)), "inf is not a number")
                parts.append(part / 100 if reader.percent else part)
        values = np.concatenate(parts)
        if gaps_allowed and len(table) and np.isnan(values).all():
            # An export names its area or its currency in every row, and has columns without any value.
            texts = sorted(given.texts - {text for text in given.texts if reader.says_empty(text)})
            if not any(readings(text) for text in texts):
                parameter.unusable = f"{table.place}, column {name} holds no numbers" + (
                    f", but {texts[0][:40]!r}" if texts else ""
                )
                table.others.remove(name)
                table.labels[name] = given.cells if texts else []
                return
        self._note(name, faults)
        table.columns[name] = (
            values if gaps_allowed else [None if np.isnan(v) else v for v in values.tolist()]
        )
        if not np.isnan(values).all():
            highest = int(np.nanargmax(values))
            parameter.largest, parameter.largest_at = float(values[highest]), table.at(highest, name)
            parameter.negative_at = table.at(int(np.argmax(values < 0)), name) if (values < 0).any() else None
            if (marked := np.isin(values, _FILLERS)).any():
                warn(
                    f"{table.at(int(marked.argmax()), name)}: {values[marked.argmax()]:g} is read as a "
                    "number; if it marks a missing value, leave the cell empty"
                )
            if reader.percent and column.varies and not any(map(says_percent, given.parts[0])):
                self._doubt_percent(name, parameter.largest)

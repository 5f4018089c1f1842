"""One cell as a value of its column: a name, a time, a number in the case's units, or a product."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from matheur.errors import InputError, warn
from matheur.formats.tables.conversion import Conversion
from matheur.formats.tables.dates import parse_time
from matheur.formats.tables.grids import Percent, Unreadable
from matheur.formats.tables.numbers import NO_VALUE, parse_number, readings
from matheur.formats.tables.parameters import Parameter, Parameters, factors
from matheur.formats.tables.schema import Column, Product
from matheur.formats.tables.units import Unit
from matheur.model.fields import number, unknown

UNLIMITED = {"inf", "infinity", "infinite", "unlimited", "∞"}
# Measured output passes a rating by a little, and a rating may grow. Twice it is a percentage or a power.
PLAUSIBLE_EXCESS = 2.0
ROUNDING = 1e-6
_MARKED_HOUR = re.compile(
    r"(?:HE? ?)?(\d+) ?(?:[ABX*]|DST)?", re.IGNORECASE
)  # HE01, and 2B at a clock change


@dataclass
class CellReader:
    """Reads the cells of one column, whose heading gives `unit`."""

    column: Column
    unit: Unit | None
    mark: str | None
    day_first: bool | None
    parameters: Parameters
    conversion: Conversion

    def __post_init__(self) -> None:
        self.percent = self.unit is not None and self.unit.is_percent
        self.factor = self.conversion.factor(self.column, self.unit)

    def says_empty(self, cell: Any) -> bool:
        if self.column.kind == "name" or not isinstance(cell, str) or cell.lower() not in NO_VALUE:
            return False
        return self.column.kind != "product" or self.parameters.find(cell) is None

    def value(self, cell: Any, at: str = "") -> Any:
        """The cell's value. `at` is its place, for warnings about a product."""
        column = self.column
        if isinstance(cell, Unreadable):
            raise InputError(cell.why)
        if cell is None or self.says_empty(cell):
            if column.required:
                raise InputError("the value is missing")
            return column.default
        if column.kind == "name":
            return _name(cell)
        if column.kind == "time":
            return parse_time(cell, self.day_first)
        if column.unlimited and str(cell).lower().lstrip("+") in UNLIMITED:
            return (math.inf,) if column.kind == "product" else math.inf
        if column.kind == "product":
            return self._product(cell, at)
        if column.kind == "hour" and isinstance(cell, str) and (marked := _MARKED_HOUR.fullmatch(cell)):
            cell = marked[1]
        value = self._within(self._converted(self._number(cell), cell), column.most)
        if column.kind == "whole" and not value.is_integer():
            raise InputError(f"{value:g} is not a whole number")
        return int(value) if column.kind == "whole" else value

    def _number(self, cell: Any) -> float:
        if isinstance(cell, str):
            return parse_number(cell, self.mark)
        return number(float(cell) if isinstance(cell, Decimal) else cell, "the value")

    def _converted(self, value: float, cell: Any) -> float:
        if self.percent:
            return value if says_percent(cell) else _times(value, 0.01)
        return _times(value, self.factor)

    def _within(self, value: float, most: float) -> float:
        if value < self.column.least:
            raise InputError(f"{value:g} is too small; it must be at least {self.column.least:g}")
        if value > most and self.percent:
            raise InputError(f"{100 * value:g}% is too large; it must be at most {100 * most:g}%")
        if value > most:
            hint = f", or written as {value:g}%" if most == 1 and value <= 100 else ""
            raise InputError(f"{value:g} is too large; it must be at most {most:g}{hint}")
        return value

    def _product(self, cell: Any, at: str) -> Product:
        scale, named = 1.0, []
        for factor in factors(cell) if isinstance(cell, str) else [cell]:
            if not isinstance(factor, str) or readings(factor):
                scale *= self._number(factor)
                self._doubt_number(factor, at)
            else:
                named.append(self._parameter(factor, cell))
        if not named:
            return (self._within(self._converted(scale, cell), self.column.most),)
        largest = math.prod(parameter.largest for parameter in named)
        if self.percent and scale * largest > PLAUSIBLE_EXCESS:  # or else its parameters are shares already
            scale = _times(scale, 0.01)
        scale = self._within(self._in_case_units(scale, named), math.inf)
        if scale * largest > self.column.most * (1 + ROUNDING):
            self._object_to_excess(cell, scale * largest, max(named, key=lambda p: p.largest), at)
        return (scale, *(parameter.name for parameter in named))

    def _parameter(self, factor: str, cell: str) -> Parameter:
        found = self.parameters.find(factor)
        if found is None:
            if not self.parameters.complete:
                return Parameter(factor)
            hint = unknown("parameter", factor[:60], list(self.parameters.exact))
            raise InputError(f"{cell[:60]!r} is neither a number nor a product like 900 * growth: {hint}")
        found.used = True
        if found.unusable:
            raise InputError(found.unusable)
        if found.varies and not self.column.varies:
            raise InputError(f"{found.name!r} varies by scenario; only parameters of the tree may stand here")
        if found.negative_at and self.column.least >= 0:
            raise InputError(f"it cannot be negative, but is at {found.negative_at}")
        return found

    def _in_case_units(self, scale: float, named: list[Parameter]) -> float:
        """A product has the unit of a parameter that measures what its column does, or else the heading's."""
        carrier = carrier_of(self.column, named, self.conversion.capacity)
        if carrier is None or carrier.unit is None:
            return _times(scale, self.factor)
        if [a.kind for a in carrier.unit.atoms] == ["energy"] and self.conversion.roles(self.column) == [
            "power"
        ]:
            carrier.per_step = True
        factor = self.conversion.factor(self.column, carrier.unit)
        by_hand = converts_by_hand(scale, factor)
        carrier.scaled |= scale != 1 and not by_hand
        return scale if by_hand else _times(scale, factor)

    def _object_to_excess(self, cell: str, value: float, culprit: Parameter, at: str) -> None:
        message = (
            f"{cell[:60]!r} reaches {value:g}, but it is a share, at most {self.column.most:g}: "
            f"{culprit.name!r} is {culprit.largest:g} at {culprit.largest_at}. If that is in percent, "
            "head its "
            f"column '{culprit.name} [%]' or write 1% * {culprit.name}; if it is an output, divide it by the "
            "capacity"
        )
        if value > PLAUSIBLE_EXCESS * self.column.most and culprit.largest > PLAUSIBLE_EXCESS:
            raise InputError(message)
        warn(f"{at}: {message}")

    def _doubt_number(self, factor: Any, at: str) -> None:
        namesake = self.parameters.exact.get(_name(factor))
        if namesake is not None and namesake.varies and self.column.varies and self.column.required:
            warn(
                f"{at}: {namesake.name} is read as a number, though a column of the scenarios has that "
                f"heading; write [{namesake.name}] for the column, or {namesake.name}.00 for the number"
            )


def carrier_of(column: Column, named: list[Parameter], capacity: str) -> Parameter | None:
    """The parameter that gives a product its unit: one that measures what the column does."""
    above = (column.unit or "").partition("/")[0]
    kinds = {"capacity": ("power", "energy") if capacity == "power" else ("mass",)}.get(above, (above,))
    return next((p for p in named if p.unit and p.unit.kind_at(1) in kinds and above != "share"), None)


def converts_by_hand(scale: float, factor: float) -> bool:
    """Whether a product's number is the conversion itself, as in `0.001 * load` for a load in kW."""
    return factor != 1 and math.isclose(scale, factor)


def says_percent(cell: Any) -> bool:
    return isinstance(cell, Percent) or (isinstance(cell, str) and "%" in unicodedata.normalize("NFKC", cell))


def _times(value: float, factor: float) -> float:
    """The product in decimals, so that 88 times 0.01 is the number that is typed as 0.88."""
    return value if factor == 1 else float(Decimal(repr(value)) * Decimal(repr(factor)))


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())

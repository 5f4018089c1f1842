"""Limits on the size of input, well above real use. Each has an environment variable that sets it."""

import os
import re
from dataclasses import dataclass

from matheur.errors import InputError
from matheur.memory import memory

_UNITS = {"": 1, "b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12}


@dataclass(frozen=True)
class Limit:
    """The most there may be of something. `unit` is "bytes", or the plural of what is counted."""

    variable: str
    default: int
    unit: str
    source: str = ""  # of the default, if that is not our choice

    @property
    def value(self) -> int:
        if not (setting := os.environ.get(self.variable, "").strip()):
            return self.default
        found = re.fullmatch(r"(\d{1,30}(?:\.\d+)?(?:e\d\d?)?) *([kmgt]?b)?", setting.lower())
        if not found or (found[2] and self.unit != "bytes"):
            example = "500MB or 8GB" if self.unit == "bytes" else str(10 * self.default)
            raise InputError(f"{self.variable} is {setting!r}; it must be a size such as {example}")
        return int(float(found[1]) * _UNITS[found[2] or ""])

    def check(self, amount: float, place: object, remedy: str = "") -> None:
        """Refuse an amount past the limit. `remedy` is what else the user could do, as in "sample them"."""
        if amount > (limit := self.value):
            source = f", which is {self.source}" if self.source and limit == self.default else ""
            raise InputError(
                f"{place}: {self._spell(amount)} is past the limit of {self._spell(limit)}{source}; "
                f"{remedy + ', or ' if remedy else ''}raise it with the environment variable {self.variable}"
            )

    def _spell(self, amount: float) -> str:
        if amount >= 1e18:  # a product of counts may be too large for a float
            return f"over 1e18 {self.unit}"
        if self.unit == "bytes" and amount >= 1e6:
            return f"{amount / 1e9:,.2f} GB" if amount >= 1e9 else f"{amount / 1e6:.2f} MB"
        return f"{amount:,.0f} {self.unit}"


_MEMORY = memory()

FILE_SIZE = Limit("MATHEUR_MAX_FILE_SIZE", 500 * 10**6, "bytes")
WORKBOOK_SIZE = Limit("MATHEUR_MAX_WORKBOOK_SIZE", 500 * 10**6, "bytes")  # once unpacked
WORKBOOK_PACKING = Limit("MATHEUR_MAX_WORKBOOK_PACKING", 200, "unpacked bytes for each packed one")
TABLE_CELLS = Limit("MATHEUR_MAX_TABLE_CELLS", 30_000_000, "cells")  # in one table
# A series is streamed into arrays, at 8 bytes a cell where another table takes over 100.
SERIES_CELLS = Limit(TABLE_CELLS.variable, 200_000_000, "cells")
SERIES_FILE_SIZE = Limit(FILE_SIZE.variable, 2 * 10**9, "bytes")
NESTING = Limit("MATHEUR_MAX_NESTING", 100, "levels of nesting")
NODES = Limit("MATHEUR_MAX_NODES", 200_000, "nodes")
SCENARIOS = Limit("MATHEUR_MAX_SCENARIOS", 2_000_000, "scenarios")  # in one set
SCENARIO_VALUES = Limit("MATHEUR_MAX_SCENARIO_VALUES", 200_000_000, "scenario values")
FULL_MIP_MEMORY = Limit("MATHEUR_MAX_FULL_MIP_MEMORY", _MEMORY.total, "bytes", _MEMORY.source)  # as estimated
SAVED_OPERATION = Limit("MATHEUR_MAX_SAVED_OPERATION", 10**9, "bytes")  # a larger one is left out of a result

"""What a table must hold, and the typed table that reading gives."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from matheur.errors import InputError
from matheur.model.builders.pieces import as_duration
from matheur.model.fields import choice, text

if TYPE_CHECKING:
    from matheur.formats.tables.stamps import Stamps


class Row(dict[str, Any]):
    """A row's typed cells by column."""

    place = "a row"

    def at(self, column: str) -> str:
        """The file, row and column of a cell, for a message."""
        return f"{self.place}, column {column}"


# A number and the parameters that multiply it: the cell `900 * growth` is (900.0, "growth").
Product: TypeAlias = tuple[Any, ...]
# Looks at a row whose cells are sound, and yields (column, what is wrong).
RowRule: TypeAlias = Callable[[Row], Iterable[tuple[str, str]]]


def plain_name(name: object) -> str:
    """The form in which names of tables, columns and parameters are compared: `Unit Size` is `unit_size`."""
    return re.sub(r"[\s_\-]+", "_", unicodedata.normalize("NFKC", str(name)).casefold()).strip("_")


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Settles what the files leave open.

    Parameters
    ----------
    encoding
        The code page of the files that are not Unicode, such as "cp1250". Guessed by default.
    decimal
        The decimal mark, "." or ",".
    day_first
        Whether 01/02/2030 is the first of February.
    stamps
        Whether a series' times name the "start" or the "end" of their steps.
    max_gap
        The longest gap in a series that is interpolated.
    units
        The units of `cost`, `capacity` and `emissions`, to which columns with other units are converted,
        and those of any other function, for display.

    Examples
    --------
    >>> TableOptions(decimal=",", units={"cost": "M€"}).decimal
    ','
    """

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    stamps: str | None = None
    max_gap: str = "3h"
    units: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.encoding is not None:
            text(self.encoding, "encoding")
        if self.decimal is not None:
            choice(self.decimal, "decimal", (".", ","))
        if self.stamps is not None:
            choice(self.stamps, "stamps", ("start", "end"))
        as_duration(self.max_gap, "max_gap")
        if not isinstance(self.day_first, bool | None):
            raise InputError(f"day_first is {self.day_first!r}; it must be true or false")


@dataclass(frozen=True, eq=False)
class Column:
    """A typed column. An empty cell takes `default`, unless the column is `required`.

    A name that `refers` to tables must stand in the first column of one of them, and one that is
    `unlike` them in none. Only a product that `varies` may name parameters that do, by scenario.
    `unit` says what is measured, as in "money/capacity". An `unlimited` column takes `inf` for `math.inf`.
    """

    name: str
    kind: Literal["name", "number", "whole", "product", "time", "hour"] = "name"
    _: KW_ONLY
    required: bool = False
    default: Any = None
    least: float = -math.inf
    most: float = math.inf
    refers: Sequence[str] = ()
    unlike: Sequence[str] = ()
    varies: bool = False
    aliases: Sequence[str] = ()
    unit: str | None = None
    unlimited: bool = False


@dataclass(frozen=True)
class Schema:
    """A table's columns. No two rows may agree in all columns of `key`.

    With `others`, any further column is read like it, and is a parameter that products may name.
    In an `indexed` table such a column's square brackets hold a name, which is kept as it is written.
    A `timed` table may be long and have gaps, and any of its columns that holds times is one of its `times`.
    """

    name: str
    columns: Sequence[Column]
    _: KW_ONLY
    key: Sequence[str] = ()
    required: bool = False
    others: Column | None = None
    rules: Sequence[RowRule] = ()
    timed: bool = False
    indexed: bool = False

    @property
    def needs(self) -> str:
        required = [column for column in self.columns if column.required]
        return "the columns " + ", ".join(column.name for column in required or self.columns)

    @property
    def by_heading(self) -> dict[str, Column]:
        return {name: column for column in self.columns for name in (column.name, *column.aliases)}


@dataclass
class Table:
    """Typed columns, with the number that each row has in its file."""

    place: str
    numbers: list[int] = field(default_factory=list)
    columns: dict[str, Any] = field(default_factory=dict)  # lists; a timed table's parameters are arrays
    others: list[str] = field(default_factory=list)  # the further columns, which are parameters
    unused: list[str] = field(default_factory=list)  # those of them that no product names
    per_step: dict[str, bool] = field(default_factory=dict)  # energies used as powers -> whether scaled
    labels: dict[str, list[Any]] = field(default_factory=dict)  # further columns without numbers
    times: list["Stamps"] = field(default_factory=list)
    titles: dict[str, str] = field(default_factory=dict)  # each given column's heading
    units: dict[str, str] = field(default_factory=dict)  # as the headings state them
    skipped: list[str] = field(default_factory=list)  # columns and rows
    options: TableOptions = field(default_factory=TableOptions)

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Row]:
        for number, *cells in zip(self.numbers, *self.columns.values(), strict=True):
            row = Row(zip(self.columns, cells, strict=True))
            row.place = f"{self.place}, row {number}"
            yield row

    def at(self, position: int, column: str) -> str:
        return f"{self.place}, row {self.numbers[position]}, column {column}"


def differing(first: str, second: str, fault: str) -> RowRule:
    """The rule that two cells of a row differ, as the ends of a line must."""
    return lambda row: [(second, fault)] if row[first] == row[second] else []

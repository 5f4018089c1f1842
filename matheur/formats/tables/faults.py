"""Faults that show only between rows and between tables, and keeping a list of faults short."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from matheur.errors import warn
from matheur.formats.tables.footers import TOTALS
from matheur.formats.tables.schema import Column, Schema, Table
from matheur.model.fields import unknown

MAX_FAULTS_PER_COLUMN = 10


def abridged(faults: Iterable[str]) -> list[str]:
    first: list[str] = []
    more = 0
    for fault in faults:
        if len(first) < MAX_FAULTS_PER_COLUMN:
            first.append(fault)
        else:
            more += 1
    return [*first[:-1], f"{first[-1]} (and {more} more below)"] if more else first


def row_faults(table: Table, schema: Schema, faulty: Collection[int]) -> Iterator[str]:
    """Repeated keys, and what the schema's rules find in the rows that are not `faulty` already."""
    first: dict[tuple[Any, ...], int] = {}
    for position, row in enumerate(table):
        key = tuple(row[name] for name in schema.key)
        if key and key[0] is not None and first.setdefault(key, position) != position:
            yield (
                f"{row.at(schema.key[0])}: {', '.join(repr(part) for part in key if part is not None)} "
                f"is already in row {table.numbers[first[key]]}; keep one"
            )
        if position not in faulty:
            for rule in schema.rules:
                yield from (f"{row.at(name)}: {fault}" for name, fault in rule(row))


def cross_faults(table: Table, column: Column, tables: Mapping[str, Table]) -> Iterator[str]:
    """Names that the tables which a column refers to lack, and names that others have taken."""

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


def warn_of_names(table: Table, column: Column) -> None:
    """Point out a row of totals, a name that looks like a comment, and names that differ only in case."""
    names = table.columns[column.name]
    if len(names) > 1 and str(names[-1]).lower() in TOTALS:
        at = table.at(len(names) - 1, column.name)
        warn(f"{at}: {names[-1]!r} is read as a name; if the row sums the others, delete it")
    first: dict[str, str] = {}
    for name in dict.fromkeys(name for name in names if name is not None and not column.refers):
        if (other := first.setdefault(name.casefold(), name)) != name:
            warn(
                f"{table.at(names.index(name), column.name)}: {name!r} differs only in case from {other!r} "
                f"in row {table.numbers[names.index(other)]}, and is read as another name; "
                "spell them alike, or further apart"
            )
        elif name[:1] == "#" and name[1:2].isalpha():
            warn(
                f"{table.at(names.index(name), column.name)}: {name!r} is read as a name; "
                "to skip its row, start the row with '# ', with a space"
            )

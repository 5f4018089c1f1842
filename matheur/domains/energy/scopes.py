"""Cells that pick some zones or technologies: one name, or several joined by `+`."""

import re
from collections.abc import Collection

from matheur.domains.energy.system import System
from matheur.errors import InputError
from matheur.formats.tables import Row
from matheur.model.fields import unknown


def names_in(row: Row, column: str, known: Collection[str]) -> list[str]:
    """The names in a cell, or all that are known if it is empty."""
    if (cell := row[column]) is None:
        return list(known)
    names = [cell] if cell in known else [name.strip() for name in re.split("[+;,]", cell)]
    if faults := [f"{row.at(column)}: {unknown(column, name, known)}" for name in names if name not in known]:
        raise InputError(*faults)
    return list(dict.fromkeys(names))


def zones_of(system: System, row: Row) -> list[str]:
    return names_in(row, "zone", dict.fromkeys(system.tables["zones"].columns["zone"]))

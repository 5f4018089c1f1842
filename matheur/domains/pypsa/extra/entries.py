"""Rows, bounds and costs of a linopy model as plain arrays, which no longer need the model."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from matheur.model.statements import Sense

# A term, or with the quantity SIDE a row's right-hand side. `slot` tells the rows of one `RowName` apart.
ENTRY = np.dtype(
    [("slot", "i4"), ("scenario", "i4"), ("quantity", "i4"), ("snapshot", "i4"), ("value", "f8")]
)
SIDE = NONE = -1
Entries: TypeAlias = Any  # an array of ENTRY


class Quantity(NamedTuple):
    """A variable of the model, taken over all the snapshots and scenarios by which it `varies`."""

    variable: str
    labels: tuple[str, ...]
    varies: Literal["snapshot", "scenario", "never"]
    integer: bool = False
    origin: Literal["PyPSA", "user", "matheur"] = "user"

    @property
    def name(self) -> str:
        return indexed(self.variable, self.labels)


class RowName(NamedTuple):
    """One row of a constraint in each scenario, or one in each scenario and snapshot."""

    constraint: str
    labels: tuple[str, ...] = ()
    sense: Sense = "=="
    by_snapshot: bool = False  # a slot is then the row's snapshot
    period: int = NONE  # the investment period among its coordinates


# These are kept beside the rows. The slots of BOUNDS are 0 for a lower one and 1 for an upper one.
COSTS, BOUNDS = RowName("", ("costs",)), RowName("", ("bounds",))


def indexed(name: str, labels: tuple[str, ...]) -> str:
    return f"{name}[{', '.join(labels)}]" if labels else name


def entries_of(slot: Any, scenario: Any, quantity: Any, snapshot: Any, value: Any) -> Entries:
    fields = (slot, scenario, quantity, snapshot, value)
    entries = np.empty(np.broadcast(*fields).size, ENTRY)
    for name, values in zip(ENTRY.names or (), fields, strict=True):
        entries[name] = values
    return entries


def grouped(entries: Entries, keys: Any) -> Iterator[tuple[int, Entries]]:
    """Each key with its entries, which stay in order."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=np.iinfo(np.int32).min + 0.0))
    for part in np.split(order, starts)[1:]:
        yield int(keys[part[0]]), entries.take(part)

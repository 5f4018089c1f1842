"""The columns that the energy model's asset tables share."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from matheur.domains.assets import ASSET_COLUMNS, ZERO, asset_faults
from matheur.formats.tables import Column, Row, Schema
from matheur.model.fields import unknown

# No two assets share a name. Each table is checked against those before it.
ASSET_TABLES = ("lines", "generators", "batteries", "reservoirs", "converters", "storage")
CARRIER = Column("carrier")
TECHNOLOGY = Column("technology")
FIRM_SHARE = Column(
    "firm_share", "product", default=ZERO, least=0, most=1, unit="share", aliases=["capacity_credit"]
)
RESERVE_COLUMNS = (
    Column("reserve_share", "number", default=0.0, least=0, most=1, unit="share"),
    Column("reserve_cost", "product", default=ZERO, least=0, varies=True, unit="money/energy"),
)


def plant_table(
    name: str, key: str, *columns: Column, rules: Sequence[Any] = (), asset: Sequence[Column] = ASSET_COLUMNS
) -> Schema:
    """The table of an asset that stands in one zone."""
    shared = [
        Column(key, required=True, aliases=["name"], unlike=ASSET_TABLES[: ASSET_TABLES.index(name)]),
        Column("zone", required=True, refers=["zones"], aliases=["bus"]),
        Column("marginal_cost", "product", default=ZERO, varies=True, unit="money/energy"),
    ]
    every = [*shared, *columns, *asset, TECHNOLOGY, FIRM_SHARE, *RESERVE_COLUMNS]
    return Schema(name, every, key=[key], rules=[asset_faults, _reserve_faults, *rules])


def word(cell: str | None) -> str:
    """A cell that holds one of a few words, as it is compared."""
    return "_".join((cell or "").casefold().replace("-", " ").split())


def word_faults(row: Row, column: str, words: Iterable[str]) -> Iterator[tuple[str, str]]:
    if row[column] is not None and word(row[column]) not in words:
        yield column, unknown("word", row[column], list(words))


def _reserve_faults(row: Row) -> Iterator[tuple[str, str]]:
    if row["reserve_cost"] != ZERO and not row["reserve_share"]:
        yield "reserve_share", "say what share of the capacity may be held in reserve, or drop reserve_cost"

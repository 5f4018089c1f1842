"""Retiring existing capacity early, to save its upkeep.

What has retired is an element of its own, `NAME retired`. Like any level it never falls along a path. Its
capacity is taken off the plant's, and its upkeep is the plant's with the opposite sign.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from matheur.domains.assets import ZERO, Asset, times
from matheur.domains.draft import Draft
from matheur.domains.energy.columns import word, word_faults
from matheur.domains.energy.settings import EnergySettings
from matheur.domains.energy.units import commitment_of, count_faults
from matheur.errors import InputError
from matheur.formats.tables import Column, Row
from matheur.model.elements import Element

_YES, _NO = ("yes", "true", "1"), ("no", "false", "0")
RETIREMENT_COLUMNS = (
    Column("may_retire"),
    Column("retirement_cost", "product", default=ZERO, unit="money/capacity"),
)


def may_retire(row: Mapping[str, Any]) -> bool:
    return word(row.get("may_retire")) in _YES


def retirement_faults(row: Row) -> Iterator[tuple[str, str]]:
    yield from word_faults(row, "may_retire", _YES + _NO)
    if may_retire(row):
        yield from count_faults(row)
    elif row["retirement_cost"] != ZERO and row["may_retire"] is None:
        yield "may_retire", "retirement_cost is paid on retiring early; write yes here to allow that, or no"


def with_early_retirement(draft: Draft, name: str, row: Row, asset: Asset, settings: EnergySettings) -> Asset:
    if not asset.existing:
        return asset
    tree, end = draft.tree, row["retirement"] or float("inf")
    stages = range(1, len(tree.periods) + 1)
    for stage in stages[: tree.graph_stages]:
        if end in tree.periods_of(stage)[1:]:
            raise InputError(
                f"{row.at('retirement')}: period {end} is inside graph stage {stage}; for a plant that may "
                "retire early, start a stage at this period"
            )
    gone = [stage for stage in stages if tree.periods_of(stage)[0] >= end]
    stands = draft.derive(f"stands[{name}]", (stage not in gone for stage in tree.stage))
    size = row["unit_size"] or (asset.existing if commitment_of(row, settings) == "whole" else None)
    amounts = {
        "values": times(row["retirement_cost"], size or 1.0),
        "upkeep": times(row["upkeep"], -(size or 1.0), stands),
    }
    fields: dict[str, Any] = {key: {"cost": amount} for key, amount in amounts.items() if amount != 0}
    if size is None:
        retired = Element(f"{name} retired", "continuous", asset.existing, **fields)
    else:
        retired = Element(f"{name} retired", "binary", size, units=round(asset.existing / size), **fields)
    draft.element(retired)
    if gone:
        draft.rule(f"gone[{name}]", "<=", 0, increase={retired.name: 1}, stages=gone)
    return replace(asset, retired=retired, stands=stands)

"""The columns that describe an asset in every model, and the element that they make."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from matheur.errors import InputError
from matheur.formats.tables import Column, Row
from matheur.model.coefficients import Coefficient, Formula
from matheur.model.elements import CaseElement, Element
from matheur.model.fields import CALENDAR_YEARS
from matheur.model.stand_ins import NO_LIMIT

ZERO, ONE = (0.0,), (1.0,)

# Stands for `inf` as the most that may be built, since rows need a number. A plan that reaches it is told so.
MAX_UNITS = 1_000_000

# What any asset has, even one that is simply there or not.
LIFE_COLUMNS = (
    Column("latency", "whole", default=0, least=0, aliases=["lead_time"], unit="periods"),
    Column("lifetime", "whole", least=1, unit="periods", unlimited=True),
    Column("upkeep", "product", default=ZERO, least=0, unit="money/capacity/periods"),
    Column("salvage", "number", least=0, most=1, unit="share"),
    Column("availability", "product", default=ONE, least=0, most=1, varies=True, unit="share"),
)
ASSET_COLUMNS = (
    Column("existing", "number", default=0.0, least=0, unit="capacity"),
    Column("retirement", "whole", least=1, unit="periods", unlimited=True),
    Column("max_new", "number", least=0, unit="capacity", unlimited=True),
    Column("min_step", "number", least=0, unit="capacity"),
    Column("max_step", "number", least=0, unit="capacity", unlimited=True),
    Column("unit_size", "number", least=1e-9, unit="capacity"),
    Column("units", "whole", least=0, most=MAX_UNITS),
    Column("cost_per_capacity", "product", default=ZERO, least=0, unit="money/capacity"),
    Column("cost_per_unit", "product", default=ZERO, least=0, unit="money"),
    Column("fixed_charge", "product", default=ZERO, least=0, unit="money"),
    *LIFE_COLUMNS,
)


@dataclass(frozen=True)
class Asset:
    """Its capacity is that of `element`, or else `existing` throughout.

    The capacity of `retired` is taken off it, at the nodes where `stands` is 1.
    """

    element: Element | None
    existing: float
    availability: Coefficient
    retired: Element | None = None
    stands: Coefficient = 1.0

    @property
    def most(self) -> float:
        """The largest capacity that it can have."""
        return self.existing + (self.element.capacity * self.element.units if self.element else 0.0)


def check_periods(row: Mapping[str, Any], horizon: int) -> None:
    """Refuse a calendar year where a period is meant. Such a plant would silently never retire."""
    for column in ("retirement", "lifetime", "latency"):
        if isinstance(row, Row) and (value := row[column] or 0) > horizon + 1 and value in CALENDAR_YEARS:
            raise InputError(
                f"{row.at(column)}: {value} looks like a calendar year, but this column counts periods, and "
                f"the horizon has {horizon}; if period 1 is the year {value - 5}, then {value} is period 6. "
                "Leave the cell empty for never"
            )


def asset_faults(row: Row) -> Iterator[tuple[str, str]]:
    if row["unit_size"] is not None:
        for name in ("max_new", "min_step", "max_step"):
            if row[name] is not None:
                yield name, "an asset with a unit_size is built in whole units; limit it with units"
        return
    for name in ("units", "cost_per_unit"):
        if row[name] not in (None, ZERO, 0):
            yield name, "this needs a unit_size"
    if row["max_new"] is None and (row["cost_per_capacity"] != ZERO or not row["existing"]):
        yield "max_new", "say how much may be built (0 for nothing), or give a unit_size"
    elif (row["min_step"] or 0) > min(
        row["max_new"] or 0, math.inf if row["max_step"] is None else row["max_step"]
    ):
        yield "min_step", "it must not be above max_new or max_step"


def element_of(name: str, row: Mapping[str, Any]) -> Element:
    size = row["unit_size"] or 1.0
    price = plus(times(row["cost_per_capacity"], size), row["cost_per_unit"])
    salvage = times(price, row["salvage"] or 0.0)
    fields: dict[str, Any] = {
        "values": _outlay(price, "cost", "investment"),
        "fixed_charge": _outlay(times(row["fixed_charge"]), "cost", "investment"),
        "upkeep": _outlay(times(row["upkeep"], size), "cost"),
        "salvage": _outlay(salvage, "cost"),
        **{key: row[key] for key in ("latency", "lifetime", "existing", "retirement")},
    }
    kind = Element
    if not isinstance(salvage, float):
        kind, fields["salvage_at_cost"] = CaseElement, fields["salvage"]
    if row["unit_size"] is not None:
        return kind(name, "binary", size, units=1 if row["units"] is None else row["units"], **fields)
    most = NO_LIMIT if row["max_new"] == math.inf else row["max_new"] or 0.0
    steps = {"min_step": row["min_step"] or 0.0, "max_step": row["max_step"]}
    return kind(name, "continuous", most, **steps, **fields)


def _outlay(amount: Coefficient, *functions: str) -> dict[str, Coefficient]:
    return {} if amount == 0 else dict.fromkeys(functions, amount)


def times(*factors: Coefficient) -> Coefficient:
    """A product with its numbers multiplied out. It is a plain number if it names no parameter."""
    flat = [part for factor in factors for part in (factor if isinstance(factor, tuple) else (factor,))]
    scale = float(math.prod(part for part in flat if isinstance(part, int | float)))
    rest = [part for part in flat if not isinstance(part, int | float)]
    return (scale, *rest) if scale and rest else scale


def plus(*terms: Coefficient) -> Coefficient:
    parts = [part for part in map(times, terms) if part != 0]
    if all(isinstance(part, float) for part in parts):
        return float(sum(part for part in parts if isinstance(part, float)))
    return parts[0] if len(parts) == 1 else Formula("sum", tuple(parts))

"""Headings whose unit of time says something else than the model does with the column."""

import math

from matheur.errors import warn
from matheur.formats.tables import Schema, Table
from matheur.formats.tables.units import parse_unit

PAID_ONCE = ("cost_per_capacity", "cost_per_unit", "fixed_charge")
YEAR = 8760  # hours. A shorter period may be a sample that stands for any time.
SLACK = 0.05  # 52 weeks are a year too


def warn_of_time_units(table: Table, schema: Schema, horizon: int, period_hours: float | None) -> None:
    """Point out an annuity where a price is paid once, and a time that is not in periods."""
    for column in schema.columns:
        unit = parse_unit(table.units.get(column.name, ""))
        time = next((atom for atom in unit.atoms if atom.kind == "time"), None) if unit else None
        if unit is None or time is None:
            continue
        at = f"{table.place}, column {column.name}: its heading says {unit.text}"
        if column.name in PAID_ONCE and horizon > 1:
            warn(
                f"{at}, but it is paid once, and not in each of the {horizon} periods; "
                "give the whole price, or put an annuity in the column upkeep"
            )
        elif (
            "periods" in (column.unit or "")
            and period_hours is not None
            and period_hours >= YEAR * (1 - SLACK)
            and not math.isclose(time.size, period_hours, rel_tol=SLACK)
        ):
            warn(
                f"{at}, but it counts by the period, which has {period_hours:g} hours; "
                "convert the values, or set period_hours"
            )

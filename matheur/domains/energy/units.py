"""Plants that run or retire in whole units: which they are, and how large a unit is."""

from collections.abc import Iterator

from matheur.domains.assets import ZERO
from matheur.domains.energy.columns import word
from matheur.domains.energy.settings import EnergySettings
from matheur.formats.tables import Row

UNIT_TOLERANCE = 1e-6  # of a count of units, typed as capacities


def is_committed(row: Row) -> bool:
    columns = ("commitment", "start_cost", "start_cost_per_capacity", "min_up", "min_down")
    return any(row.get(column) not in (None, ZERO, 0) for column in columns)


def commitment_of(row: Row, settings: EnergySettings) -> str | None:
    return word(row["commitment"]) or settings.commitment if is_committed(row) else None


def unit_of(row: Row) -> float | None:
    """The capacity of a unit. A plant that is never expanded is one unit, unless it says otherwise."""
    return row["unit_size"] or (None if row["max_new"] else row["existing"] or 1.0)


def count_faults(row: Row) -> Iterator[tuple[str, str]]:
    if row["unit_size"] and row["existing"]:
        count = row["existing"] / row["unit_size"]
        if abs(count - round(count)) > UNIT_TOLERANCE:
            yield (
                "existing",
                f"this is {count:.6g} units of {row['unit_size']:g}; make it a whole number of them",
            )
        if row["units"] is None and row["cost_per_capacity"] == row["cost_per_unit"] == ZERO:
            yield (
                "units",
                "a unit_size lets one more unit be built, here for nothing; say how many (0 for none)",
            )

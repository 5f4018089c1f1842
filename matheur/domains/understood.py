"""What was understood of a model's tables, as plain data for `matheur check` and the report."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from matheur.domains.series import Samples
from matheur.errors import warn
from matheur.formats.tables import Schema, Table, Tables, plain_name
from matheur.model.metadata import Understood
from matheur.presentation.layout import listed

SHOWN = 6  # names in a list
MAX_RATE = 0.5  # a factor of growth that is never above this would halve today's demand too


def understood(
    tables: Tables, samples: Samples, skipped: Sequence[str] = (), idle_settings: Sequence[str] = ()
) -> Understood:
    """Rows under the headings "Series", "Tables" and "Not used". `skipped` are a folder's other files."""
    given = {name: table for name, table in tables.items() if table.titles or table.times}
    roles = dict(samples.roles)
    unused = [{"where": "the folder", "what": listed(skipped, 3 * SHOWN)}] if skipped else []
    unused += [{"where": "parameters", "what": ", ".join(tables.unused)}] if tables.unused else []
    unused += [{"where": "settings", "what": ", ".join(idle_settings)}] if idle_settings else []
    for name, table in given.items():
        idle = [column for column in (*table.unused, *table.labels) if column not in roles]
        if what := [*([f"column {listed(idle, 3 * SHOWN)}"] if idle else []), *table.skipped]:
            unused.append({"where": name, "what": "; ".join(what)})
    parts: Understood = {
        "Series": [_series(given[name], samples) for name in ("series", "scenarios") if given.get(name)],
        "Tables": [
            {"table": name, "file": _file(table), "rows": len(table), "units": _units(table)}
            for name, table in given.items()
        ],
        "Not used": unused,
    }
    return {heading: rows for heading, rows in parts.items() if rows}


def warn_of_idle_parameters(tables: Tables, schemas: Sequence[Schema]) -> None:
    """A parameter has no effect by its name alone, though one that is called like a column seems to."""
    columns = {c.name: s.name for s in schemas for c in s.columns if c.kind == "product" and tables[s.name]}
    idle = [("the parameter", name) for name in tables.unused]
    idle += [(f"{table.place}: the column", name) for table in tables.values() for name in table.unused]
    for what, name in idle:
        home = columns.get(plain_name(name))
        if home is not None and plain_name(name) not in tables[home].titles:
            warn(
                f"{what} {name!r} has no effect, since no cell names it; give the table {home} a column "
                f"{plain_name(name)} that does, or delete the parameter"
            )
        elif plain_name(name) == "budget" and name != "budget":
            warn(f"{what} {name!r} limits nothing; spell it 'budget'")


def warn_of_growth_rates(tables: Tables, values: Mapping[str, Sequence[float]]) -> None:
    """Cells only multiply, so a rate of growth such as 5% would shrink what it is meant to raise."""
    for name, own in values.items():
        if "growth" in name.casefold() and name not in tables.unused and max(own) <= MAX_RATE:
            warn(
                f"the parameter {name!r} is at most {max(own):g}, and cells multiply by it; "
                "if it is a rate, give the factor instead, as 1.05 for 5%"
            )


def _series(table: Table, samples: Samples) -> dict[str, Any]:
    count, periods, steps, _ = samples.values.shape
    hours, shares = samples.step_hours, samples.step_shares
    step = f"{steps:,}" + ("" if hours is None else f" of {_range(hours)} h")
    step += "" if shares is None else f", weighted {_range(100 * shares / shares.sum())}%"
    probabilities = 100 * samples.probabilities
    weights = "equal" if np.ptp(probabilities) < 1e-9 else f"{_range(probabilities)}%"
    if weights != "equal" and count <= SHOWN:
        weights = ", ".join(f"{share:.3g}%" for share in probabilities)
    labels = samples.labels
    row = {
        "file": _file(table),
        "span": samples.span or "no dates",
        "scenarios": f"{count:,}: " + (", ".join(labels) if count <= 3 else f"{labels[0]} ... {labels[-1]}"),
        "weights": weights,
        "periods": periods,
        "steps": step,
    }
    roles = [f"{name} as {role}" for name, role in samples.roles if name != role]
    return row | ({"read": ", ".join(roles)} if roles else {})


def _file(table: Table) -> str:
    return "DataFrame" if table.place.startswith("table '") else os.path.basename(table.place)


def _units(table: Table) -> str:
    by_unit: dict[str, list[str]] = {}
    for name, unit in table.units.items():
        by_unit.setdefault(unit, []).append(name)
    return "; ".join(f"{unit}: {listed(names, 3)}" for unit, names in by_unit.items()) or "no units stated"


def _range(values: Any) -> str:
    least, most = f"{values.min():.3g}", f"{values.max():.3g}"
    return least if least == most else f"{least} to {most}"

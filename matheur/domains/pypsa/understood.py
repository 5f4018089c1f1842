"""What was understood of a network, as plain data for `matheur check` and the report."""

from typing import Any

import numpy as np

from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.extra import Calls
from matheur.domains.pypsa.extra.entries import COSTS
from matheur.domains.pypsa.horizon import Horizon
from matheur.model.metadata import Understood
from matheur.presentation.layout import listed

SHOWN = 6  # names in a list


def understood(horizon: Horizon) -> Understood:
    """Rows under the headings "Series", "Components" and "Factors of the tree"."""
    parts = {
        "Series": [_series(horizon)],
        "Components": [
            row for name in (*NOMINAL, "Load", "GlobalConstraint") if (row := _count(horizon, name))
        ],
        "Factors of the tree": [_factor(horizon, name) for name in horizon.parameters],
    }
    return {heading: rows for heading, rows in parts.items() if rows}


def understood_extra(calls: Calls) -> Understood:
    """What an `extra_functionality` did."""
    names = {
        "constraints added or edited": calls.constraints,
        "variables added": list(dict.fromkeys(q.variable for q in calls.quantities if q.origin == "user")),
        "rows of PyPSA's replaced or removed": sorted(calls.waived),
    }
    rows = [{"change": change, "names": listed(own, SHOWN)} for change, own in names.items() if own]
    if any(len(changes.entries[COSTS]) for changes in calls):
        rows.append({"change": "costs added or edited", "names": "the objective"})
    return {"Extra functionality": rows or [{"change": "none", "names": ""}]}


def _series(horizon: Horizon) -> dict[str, Any]:
    data = horizon.data
    snapshots = data.network.snapshots.get_level_values(-1)
    hours = np.broadcast_to(data.weights("objective"), data.first.shape).sum() / max(1, len(data.periods))
    named = [f"{name} ({100 * p:.3g}%)" for name, p in zip(data.scenarios, data.probabilities, strict=True)]
    return {
        "span": f"{snapshots[0]} to {snapshots[-1]}",
        "snapshots": f"{len(snapshots):,}",
        "weights": f"{hours:,.0f} h of operating cost against one annuity",
        "scenarios": listed(named, SHOWN),
    } | ({"investment periods": ", ".join(map(str, data.periods))} if data.periods else {})


def _count(horizon: Horizon, component: str) -> dict[str, Any]:
    table = horizon.data.table(component)
    counts = {
        "extendable": sum(asset.extendable for asset in table.assets) if component in NOMINAL else 0,
        "inactive": len(table.names) - len(table.assets),
    }
    notes = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    return {"component": component, "rows": len(table.names), "of which": notes} if len(table.names) else {}


def _factor(horizon: Horizon, name: str) -> dict[str, Any]:
    values = horizon.parameters[name]
    extent = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (min(values), max(values))))
    return {"parameter": name, "values": extent, "assets": len(horizon.scaled_by(name))}

"""What travels with a network's problem: labels and a map for the report, and the network itself."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from matheur.domains.pypsa.assets import condensed
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.geography import map_of
from matheur.domains.pypsa.library import Network
from matheur.domains.pypsa.understood import understood
from matheur.model.fields import CALENDAR_YEARS
from matheur.model.metadata import Notes
from matheur.model.times import as_runs

# Carriers, as PyPSA and its models name them.
_SHEDDING = re.compile(r"load([ _-]?shed(ding)?)?|lost[ _-]load|unserved.*|voll", re.IGNORECASE)


class Origin(str):
    """A network's name that also holds the network, for `to_pypsa`.

    As JSON and when pickled it is plain text, so that files stay data and workers never load PyPSA.
    """

    network: Network

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self


def notes_of(draft: NetworkDraft, functions: Iterable[str]) -> Notes:
    data, owners = draft.data, draft.notes.get("assets", {})
    origin = Origin(data.network.name)
    origin.network = data.network
    notes: Notes = {
        "pypsa": origin,
        "quantities": [name for name in functions if name == "emissions" or name.startswith("energy[")],
        "units": {"capacity": "MW", "emissions": "t"},
        "understood": understood(draft.horizon),
        "times": _times(draft),
        "penalties": [g.named("p") for g in data.assets("Generator") if _SHEDDING.fullmatch(g.carrier)],
    }
    notes |= _calendar(draft)
    # A store's level at the start of a cycle, say, is no decision of a planner's.
    notes["auxiliary"] = {"parameters": [*draft.derived[0]], "variables": [v.name for v in draft.variables]}
    if drawn := map_of(data, owners):
        notes["network"] = drawn
    return notes


def _times(draft: NetworkDraft) -> dict[str, Any]:
    """Each period's snapshot, and the hours of the horizon that it stands for."""
    data, horizon, sets, hours = draft.data, draft.horizon, {}, {}
    weights = np.broadcast_to(data.horizon_weights("generators", "years"), data.first.shape)[0]
    for stage, (name, own) in enumerate(zip(horizon.sets, horizon.snapshots, strict=True)):
        snapshots = data.network.snapshots[own]
        times = snapshots.get_level_values(-1)
        if isinstance(times, pd.DatetimeIndex) and times.is_unique:
            sets[name] = {"": as_runs(times.tz_localize(None))}
        else:
            parts = (s if isinstance(s, tuple) else [s] for s in snapshots)
            sets[name] = {"": [f"snapshot {' '.join(map(str, part))}" for part in parts]}
        hours[str(stage + 1)] = np.ravel(condensed(weights[own] * horizon.lengths[stage])).tolist()
    return {"sets": sets, "hours": hours}


def _calendar(draft: NetworkDraft) -> Notes:
    """The problem's periods are snapshots, so the stages' true lengths travel with it."""
    data = draft.data
    if not data.periods:
        return {"stage_lengths": list(draft.horizon.given.periods)}
    starts, years = [int(period) for period in data.periods], data.period_weights("years")
    lengths = np.diff([*starts, starts[-1] + max(round(years[-1]), 1)]).tolist()
    notes: Notes = {"stage_lengths": lengths if draft.horizon.by_period else [sum(lengths)]}
    if starts[0] in CALENDAR_YEARS:
        notes["first_year"] = starts[0]
    if not np.allclose(data.period_weights("objective"), years):
        notes["discounted"] = ["cost", "investment", "operating_cost"]
    return notes

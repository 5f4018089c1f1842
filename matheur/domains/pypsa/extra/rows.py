"""Laying the function's rows along the snapshots.

A row of ours holds in every snapshot, and sees that one and the one before. So rows on the same variables
share a *lane*: one row of ours, whose coefficients are series. Each takes the snapshot of its last term. Rows
that reach further back, as sums over a day or a year do, share a running total that restarts with each.
Rows that overlap need lanes of their own.
"""

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np

from matheur import limits
from matheur.domains.pypsa.expression import Expression
from matheur.domains.pypsa.extra.calls import Nodes
from matheur.domains.pypsa.extra.changes import VOLTAGE_LAW, our_names
from matheur.domains.pypsa.extra.columns import Columns
from matheur.domains.pypsa.extra.entries import BOUNDS, COSTS, NONE, SIDE, Entries, RowName, grouped, indexed
from matheur.domains.pypsa.global_constraints import GLOBAL_PREFIX, limit_running_total
from matheur.errors import warn, within
from matheur.model.fields import some
from matheur.model.statements import Sense

_MASKS = 3  # series that a lane needs beside its coefficients
_PIN_SAVES = 4  # the fewest rows for each copied value


def state_rows(columns: Columns) -> None:
    """Call this once the network's own rows have been stated."""
    draft = columns.draft
    if VOLTAGE_LAW in draft.waived:
        draft.constraints = [row for row in draft.constraints if not row.name.startswith(f"{VOLTAGE_LAW}, ")]
    replaced, draft.waived = draft.waived, set()
    used: dict[RowName, dict[int, Entries]] = {}
    for changes in columns.calls:
        for key, entries in changes.entries.items():
            if key not in (BOUNDS, COSTS):
                used.setdefault(key, {})[id(entries)] = entries
    bundles: dict[Any, list[RowName]] = {}
    strategic, early, tied = [], set[str](), set[str]()
    for key, distinct in used.items():
        numbers = np.unique(np.concatenate([e["quantity"] for e in distinct.values()]))
        operational = tuple(numbers[columns.operational[numbers]].tolist())
        if operational and key.sense == "==" and not key.by_snapshot and columns.calls.years > 1:
            shared = (columns.quantities[k] for k in numbers if k != SIDE and not columns.operational[k])
            tied |= {quantity.variable for quantity in shared if quantity.origin == "user"}
        if key.by_snapshot or (operational and our_names(key)):  # these keep their names, for their prices
            bundles[key] = [key]
        elif operational:
            bundles.setdefault((key.sense, operational), []).append(key)
        else:
            strategic.append((key, numbers.tolist()))
    for keys in bundles.values():
        with within(f"the constraint {keys[0].constraint!r}"):
            early |= _state_bundle(columns, keys, [_name(key, replaced) for key in keys])
    needed = dict(columns.stages)
    columns.operated = set(needed)
    for key, numbers in strategic:
        stage = max(key.period + 1, *(_built(columns, k) or needed.get(k, 1) for k in numbers))
        columns.stages |= {k: min(columns.stages.get(k, stage), stage) for k in numbers}
        with within(f"the constraint {key.constraint!r}"):
            _state_on_plan(columns, key, _name(key, replaced), stage)
    if tied:
        warn(
            f"extra_functionality: the variable {some(sorted(tied))} has one value for all weather years and "
            "outages, so its equation binds them all; for a value in each, give it the dimension snapshot"
        )
    if early:
        warn(
            f"extra_functionality: a row on operation has the capacity of {some(sorted(early))} before its "
            "build year. It is 0 there, since a tree decides it later; PyPSA takes the later capacity"
        )


def _name(key: RowName, replaced: set[str]) -> str:
    if (names := our_names(key)) and names[0] in replaced:
        return names[0]
    is_global = key.constraint.startswith(GLOBAL_PREFIX)
    return indexed(key.constraint.replace("-", " ", 1) if is_global else key.constraint, key.labels)


def _built(columns: Columns, number: int) -> int:
    """For a capacity, the first of the investment periods that it stands in, from 1. Else 0."""
    asset = None if columns.operational[number] else columns.asset_of(number)
    return int(asset.in_periods.argmax()) + 1 if asset else 0


def _state_on_plan(columns: Columns, key: RowName, name: str, stage: int) -> None:
    """Each scenario's row binds the one plan."""
    draft, versions, stated = columns.draft, columns.calls.versions([key]), []
    for scenario in range(draft.data.shape[0]):
        body = columns.blend({n: columns.once(e[e["scenario"] == scenario]) for n, e in versions.items()})
        if body.terms and body.terms not in stated:
            stated.append(body.terms)
            draft.limit(name, body, key.sense, 0.0, [stage] if draft.horizon.by_period else None)


def _state_bundle(columns: Columns, keys: list[RowName], names: list[str]) -> set[str]:
    """Returns the assets whose capacity it needs in a stage before their own."""
    draft, versions = columns.draft, columns.calls.versions(keys)
    if not draft.horizon.by_period:
        _pin_common_terms(columns, versions)
    first, last = _reach(versions, draft.data.shape[1], keys[0].by_snapshot)
    lane_of = _lanes(first, last)
    lanes = {nodes: dict(grouped(e, lane_of[e["slot"]])) for nodes, e in versions.items()}
    count = max(sum(len(np.unique(e["quantity"])) + _MASKS for e in own.values()) for own in lanes.values())
    limits.SCENARIO_VALUES.check(
        count * np.prod(draft.data.shape, dtype=float),
        "its rows overlap in time, or have many variables that all snapshots share",
        "state it between neighbouring snapshots, as by a variable that carries a value along",
    )
    nothing = next(iter(versions.values()))[:0]
    for lane, slots in grouped(np.flatnonzero(last >= 0), lane_of[last >= 0]):
        name = names[0] if keys[0].by_snapshot else names[slots[0]]
        if len(slots) > 1 and not keys[0].by_snapshot:
            name = f"{name} to {names[slots[-1]]}"
        own = {nodes: parts.get(lane, nothing) for nodes, parts in lanes.items()}
        if last[slots[0]] - first[slots[0]] <= 1:
            body = columns.blend({n: _nearby(columns, e, last[e["slot"]]) for n, e in own.items()})
            draft.require(name, body, keys[0].sense, 0.0)
        else:
            _state_totals(
                columns, columns.new_name(name), keys[0].sense, own, first[slots], last[slots], last
            )
    return set(_note_stages(columns, versions, last)) if draft.horizon.by_period else set()


def _pin_common_terms(columns: Columns, versions: dict[Nodes, Entries]) -> None:
    """Rows that all look at one snapshot would all overlap. They get a copy of its value instead."""
    scenarios, snapshots = columns.draft.data.shape
    largest = max(versions.values(), key=len)
    rows, timed = np.count_nonzero(largest["quantity"] == SIDE), largest[largest["snapshot"] >= 0]
    if rows < _PIN_SAVES * scenarios:
        return
    uses = np.bincount(timed["snapshot"], minlength=snapshots)
    busy = timed[(uses > rows / 2)[timed["snapshot"]]]
    cells, uses = np.unique(busy["quantity"].astype(int) * snapshots + busy["snapshot"], return_counts=True)
    if len(common := cells[uses > rows / 2]) * _PIN_SAVES * scenarios > rows:
        return
    for number, snapshot in (divmod(cell, snapshots) for cell in common.tolist()):
        copy = columns.pinned(number, snapshot)
        for entries in versions.values():
            own = (entries["quantity"] == number) & (entries["snapshot"] == snapshot)
            entries["quantity"][own], entries["snapshot"][own] = copy, NONE


def _reach(versions: dict[Nodes, Entries], snapshots: int, by_snapshot: bool) -> tuple[Any, Any]:
    """The first and the last snapshot of each slot's terms. The last is negative where there is no row."""
    count = max(int(entries["slot"].max(initial=0)) for entries in versions.values()) + 1
    first, last, present = np.full(count, snapshots), np.full(count, -1), np.zeros(count, bool)
    for entries in versions.values():
        timed = entries["snapshot"] >= 0
        slots, places = entries["slot"][timed], entries["snapshot"][timed].astype(int)
        np.minimum.at(first, slots, places)
        np.maximum.at(last, slots, places)
        present[entries["slot"]] = True
    timeless = np.flatnonzero(present & (last < 0))
    first[timeless] = last[timeless] = timeless if by_snapshot else snapshots - 1
    return first, last


def _lanes(first: Any, last: Any) -> Any:
    """Each slot's lane, which has short rows that end in different snapshots, or long ones that lie apart."""
    lanes, is_long = np.zeros(len(last), int), last - first > 1
    short = np.flatnonzero(~is_long & (last >= 0))
    short = short[np.argsort(last[short], kind="stable")]
    lanes[short] = np.arange(len(short)) - np.searchsorted(last[short], last[short])
    count, ends = int(lanes.max()) + 1, list[tuple[int, int]]()
    for slot in sorted(np.flatnonzero(is_long), key=first.__getitem__):
        is_free = bool(ends) and ends[0][0] < first[slot]
        lanes[slot] = heapq.heappop(ends)[1] if is_free else count + len(ends)
        heapq.heappush(ends, (last[slot], lanes[slot]))
    return lanes


def _nearby(columns: Columns, entries: Entries, ends: Any) -> Expression:
    earlier = (entries["snapshot"] >= 0) & (entries["snapshot"] < ends)
    before = columns.by_snapshot(entries[earlier], ends[earlier])
    previous = Expression({term._replace(kind="previous"): v for term, v in before.terms.items()})
    return columns.by_snapshot(entries[~earlier], ends[~earlier]) + previous


def _state_totals(
    columns: Columns,
    name: str,
    sense: Sense,
    versions: dict[Nodes, Entries],
    first: Any,
    last: Any,
    ends: Any,
) -> None:
    """`first` and `last` are those of the lane's rows, and `ends` has the last snapshot of every slot."""
    draft, parts, rests = columns.draft, {}, {}
    carried, closes = np.zeros_like(draft.data.first), np.zeros_like(draft.data.first)
    for start, end in zip(first, last, strict=True):
        carried[0, start + 1 : end + 1] = closes[0, end] = True
    for nodes, entries in versions.items():
        timed, rest = entries[entries["snapshot"] >= 0], entries[entries["snapshot"] < 0]
        parts[nodes] = columns.by_snapshot(timed, timed["snapshot"])
        rests[nodes] = columns.by_snapshot(rest, ends[rest["slot"]])
    right = -1.0 * columns.blend(rests)
    if len(last) == 1:  # numbers in place of series
        own = {term: np.broadcast_to(v, draft.data.shape)[:, last] for term, v in right.terms.items()}
        right = Expression(own)
    limit_running_total(draft, name, columns.blend(parts), sense, right, carried, closes)


def _note_stages(columns: Columns, versions: dict[Nodes, Entries], last: Any) -> Iterator[str]:
    for entries in versions.values():
        shared = entries[~columns.operational[entries["quantity"]] & (entries["quantity"] != SIDE)]
        for number, own in grouped(shared, shared["quantity"]):
            stage = int(columns.draft.data.period_of[0, last[own["slot"]].min()]) + 1
            columns.stages[number] = min(columns.stages.get(number, stage), stage)
            if _built(columns, number) > stage and (asset := columns.asset_of(number)):
                yield asset.label

"""Unit commitment and ramps, for a group of identical units of size s.

In step h, u units are online, v start and w stop, out of N = K / s:

    u[h] - u[h-1] = v[h] - w[h]
    sum of v over the last `min_up` hours <= u[h]
    sum of w over the last `min_down` hours <= N - u[h]
    g[h] - g[h-1] <= s (r (u[h] - v[h]) + max(m, r) v[h] - m a[h-1] w[h]),   and its mirror image downwards

with r the ramp in a step, m `min_output` and a the availability. A unit that starts may go straight to its
least output, however slow its ramp. Only u need be whole: more starts than u forces are never cheaper.

The share of running capacity that an outage takes or gives back moves like such a unit, committed or not:
r becomes r + (max(m, r) - r) |a[h] - a[h-1]|, in the direction of the change. So m a[h] is always in reach.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from matheur.domains.assets import ZERO, Asset, plus, times
from matheur.domains.energy.columns import word_faults
from matheur.domains.energy.settings import COMMITMENTS
from matheur.domains.energy.steps import Earlier, Family, Online, Steps, Stepwise, Terms, each, product
from matheur.domains.energy.system import Plant, System
from matheur.domains.energy.units import commitment_of, count_faults, is_committed, unit_of
from matheur.errors import InputError, warn
from matheur.formats.tables import Column, Row
from matheur.model.coefficients import Coefficient, Formula, parameters_in
from matheur.model.corrections import corrects

SECOND = 1 / 3600  # in hours: sums of steps that differ by less are equal
_ONE_ROUND = "min_up and min_down held for no longer than a scenario"

COMMITMENT_COLUMNS = (
    Column("min_output", "number", default=0.0, least=0, most=1, unit="share"),
    Column("commitment"),
    Column("start_cost", "product", default=ZERO, least=0, varies=True, unit="money"),
    Column("start_cost_per_capacity", "product", default=ZERO, least=0, varies=True, unit="money/capacity"),
    Column("min_up", "number", default=0.0, least=0, unit="hours", aliases=["min_up_time"]),
    Column("min_down", "number", default=0.0, least=0, unit="hours", aliases=["min_down_time"]),
    Column("ramp_up", "number", least=0, unit="share"),
    Column("ramp_down", "number", least=0, unit="share"),
)


def commitment_faults(row: Row) -> Iterator[tuple[str, str]]:
    yield from word_faults(row, "commitment", COMMITMENTS)
    if is_committed(row):
        yield from count_faults(row)
        if unit_of(row) is None and row["start_cost"] != ZERO:
            yield "start_cost", "this is for each unit; give a unit_size, or use start_cost_per_capacity"


def add_output(
    system: System, plant: Plant, asset: Asset, values: dict[str, Stepwise]
) -> tuple[Family, Asset | Online]:
    """A plant's output between its limits, and the capacity that is running."""
    steps, row, name = system.steps, plant.row, plant.name
    running: Asset | Online = asset
    changes = None
    if kind := commitment_of(row, system.settings):
        running, *changes = _commit(steps, plant, asset, whole=kind == "whole")
    output = steps.activity("output", name, within=running, share=asset.availability, values=values)
    if row["min_output"]:
        steps.limit(
            "min_output", name, [(output, -1.0)], running, times(-row["min_output"], asset.availability)
        )
    ramps = [way for way in ("ramp_up", "ramp_down") if _ramp_can_bind(steps, row, way)]
    for way in ramps:
        sign, rate = 1.0 if way == "ramp_up" else -1.0, product(row[way], steps.length)
        reach = _through_outages(steps, rate, row["min_output"], times(sign, asset.availability))
        terms: Terms = [(output, sign), (output.before(), -sign)]
        if isinstance(running, Online) and changes:
            start, stop = changes
            least = times(running.size * row["min_output"], asset.availability)
            jump = product(-running.size, each(max, row["min_output"], rate))
            (jumps, leaves, floor) = (start, stop, steps.before(least)) if sign > 0 else (stop, start, least)
            terms = [*terms, (start, product(running.size, reach)), (jumps, jump), (leaves, floor)]
        steps.limit(way, name, terms, running, reach)
    system.waste_may_pay |= bool(kind or ramps)
    return output, running


def _through_outages(steps: Steps, rate: Any, least: float, availability: Coefficient) -> Stepwise:
    """The ramp in each step, with the jump of the share by which `availability` rises."""
    samples, rates = steps.draft.uncertainty.samples, np.broadcast_to(rate, steps.count)
    used = set(parameters_in(availability))
    values = samples.values[..., [k for k, name in enumerate(samples.names) if name in used]]
    jumps = (values != np.roll(values, 1, axis=2)).any(axis=(0, 1, 3)) & (rates < least)
    if not jumps.any() or not corrects("ramps left a plant no way to its min_output around an outage"):
        return rate
    now, before, reach = steps.listed(availability), steps.before(availability), rates.tolist()
    for step in np.flatnonzero(jumps):
        rise = Formula("max", (0.0, plus(now[step], times(-1.0, before[step]))))
        reach[step] = plus(reach[step], times(least - reach[step], rise))
    return reach


def _ramp_can_bind(steps: Steps, row: Row, way: str) -> bool:
    if row[way] is None or row[way] * min(steps.lengths) < 1:
        return row[way] is not None
    if row[way] > 1:
        warn(
            f"{row.at(way)}: {row[way]:g} times the capacity in an hour is no limit; a ramp is a share, so "
            "write a percentage with its sign, divide a power by the capacity, or leave the cell empty"
        )
    return False


def _commit(steps: Steps, plant: Plant, asset: Asset, whole: bool) -> tuple[Online, Family, Family]:
    row, name = plant.row, plant.name
    if whole and unit_of(row) is None:
        raise InputError(
            f"{row.at('max_new')}: whole commitment needs whole units; give unit_size and units in its "
            "place, or write relaxed in the column commitment"
        )
    size = unit_of(row) or 1.0
    price = plus(row["start_cost"], times(size, row["start_cost_per_capacity"]))
    repeats = each(lambda weight, length: weight / length, steps.weight, steps.length)
    online = steps.activity("online", name, within=asset, share=1 / size, integer=whole)
    start = steps.activity("start", name, values={"cost": product(repeats, price)})
    stop = steps.activity("stop", name)
    steps.row("switch", name, [(online, 1.0), (online.before(), -1.0), (start, -1.0), (stop, 1.0)], "==", 0.0)
    steps.row("min_up", name, [*_recent(steps, start, row["min_up"]), (online, -1.0)], "<=", 0.0)
    steps.limit("min_down", name, [*_recent(steps, stop, row["min_down"]), (online, 1.0)], asset, 1 / size)
    _warn_of_long_times(steps, row)
    return Online(online, size), start, stop


def _warn_of_long_times(steps: Steps, row: Row) -> None:
    scenarios, periods = steps.draft.uncertainty.samples.values.shape[:2]
    column, ring = max("min_up", "min_down", key=row.__getitem__), sum(steps.lengths)
    if row[column] > ring + SECOND and scenarios * periods > 1:
        warn(
            f"{row.at(column)}: {row[column]:g} hours are more than the {ring:g} of a scenario, which is "
            "taken to repeat. Nothing holds a unit from one scenario or period to the next, so it may run in "
            "one and rest in the next; for that, raise scenario_length"
        )


def _recent(steps: Steps, family: Family, hours: float) -> Terms:
    """The sum of a family over this step and those that began less than `hours` before it.

    Where those hours go round the ring, a step counts once for each time that it recurs in them.
    """
    ring, since = sum(steps.lengths), np.zeros(steps.count)
    recurs = steps.count > 1 and hours > ring + SECOND and corrects(_ONE_ROUND)
    terms: list[tuple[Family | Earlier, Stepwise]] = []
    for back in range(steps.count):
        since += np.roll(steps.lengths, back) if back else 0.0
        counts = np.ceil((hours - SECOND - since) / ring).clip(back == 0, None if recurs else 1) + 0.0
        if not counts.any():
            break
        terms.append((family.before(back), counts.tolist() if np.ptp(counts) else float(counts[0])))
    return terms

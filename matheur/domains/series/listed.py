"""Scenarios that a table lists without dates: by name, with a row for each period and step."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matheur import limits
from matheur.domains.series.axis import Axis
from matheur.domains.series.roles import Roles
from matheur.domains.series.samples import Samples
from matheur.domains.series.weights import row_weights, stated_probabilities, weigh
from matheur.domains.series.years import SHORTENED
from matheur.errors import InputError, warn
from matheur.formats.tables.dates import HOUR
from matheur.model.builders.pieces import DAYS
from matheur.model.corrections import corrects
from matheur.model.fields import Floats, Ints

DAY = 24  # hours


def listed(roles: Roles, axis: Axis | None) -> Samples:
    table = roles.table
    hours = None if axis is None else axis.start / HOUR
    order = given if (given := roles.given("step")) is not None else hours
    period, periods = pd.factorize(
        p if (p := roles.given("period")) is not None else np.ones(len(table)), sort=True
    )
    scenario, labels = pd.factorize(np.array(_names(roles, period, order), object))
    group = scenario * len(periods) + period
    order = pd.Series(group).groupby(group).cumcount().to_numpy() if order is None else order
    if (repeated := pd.MultiIndex.from_arrays([group, order]).duplicated()).any():
        raise InputError(
            f"{table.at(int(repeated.argmax()), 'step' if axis is None else axis.title)}: "
            "its period has this "
            "step twice; keep one, or tell them apart by a column 'scenario'"
        )
    rows = np.lexsort((order, group))
    lengths = roles.lengths() if table.times or "step" in table.columns else None
    lengths = lengths[rows] if lengths is not None else _lengths(roles, axis, group, rows)
    weights = row_weights(roles, scenario)
    whole_day = len(np.unique(order)) >= DAY - 1 and lengths is not None and np.median(lengths) <= 1
    if lengths is not None and len(rows) == len(labels) and np.ptp(lengths) > 0 and weights is None:
        weights, lengths = lengths[np.argsort(rows)], None  # blocks of a load duration curve, one a scenario
    if lengths is None or (whole_day and "length" not in roles.claimed.values()) or not np.ptp(lengths):
        steps = len(np.unique(order))
        if lengths is None or len(rows) == len(labels) * len(periods) * steps or np.median(lengths) <= 1:
            _require_all(roles, scenario, labels, len(periods), steps)
    if lengths is None:
        picked, step_hours, part = rows, None, np.ones(len(rows))
    else:
        picked, step_hours = _common_steps(roles, group[rows], lengths, labels, len(periods))
        part, picked = np.tile(step_hours, len(labels) * len(periods)) / lengths[picked], rows[picked]
    shape, names = (len(labels), len(periods), -1), roles.parameters()
    limits.SCENARIO_VALUES.check(len(picked) * len(names), table.place, "use fewer scenarios or steps")
    values: Floats = np.empty((len(picked), len(names)))
    for position, name in enumerate(names):
        values[:, position] = roles.whole(np.asarray(table.columns[name], float), name)[picked]
    probabilities, shares = stated_probabilities(table, labels[scenario]), None
    if weights is not None:
        steady = pd.Series(weights).groupby(scenario).nunique().max() == 1
        own = weights[picked] * (1.0 if steady else part)
        probabilities, shares = weigh(roles, own.reshape(shape), list(labels), probabilities)
    if probabilities is None:
        probabilities = np.full(len(labels), 1 / len(labels))
    values = values.reshape(*shape[:2], len(picked) // (shape[0] * shape[1]), len(names))
    return Samples(list(labels), probabilities, names, values, step_hours, step_shares=shares)


def _names(roles: Roles, period: Ints, order: Floats | None) -> list[Any]:
    """Each row's scenario. Where steps repeat within one, columns such as `day` tell them apart."""
    table, names = roles.table, roles.scenarios()

    def repeats() -> bool:
        return pd.MultiIndex.from_arrays([names or period, period, order]).has_duplicates

    if order is None or (names and "probability" in table.titles):
        return names or ["base"] * len(table)
    for role in ("year", "label", "month", "day of the year", "day"):
        for name in roles.find(role):
            if repeats():
                roles.claimed[name] = "scenario"
                own = table.labels.get(name) or [f"{name} {value:g}" for value in table.columns[name]]
                names = (
                    [f"{a}, {b}" for a, b in zip(names, own, strict=True)] if names else list(map(str, own))
                )
    if names is None and repeats():  # the hours start again with each day
        turn = np.cumsum(np.r_[1, order[1:] <= order[:-1]])
        if np.ptp(np.bincount(turn)[1:]) == 0 and turn[-1] < len(turn) and not period.any():
            return turn.astype(str).tolist()
    return names or ["base"] * len(table)


def _lengths(roles: Roles, axis: Axis | None, group: Ints, rows: Ints) -> Floats | None:
    """The hours of the `rows`. A step lasts until the next starts, and the last until the day is full."""
    if axis is None:
        return None
    if axis.lengths is not None:
        return axis.lengths[rows] / HOUR
    hours, first = axis.start[rows] / HOUR, np.r_[True, np.diff(group[rows]) > 0]
    last, ahead = np.roll(first, -1), np.diff(hours, append=np.nan)
    if last.all() or (ahead[~last] <= 0).any():  # the hours are labels, and do not run in the steps' order
        return None
    spacing, counts = ahead[~last], np.bincount(group)
    even = np.ptp(spacing) < 1e-3 * spacing[0]
    covered = counts.max() * spacing.mean()
    if even and (spacing[0] <= 1 or covered % DAY < 1e-2 or hours.max() > DAY):
        return np.full(len(hours), round(spacing.mean() * HOUR) / HOUR)
    if axis.ending:
        return np.where(first, hours, np.roll(ahead, 1))
    ahead[last] = DAY - (hours[last] - hours[first]) % DAY
    if even and covered < DAY:
        warn(
            f"{roles.table.place}, column {axis.title}: "
            "the last step is taken to last until the day is full, "
            f"{ahead[last][0]:g} hours; if it does not, give the steps' hours in a column 'duration'"
        )
    return ahead


def _require_all(roles: Roles, scenario: Ints, labels: Any, periods: int, steps: int) -> None:
    if faults := [
        f"{roles.table.place}: scenario {label!r} has {count} row(s); it needs {periods * steps}, "
        f"for {periods} period(s) of {steps} step(s)"
        for label, count in zip(labels, np.bincount(scenario), strict=True)
        if count != periods * steps
    ]:
        raise InputError(*faults[:10])


def _common_steps(
    roles: Roles, group: Ints, lengths: Floats, labels: Any, periods: int
) -> tuple[Ints, Floats]:
    """Steps that begin wherever any scenario's does: the row that holds in each, and their hours.

    A step that is split keeps its values, so the scenarios state the same as before.
    """
    totals = np.bincount(group, lengths, len(labels) * periods)
    if (unlike := ~np.isclose(totals, totals[0], rtol=1e-6)).any():
        other = int(unlike.argmax())
        raise InputError(
            f"{roles.table.place}: the steps of scenario {labels[other // periods]!r} last "
            f"{totals[other]:g} hours "
            f"in a period, and those of {labels[0]!r} {totals[0]:g}; make them equally long, and say by a "
            "column 'weight' how often each occurs"
        )
    own = pd.Series(lengths).groupby(group)
    starts = (own.cumsum() - lengths).round(6).to_numpy()
    common = np.unique(starts)
    if len(common) * len(totals) == len(lengths):
        return np.arange(len(lengths)), lengths[: len(common)]
    limits.SCENARIO_VALUES.check(len(common) * len(totals), roles.table.place, "round the steps' lengths")
    keys = group * len(common) + np.searchsorted(common, starts)
    picked = np.searchsorted(keys, np.arange(len(totals) * len(common)), side="right") - 1
    return picked, np.diff(common, append=totals[0])


def cut(
    roles: Roles, samples: Samples, length: str | int | None, step_hours: float | None, parts: int
) -> Samples:
    """Listed scenarios in pieces of `length`, where they are longer. Each must split into `parts`."""
    place, (count, periods, steps, _) = roles.table.place, samples.values.shape
    hours = np.array(samples.step_lengths(step_hours if samples.step_hours is None else None))
    if length is None and samples.labels == ["base"] and samples.step_hours is not None and periods == 1:
        length = "day" if "hour" in roles.table.titles and hours.sum() % DAY == 0 else None
    if length is None or length in (steps, steps * periods):
        return samples
    size = (
        length
        if isinstance(length, int)
        else int(np.searchsorted(hours.cumsum(), DAYS[length] * DAY - 1e-6)) + 1
    )
    if size >= steps:
        if isinstance(length, int):
            warn(
                f"{place}: scenario_length is {length}, but a scenario has only {steps} rows, "
                "so it is kept whole"
            )
        return samples
    if length == "year" and steps < 2 * size and count > 1:
        return samples
    is_one_year = length == "year" and hours.sum() <= 366 * DAY + 1e-6
    if is_one_year and steps % parts == 0 and corrects(SHORTENED):
        return samples
    pieces, shares = steps // size, samples.step_shares
    repeated = all(
        part is None or np.allclose(part[: pieces * size].reshape(pieces, size), part[:size])
        for part in (hours, shares)
    )
    if periods > 1 or not repeated or size < 1:
        raise InputError(
            f"{place}: scenario_length = {length!r} cannot cut these rows into pieces that are alike in "
            "their "
            "periods, lengths and weights; delete the setting, and name each piece in a column 'scenario'"
        )
    if isinstance(length, str) and samples.step_hours is None and step_hours is None:
        warn(
            f"{place}: it has no times, so a {length} is taken as {size} rows of an hour; "
            "set step_hours to settle it"
        )
    if steps % size:
        warn(f"{place}: the last {steps % size} row(s) make no whole scenario of {size}, and are left out")
    alone = samples.labels == ["base"]
    return replace(
        samples,
        labels=[
            f"{n}" if alone else f"{label}, {n}" for label in samples.labels for n in range(1, pieces + 1)
        ],
        probabilities=np.repeat(samples.probabilities / pieces, pieces),
        values=samples.values[:, :, : pieces * size].reshape(count * pieces, 1, size, len(samples.names)),
        step_hours=None if samples.step_hours is None else samples.step_hours[:size],
        step_shares=None if shares is None else shares[:size],
        chronological=count == 1 and shares is None,
    )

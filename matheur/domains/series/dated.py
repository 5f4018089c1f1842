"""Scenarios that are cut from a series with dates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from matheur.domains.series.axis import Axis
from matheur.domains.series.lengths import finest_grid, held, implied_lengths, seconds_of
from matheur.domains.series.roles import Roles
from matheur.domains.series.samples import Samples
from matheur.domains.series.weights import row_weights, stated_probabilities, weigh
from matheur.domains.series.years import in_years
from matheur.errors import InputError, warn
from matheur.formats.tables.dates import DAY, HOUR
from matheur.model.builders import pieces as cutting
from matheur.model.builders.pieces import Pieces
from matheur.model.fields import Flags, Floats, Ints, whole

WEIGHT, LENGTH = "", " "  # columns that travel with the values, under names that no parameter has


@dataclass(frozen=True)
class Stretch:
    """The rows of one scenario and period, in order and in even steps."""

    frame: pd.DataFrame
    step: pd.Timedelta | None  # None for months
    starts: Ints | None = None  # where unequal steps were evened out, the times at which they begin


def dated(roles: Roles, axis: Axis, length: str | int | None, periods: int) -> Samples:
    table, named = roles.table, roles.scenarios() or _weather_years(roles, axis)
    scenario, labels = pd.factorize(np.array(named or [""] * len(table), object))
    by_period = None if axis.counted else roles.given("period")
    period, own_periods = pd.factorize(np.ones(len(table)) if by_period is None else by_period, sort=True)
    start = axis.start
    if axis.offsets is not None and isinstance(length, int):  # a number of rows follows no clock
        start = start - axis.offsets + axis.offsets[0]
    lengths, weights = _lengths_and_weights(roles, axis, scenario, named is not None)
    names = roles.parameters()
    columns = {name: table.columns[name] for name in names}
    columns |= {key: own for key, own in ((WEIGHT, weights), (LENGTH, lengths)) if own is not None}
    values = np.column_stack(list(columns.values())) if columns else np.empty((len(table), 0))
    # Exports fill up a row that has no data with zeros. So empty cells beside only zeros are a missing row.
    own = values[:, : len(names)]
    own[np.isnan(own).any(axis=1) & ~((own > 0) | (own < 0)).any(axis=1)] = np.nan
    frame = pd.DataFrame(
        values, pd.DatetimeIndex(start.astype(np.int64).astype("M8[s]")), list(columns), copy=False
    )
    span = f"{frame.index.min():%Y-%m-%d %H:%M} to {frame.index.max():%Y-%m-%d %H:%M}"

    groups = pd.Series(scenario).groupby([scenario, period]).indices
    if len(groups) < len(labels) * len(own_periods):
        raise InputError(f"{table.place}: some scenario lacks a period; give each all {len(own_periods)}")
    notes: list[str] = []
    for rows in groups.values():
        _refuse_repeats(roles, axis, frame.index[rows], rows)
    try:
        stretches = [
            _stretch(frame if len(groups) == 1 else frame.iloc[rows], notes) for rows in groups.values()
        ]
        del frame, values, own
        is_whole = len(own_periods) > 1 or (named is not None and length in (None, "year"))
        if len(own_periods) > 1 and (periods > 1 or length not in (None, "year", "day")):
            raise InputError(
                "the column period does not go with scenario_length or scenario_periods; keep one"
            )
        max_gap = pd.Timedelta(table.options.max_gap)
        if is_whole:
            cuts = _whole(stretches, np.repeat(labels, len(own_periods)), max_gap, notes)
        else:
            cuts = [_cut(own, length, periods, max_gap, weights is not None, notes) for own in stretches]
        counts = np.array([1] * len(labels) if is_whole else [len(cut.labels) for cut in cuts])
        values, step_hours, times = _in_periods(
            stretches, cuts, int(counts.sum()), periods * len(own_periods)
        )
    except InputError as error:
        raise error.within(table.place) from None
    finally:
        for note in dict.fromkeys(notes):
            warn(f"{table.place}: {note}")

    titles = (
        [label or "base" for label in labels]
        if is_whole
        else [
            f"{label}, {own}" if label else own
            for label, cut in zip(labels, cuts, strict=True)
            for own in cut.labels
        ]
    )
    stated = stated_probabilities(table, labels[scenario]) if named else None
    probabilities = np.repeat((1 / len(labels) if stated is None else stated) / counts, counts)
    shares = None
    if weights is not None:
        weights, values = values[..., -1], values[..., :-1]
        by_weight, shares = weigh(
            roles, weights, titles, probabilities if is_whole and stated is not None else None
        )
        shares = None if shares is None else shares * step_hours
        if is_whole or stated is None:
            probabilities = by_weight
        else:  # a scenario's probability is shared among its pieces by their weights
            owner = np.repeat(np.arange(len(labels)), counts)
            probabilities = (
                stated[owner] * by_weight / np.maximum(np.bincount(owner, by_weight), 1e-300)[owner]
            )
    chronological = len(labels) == 1 and shares is None
    return Samples(titles, probabilities, names, values, step_hours, chronological, shares, span, times=times)


def _weather_years(roles: Roles, axis: Axis) -> list[str] | None:
    """Each row's scenario, where the same times stand again for each value of a column such as `year`."""
    for name in (*roles.find("year"), *roles.find("label")):
        cells = roles.table.labels.get(name) or [f"{value:g}" for value in roles.table.columns[name]]
        if len(cells) == len(axis.start) and pd.Series(cells).groupby(axis.start).nunique().median() > 1:
            roles.claimed[name] = "scenario"
            return list(map(str, cells))
    return None


def _lengths_and_weights(
    roles: Roles, axis: Axis, scenario: Ints, named: bool
) -> tuple[Floats | None, Floats | None]:
    table, lengths = roles.table, axis.lengths
    day = scenario * 1e7 + axis.start // DAY
    if lengths is None and (hours := roles.lengths()) is not None:
        lengths = np.round(hours * HOUR)
    sparse = (own := roles.peek("weight")) is not None and (~np.isnan(own)).sum() == scenario.max() + 1
    weights = row_weights(roles, scenario if sparse and named else day)
    ahead = np.diff(axis.start) / HOUR

    def are_lengths(hours: Floats) -> bool:
        return len(ahead) > 0 and np.isclose(hours[:-1], ahead).mean() > 0.5

    if "stores" in table.unused and are_lengths(stores := table.columns["stores"]):
        roles.claimed["stores"] = "length"
        lengths = np.round(roles.whole(stores, "stores") * HOUR) if lengths is None else lengths
    if weights is not None and lengths is None and np.ptp(weights) > 0 and are_lengths(weights):
        lengths = np.round(weights * HOUR)
    if weights is not None and lengths is not None and np.ptp(lengths) > 0:
        # Weights that follow the lengths are hours, and say how often a step occurs only per hour of it.
        varies = pd.Series(weights).groupby(day).nunique().max() > 1
        weights = weights * HOUR / lengths if varies or are_lengths(weights) else weights
    if weights is None and not named and "probability" in table.titles:
        weights = (
            pd.Series(table.columns["probability"], dtype=float).groupby(day).transform("max").to_numpy()
        )
        weights = None if np.isnan(weights).all() else roles.whole(weights, "probability")
    return lengths, None if weights is None or np.ptp(weights) == 0 else weights


def _refuse_repeats(roles: Roles, axis: Axis, times: pd.DatetimeIndex, rows: Ints) -> None:
    if not len(stray := cutting.stray_repeats(times)):
        return
    table, (first, second, *_) = roles.table, rows[times == stray[0]]
    apart = [name for name, cells in table.labels.items() if cells and cells[first] != cells[second]]
    remedy = (
        f"give each {apart[0]} a column of its own, or head that column 'scenario'"
        if apart
        else "keep one row each, or tell them apart by a column 'hour' or 'scenario'"
    )
    raise InputError(
        f"{table.at(second, axis.title)}: {stray[0]} is already in row {table.numbers[first]}, "
        "and repeats not "
        f"by a clock change; {remedy}"
    )


def _stretch(frame: pd.DataFrame, notes: list[str]) -> Stretch:
    frame = cutting.by_clock(frame, notes)
    lengths = frame.pop(LENGTH).to_numpy() if LENGTH in frame else None
    if cutting.is_monthly(frame.index):
        return Stretch(frame, None)
    start = seconds_of(frame.index)
    lengths = implied_lengths(start, notes) if lengths is None else lengths
    step = cutting.usual_step(frame.index)
    if lengths is None or ((lengths == step.total_seconds()).all() and not DAY % lengths[0]):
        return Stretch(frame, step)
    grid = finest_grid(start, lengths)
    return Stretch(held(frame, lengths, grid, "its even steps"), pd.Timedelta(seconds=grid), start)


def _cut(
    stretch: Stretch,
    length: str | int | None,
    periods: int,
    max_gap: pd.Timedelta,
    chosen: bool,
    notes: list[str],
) -> Pieces:
    frame, step = stretch.frame, stretch.step
    if not isinstance(length, int):
        longer = step is None or (stretch.starts is not None and np.median(np.diff(stretch.starts)) > DAY)
        if step is None and length not in (None, "year"):
            raise InputError(f'its steps are months, which make no {length}; set scenario_length = "year"')
        length = length or ("year" if longer else "day")
        if length == "year" and step is not None:
            return in_years(frame, step, periods, max_gap, notes, chosen)
        return cutting.by_calendar(frame, length, max_gap, notes, chosen)
    if stretch.starts is not None:  # the setting counts the rows as they were given
        begins = np.flatnonzero(np.isin(seconds_of(frame.index), stretch.starts))
        sizes = np.diff(np.r_[begins, len(frame)][:: whole(length, "scenario_length", 1, len(begins))])
        if np.ptp(sizes):
            raise InputError(f'pieces of {length} rows differ in their hours; set scenario_length = "day"')
        length = int(sizes[0])
    if step is not None:
        frame = cutting.filled(frame, step, max_gap, notes)
        gaps = np.flatnonzero(np.diff(seconds_of(frame.index)) > step.total_seconds()) + 1
        if len(inside := gaps[gaps % max(length, 1) > 0]):
            notes.append(
                f"a gap before {cutting.listed(frame.index[inside])} lies inside a scenario of {length} "
                "rows, "
                'and shifts all that follow; fill it, or set scenario_length = "day"'
            )
    return cutting.by_count(frame, whole(length, "scenario_length", 1, len(frame)), notes)


def _whole(stretches: list[Stretch], labels: Floats, max_gap: pd.Timedelta, notes: list[str]) -> list[Pieces]:
    """Each stretch as one piece."""
    frames = [
        s.frame if s.step is None else cutting.filled(s.frame, s.step, max_gap, notes) for s in stretches
    ]
    if len({len(frame) for frame in frames}) > 1:
        frames = [cutting.without_leap_days(frame, notes) for frame in frames]
    hours = [
        len(f) * (1 if s.step is None else s.step / cutting.HOUR)
        for f, s in zip(frames, stretches, strict=True)
    ]
    for frame, stretch, label, own in zip(frames, stretches, labels, hours, strict=True):
        remedy = 'fill it in, raise max_gap under [tables], or set scenario_length = "day" to leave out days'
        if (empty := frame.isna()).any(axis=None):
            raise InputError(
                f"scenario {label!r} lacks {empty.any().idxmax()!r} from {empty.any(axis=1).idxmax()} on; "
                f"{remedy}"
            )
        if own < max(hours):
            gaps = frame.index[:-1][np.diff(frame.index) > (stretch.step or 31 * cutting.DAY)]
            raise InputError(
                f"scenario {label!r} has {len(frame)} steps from {frame.index[0]} to {frame.index[-1]}"
                + (f", with a gap after {gaps[0]}" if len(gaps) else "")
                + f", and is shorter than {labels[np.argmax(hours)]!r}; {remedy}"
            )
    return [Pieces(frame.to_numpy()[None], [""], frame.index) for frame in frames]


def _in_periods(
    stretches: list[Stretch], cuts: list[Pieces], count: int, periods: int
) -> tuple[Floats, Floats, Ints]:
    """The values as scenario x period x step x column, the steps' hours, and when each step begins."""
    steps = [stretch.step for stretch in stretches]
    begins: list[Flags] = [
        np.ones(len(cut.times), bool) if s.starts is None else np.isin(seconds_of(cut.times), s.starts)
        for s, cut in zip(stretches, cuts, strict=True)
    ]
    parts, grid = [cut.values for cut in cuts], steps[0]
    starts = [seconds_of(cut.times) for cut in cuts]
    if None in steps and len(set(steps)) > 1:
        raise InputError("only some scenarios are in steps of months; give all the same steps")
    if len(set(steps)) > 1:  # the scenarios meet on the finest grid
        seconds = [int(step.total_seconds()) for step in steps if step is not None]
        grid, finer = pd.Timedelta(seconds=np.gcd.reduce(seconds)), seconds // np.gcd.reduce(seconds)
        parts = [np.repeat(part, times, axis=1) for part, times in zip(parts, finer, strict=True)]
        starts = [
            np.add.outer(own, np.arange(times) * np.gcd.reduce(seconds)).ravel()
            for own, times in zip(starts, finer, strict=True)
        ]
        begins = [
            np.outer(own, np.arange(times) == 0).ravel() for own, times in zip(begins, finer, strict=True)
        ]
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    total = values.shape[0] * values.shape[1] // count
    if total % periods:
        raise InputError(f"a scenario has {total} steps, which {periods} periods do not divide")
    values = values.reshape(count, periods, total // periods, values.shape[2])
    when = np.concatenate(starts).reshape(values.shape[:3])
    if grid is None:
        hours = np.concatenate([cut.times.days_in_month * 24.0 for cut in cuts]).reshape(-1, total // periods)
        return values, np.median(hours, axis=0), when
    kept: Any = np.concatenate(begins).reshape(-1, total // periods).any(axis=0)
    kept[0] = True
    if not kept.all():
        values = values[:, :, kept]
    return values, np.diff(np.flatnonzero(kept), append=len(kept)) * (grid / cutting.HOUR), when[:, :, kept]

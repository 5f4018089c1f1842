"""A time series on the local clock, with short gaps filled, in pieces of equal length.

Memory is in proportion to the rows that are given, however far apart their times are.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from matheur.errors import InputError
from matheur.model.fields import Floats, Ints

DAYS = {"day": 1, "week": 7, "year": 365}
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_SHOWN = 5  # times or labels that a message lists


@dataclass(frozen=True)
class Pieces:
    """Complete pieces of a series."""

    values: Floats  # piece x step x column
    labels: list[str]
    times: pd.Index  # of all their steps


def by_clock(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows in order of local time, each time once."""
    times = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        raise InputError(
            "every row of the time series needs a time as its index; convert it with pandas.to_datetime, "
            "or give `length` as a number of rows"
        )
    clock = times.tz_localize(None)
    if len(stray := stray_repeats(times)):
        raise InputError(
            f"the time series repeats {listed(stray)}, and not by a clock change; keep one row each"
        )
    if clock.has_duplicates:
        repeated = clock[clock.duplicated()].sort_values()
        notes.append(f"averaged the rows of times that occur twice, as at a clock change: {listed(repeated)}")
        return frame.groupby(clock).mean()
    frame = pd.DataFrame(frame.to_numpy(), clock, frame.columns, copy=False)
    return frame if clock.is_monotonic_increasing else frame.sort_index()


def stray_repeats(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The times that occur again, and not by a clock change."""
    repeated = times[times.duplicated()].sort_values()
    if times.tz is not None:
        return repeated
    # Without a time zone, only one hour of one night in a year can be a clock change.
    by_year = repeated.to_series().groupby(repeated.year)
    wrong = (by_year.transform("max") - by_year.transform("min") >= HOUR).to_numpy()
    return repeated[wrong | repeated.duplicated() | ~np.isin(repeated.hour, (23, 0, 1, 2, 3))]


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    return times.to_series().diff().mode().min() if len(times) > 1 else DAY


def is_monthly(times: pd.DatetimeIndex) -> bool:
    return 28 * DAY <= usual_step(times) <= 31 * DAY and times.to_period("M").is_unique


def filled(frame: pd.DataFrame, step: pd.Timedelta, max_gap: pd.Timedelta, notes: list[str]) -> pd.DataFrame:
    """Interpolate across missing rows and empty cells, where they last at most `max_gap`."""
    times, longest = frame.index, max_gap // step
    phases = (times - times[0]) % step
    if len(stray := times[phases != phases.to_series().mode().iloc[0]]):
        raise InputError(
            f"the time series has steps of {step}, but {listed(stray)} fall between; resample it"
        )
    given = ((times - times[0]) // step).to_numpy()
    ahead = np.diff(given, append=given[-1] + 1)
    spans = np.where(ahead <= longest + 1, ahead, 1)
    if spans.max() == 1 and not np.isnan(frame.to_numpy()).any():
        return frame
    rows = np.cumsum(spans) - spans
    positions = np.repeat(given - rows, spans) + np.arange(spans.sum())
    values = np.full((len(positions), frame.shape[1]), np.nan)
    values[rows] = frame.to_numpy()
    touched_rows, touched = np.zeros(len(values), bool), []
    for name, column in zip(frame.columns, values.T, strict=True):
        empty, known = np.flatnonzero(np.isnan(column)), np.flatnonzero(~np.isnan(column))
        around = np.r_[-np.inf, positions[known], np.inf]
        after = np.searchsorted(around, positions[empty])
        if len(short := empty[around[after] - around[after - 1] <= longest + 1]):
            column[short] = np.interp(positions[short], positions[known], column[known])
            touched_rows[short] = True
            touched.append(name)
    index = pd.DatetimeIndex(times[0] + pd.Index(positions) * step)
    if touched:
        notes.append(
            f"interpolated {listed(filter(None, touched))} across gaps or clock changes "
            f"at {listed(index[touched_rows])}"
        )
    return pd.DataFrame(values, index, frame.columns, copy=False)


def without_leap_days(frame: pd.DataFrame, notes: list[str], keep: bool = False) -> pd.DataFrame:
    leap = (frame.index.month == 2) & (frame.index.day == 29)
    if len(present := frame[leap].dropna(how="all").index.strftime("%Y-%m-%d").unique()):
        fate = "kept like any other day" if keep else "left out, so that all years are equally long"
        notes.append(f"leap day {listed(present)} is {fate}")
    return frame[~leap] if leap.any() and not keep else frame


def by_calendar(
    frame: pd.DataFrame, length: str, max_gap: pd.Timedelta, notes: list[str], chosen: bool = False
) -> Pieces:
    """Days, weeks or calendar years. Of `chosen` ones, those that have no row are not missed."""
    step, start = usual_step(frame.index), frame.index[0].normalize()
    if length == "year" and is_monthly(frame.index):
        steps = 12
    elif DAY % step:
        raise InputError(
            f"the time series has steps of {step}, which do not divide a day; resample it, "
            "or give `length` as a number of rows"
        )
    else:
        steps = DAYS[length] * (DAY // step)
        frame = without_leap_days(filled(frame, step, max_gap, notes), notes, keep=length != "year")
    if length == "year":
        piece, first, stride = frame.index.year.to_numpy() - start.year, np.datetime64(f"{start.year:04}"), 1
    else:
        first, stride = np.datetime64(start.date()), DAYS[length]
        piece = ((frame.index - start) // (stride * DAY)).to_numpy()
    labels = first + stride * np.arange(piece.max(initial=0) + 1)
    return _complete(frame, piece, steps, labels, length, notes, chosen)


def by_count(frame: pd.DataFrame, steps: int, notes: list[str]) -> Pieces:
    """Pieces of a number of rows, numbered from 1."""
    piece = np.arange(len(frame)) // steps
    return _complete(frame, piece, steps, np.arange(1, piece[-1] + 2), "scenario", notes, False)


def _complete(
    frame: pd.DataFrame,
    piece: Ints,
    steps: int,
    labels: np.ndarray,
    unit: str,
    notes: list[str],
    chosen: bool,
) -> Pieces:
    values = frame.to_numpy()
    complete = np.bincount(piece, ~np.isnan(values).any(axis=1), len(labels)) == steps
    if not complete.any():
        empty = frame.isna().sum()
        cause = (
            f"{empty.idxmax()!r} lacks values; fill them in"
            if empty.any()
            else f"that takes {steps} steps, and the fullest has {np.bincount(piece, minlength=1).max()}; "
            "add the missing rows, or choose shorter scenarios"
        )
        raise InputError(f"the time series has no complete {unit}: {cause}")
    missed = ~complete & (np.bincount(piece, minlength=len(labels)) > 0 if chosen else True)
    if missed.any():
        notes.append(
            f"left out {missed.sum()} incomplete {unit}(s): {listed(labels[missed])}; "
            f"the other {complete.sum()} share the probability"
        )
    kept = complete[piece]
    values = values if kept.all() else values[kept]
    shape = (int(complete.sum()), steps, frame.shape[1])
    return Pieces(values.reshape(shape), labels[complete].astype(str).tolist(), frame.index[kept])


def as_duration(given: object, name: str) -> pd.Timedelta:
    try:
        if not isinstance(given, int | float) and (duration := pd.Timedelta(given)) >= pd.Timedelta(0):
            return duration
    except ValueError:
        pass
    raise InputError(f"{name} is {given!r}; it must be a duration such as '3h' or '0h'")


def listed(items: Iterable[object]) -> str:
    every = items if isinstance(items, np.ndarray | pd.Index) else list(items)
    more = len(every) - _SHOWN
    return ", ".join(map(str, every[:_SHOWN])) + (f" and {more} more" if more > 0 else "")

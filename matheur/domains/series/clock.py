"""Hours and steps that are counted within a day, on the days of a clock change too."""

from contextlib import suppress
from datetime import UTC, timedelta
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from matheur.errors import InputError
from matheur.formats.tables.dates import DAY, EPOCH, HOUR
from matheur.model.fields import Floats

# A file seldom says where it is from. Between them, these change the clock on the days that most places do.
_ZONES = (
    *("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Mexico_City", "Asia/Jerusalem"),
)
_USUAL_CHANGE = 2 * HOUR


@cache
def clock_change(day: float) -> tuple[int, int]:
    """The seconds that a day gains by a clock change, and when the skipped or repeated hour starts."""
    midnight = EPOCH + timedelta(seconds=day)
    for name in _ZONES:
        with suppress(ZoneInfoNotFoundError, OverflowError):
            start = midnight.replace(tzinfo=ZoneInfo(name)).astimezone(UTC)
            hours = [(start + timedelta(hours=n)).astimezone(ZoneInfo(name)).hour for n in range(6)]
            for n, hour in enumerate(hours):
                if hour != n:
                    return (n - hour) * HOUR, min(n, hour) * HOUR
    return 0, _USUAL_CHANGE


def from_hours(days: Floats, hours: Floats, ending: bool | None) -> Floats:
    """The seconds from midnight to each row's start, for hours that count from 0 or that name their ends."""
    distinct = np.unique(hours)
    if distinct[-1] > 25:  # half hours or quarters, under the heading of hours
        return from_counts(days, hours, "hour")
    if ending is None:
        ending = distinct[0] > 0 and (distinct[-1] >= 24 or distinct[:2].tolist() == [1, 2])
    if not np.array_equal(distinct, np.round(distinct)) or len(distinct) < 20:
        return (starts_of(hours) if ending else hours) * HOUR
    return _by_the_clock(days, hours - ending, HOUR)


def starts_of(ends: Floats) -> Floats:
    """Each step starts where the one before it in the day ends."""
    distinct, position = np.unique(ends, return_inverse=True)
    return np.r_[0, distinct[:-1]][position]


def from_counts(days: Floats, counts: Floats, name: str) -> Floats:
    """The seconds from midnight to each row's start, for a day's steps that count from 0 or 1."""
    slots = counts - min(counts.min(), 1)
    highest = pd.Series(slots).groupby(days).max() + 1
    ordinary = highest[
        [not clock_change(day)[0] for day in highest.index[:400]] + [True] * len(highest[400:])
    ]
    fitting = [int(n) for n in ordinary.mode() if DAY % n == 0] or [
        n for n in (24, 48, 96, 288) if abs(highest.max() - n) <= n // 24
    ]
    if not fitting:
        raise InputError(
            f"column {name}: it counts {highest.max():g} steps in a day, which do not divide it; "
            "give each row its time of day"
        )
    # Settlement periods are British, and there the clock changes an hour earlier in the night.
    return _by_the_clock(days, slots, DAY // max(fitting), HOUR if "settlement" in name else None)


def _by_the_clock(days: Floats, slots: Floats, step: int, change: int | None = None) -> Floats:
    """Counting on through a clock change gives a day of 23 or 25 hours. Put those back on the clock."""
    clock = slots * step
    tops = pd.Series(slots).groupby(days).max()
    if HOUR % step or ((tops + 1) * step > DAY).mean() > 0.5 < len(tops) - 2:
        return clock
    for day in tops.index[np.abs((tops + 1) * step - DAY) == HOUR]:
        rows = np.flatnonzero(days == day)
        own, gained = clock[rows], (tops[day] + 1) * step - DAY
        known, at = clock_change(day)
        at = change or at
        if len(set(own)) != len(own) or len(own) != tops[day] + 1 or (gained < 0 and known >= 0):
            continue
        extra = np.flatnonzero(own >= DAY)
        if gained < 0:
            own[own >= at] += HOUR
        elif 0 < extra[0] < 5 * HOUR // step:  # hour 25 is listed behind the hour that it repeats
            own[extra] += own[extra[0] - 1] + step - HOUR - DAY
        else:
            own[own >= at + HOUR] -= HOUR
        clock[rows] = own
    return clock


def across_clock_changes(starts: Floats, step: float) -> Floats:
    """Mend starts that were found from ends: the step that ends as the clock jumps began on the old time."""
    moved = starts.copy()
    for jump in np.flatnonzero(np.diff(starts) == step - HOUR) + 1:
        day, end = divmod(starts[jump] + step, DAY)
        if clock_change(day * DAY) == (HOUR, end):
            moved[jump] += HOUR
    for jump in np.flatnonzero(np.diff(starts) > HOUR) + 1:
        day, clock = divmod(starts[jump], DAY)
        gained, at = clock_change(day * DAY)
        if gained < 0 and at <= clock < at + HOUR:
            moved[jump] -= HOUR
    return moved

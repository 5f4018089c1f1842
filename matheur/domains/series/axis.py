"""When each row of a series starts, from whatever columns tell it."""

import calendar
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from matheur.domains.series.clock import (
    across_clock_changes,
    clock_change,
    from_counts,
    from_hours,
    starts_of,
)
from matheur.domains.series.roles import Roles
from matheur.errors import InputError, warn
from matheur.formats.tables import Table
from matheur.formats.tables.dates import DAY, HOUR, MINUTE, TYPICAL_LEAP_YEAR, TYPICAL_YEAR
from matheur.formats.tables.stamps import Stamps, are_packed_clocks, names_ends
from matheur.model.fields import CALENDAR_YEARS, Floats

DRIFT = 2  # seconds by which times that a spreadsheet filled in may miss their minute
_OF_THE_FILE = re.compile("updat|creat|publi|issue|download|modif", re.IGNORECASE)  # and not of its steps
LONGEST_GAP = 100 * 366 * DAY  # a wider one comes from a typing error
_MONTHS = {
    name.casefold(): n for n in range(1, 13) for name in (calendar.month_name[n], calendar.month_abbr[n])
}


@dataclass(frozen=True)
class Axis:
    """Each row's start in seconds: from 1970 if it is `dated`, and else from its scenario's midnight."""

    start: Floats
    dated: bool
    title: str
    lengths: Floats | None = None  # where the rows say how long they last
    offsets: Floats | None = None  # where the local clock is followed, and its offsets are known
    counted: bool = False  # the columns `period` and `step` only count the steps of a day
    ending: bool = False  # of one that is not dated: the times are still those of the ends


def time_axis(roles: Roles) -> Axis | None:
    table = roles.table
    date, clock, end = _chosen(table)
    days = _days_from_parts(roles) if date is None else _checked(table, date, date.day)
    title = date.title if date else clock.title if clock else "day" if days is not None else "hour"
    timed = clock or (
        date if date and (np.nan_to_num(date.clock).any() or not _repeats(roles, days)) else None
    )
    ending = None if table.options.stamps is None else table.options.stamps == "end"
    if timed is None:
        return _counted_axis(roles, days, title, ending)
    seconds = _checked(table, timed, timed.clock) if clock else np.nan_to_num(timed.clock)
    if np.abs((minutes := np.round(seconds / MINUTE) * MINUTE) - seconds).max() <= DRIFT:
        seconds = minutes
    lengths = _checked(table, timed, timed.length) if not np.isnan(timed.length).all() else None
    if end is not None and lengths is None:
        lengths = end.seconds - seconds - (days if end.dated and days is not None else 0)
        lengths = np.where((lengths < -HOUR) | (end.clock == 0) & (not end.dated), lengths + DAY, lengths)
        lengths -= np.nan_to_num(end.offset - timed.offset)
    if lengths is not None:
        ending = False
    elif (seconds == DAY - MINUTE).any() and not (seconds[seconds != DAY - MINUTE] % (5 * MINUTE)).any():
        seconds = np.where(seconds == DAY - MINUTE, DAY, seconds)  # 23:59 stands for 24:00
    if ending is None and (names_ends(timed.title) or ((seconds == DAY).any() and seconds.min() > 0)):
        ending = True
    if days is None:
        if ending is None and len(seconds) > 2 and seconds[0] > 0 and seconds[-1] == 0:
            ending = seconds[0] == seconds[1] - seconds[0]
        seconds = np.where(seconds == 0, DAY, seconds) if ending else seconds
        return Axis(seconds, False, title, lengths, ending=bool(ending))
    if ending is not False and clock and len(days) > 1:  # a day's last row may say 00:00 for 24:00
        closing = np.r_[False, (seconds[1:] == 0) & (days[1:] == days[:-1]) & (seconds[:-1] >= DAY / 2)]
        if closing.sum() == (seconds == 0).sum() > 0 and seconds[0] < DAY / 2:
            seconds, ending = np.where(closing, DAY, seconds), True
    start, offsets = _in_one_zone(table, timed, days + seconds)
    _refuse_typing_errors(table, title, start)
    if ending or (ending is None and _looks_ending(table, timed, start)):
        start, lengths = _from_ends(start)
    _refuse_empty_steps(table, title, start, lengths)
    return Axis(start, True, title, lengths, offsets, _counts_in_day(roles, start // DAY))


def _chosen(table: Table) -> tuple[Stamps | None, Stamps | None, Stamps | None]:
    """The columns of the date, of the time of day where that stands apart, and of each step's end."""
    times = [t for t in table.times if not (np.isnan(t.day).all() and np.isnan(t.clock).all())]
    # Of the same times in two zones, take those whose days are whole.
    times.sort(key=lambda t: (bool(_OF_THE_FILE.search(t.title)), names_ends(t.title), t.clock[0] > 0))
    dates, clocks = [t for t in times if t.dated], [t for t in times if not t.dated]
    date = next((t for t in dates if np.nan_to_num(t.clock).any()), dates[0] if dates else None)
    clock = clocks[0] if clocks and (date is None or not np.nan_to_num(date.clock).any()) else None
    start = clock or date
    ends = [t for t in times if t is not start and t is not date and names_ends(t.title)]
    ends = [t for t in ends if start and not names_ends(start.title) and t.dated == start.dated]
    chosen = date, clock, ends[0] if ends else None
    for other in table.times:
        if not any(other is own for own in chosen) and (note := f"column {other.title}") not in table.skipped:
            table.skipped.append(note)
    return chosen


def _checked(table: Table, stamps: Stamps, part: Floats) -> Floats:
    if part is stamps.day and not np.nan_to_num(stamps.clock).any() and not np.isnan(part[0]):
        filled = pd.Series(part).ffill().to_numpy()  # a date may stand only in the first row of its day
        if np.isnan(part).mean() >= 0.5:
            return filled
    if np.isnan(part).any():
        at = table.at(int(np.isnan(part).argmax()), stamps.title)
        raise InputError(f"{at}: give every row a time, and write all in the same way")
    return part


def _repeats(roles: Roles, days: Floats | None) -> bool:
    """Whether a date alone leaves a row's time open."""
    return (
        roles.given("hour") is not None
        or pd.MultiIndex.from_arrays([days, roles.scenarios() or days]).has_duplicates
    )


def _days_from_parts(roles: Roles) -> Floats | None:
    table = roles.table
    named = [name for name in roles.find("month") if name in table.labels]
    has_month = bool(named) or roles.peek("month") is not None
    has_day, has_year = roles.peek("day") is not None, roles.peek("year") is not None
    within_day = table.times or {"hour", "step", "period"} & table.titles.keys() or roles.find("hour")
    year: Any
    month: Any
    day: Any
    if has_year and roles.peek("day of the year") is not None:
        year, ordinal = roles.claim("year"), roles.claim("day of the year")
        month = day = np.ones(len(table))
    elif (
        has_month
        and (has_day or (has_year and not within_day))
        and (has_year or not roles.scenarios() or within_day)
    ):
        year, day, ordinal = roles.claim("year"), roles.claim("day"), np.ones(len(table))
        if named:
            roles.claimed[named[0]] = "month"
        month = (
            np.array([_MONTHS.get(str(c).casefold(), 0) for c in table.labels[named[0]]])
            if named
            else roles.claim("month")
        )
    else:
        return None
    if year is None:
        year = TYPICAL_LEAP_YEAR if ((month == 2) & (day == 29)).any() else TYPICAL_YEAR
    parts = pd.DataFrame({"year": year, "month": month, "day": 1 if day is None else day})
    first = (
        ((parts["year"].clip(0, 9999) - 1970) * 12 + parts["month"].clip(0, 13) - 1)
        .to_numpy(int)
        .astype("M8[M]")
    )
    dates = first.astype("M8[D]") + (parts["day"].clip(0, 32).to_numpy(int) - 1)
    wrong = (
        (dates.astype("M8[M]") != first) | ~parts["month"].between(1, 12) | ~parts["year"].between(1, 9999)
    )
    if (wrong := wrong | (parts % 1).any(axis=1)).any():
        spelled = "-".join(f"{part:g}" for part in parts.iloc[int(wrong.argmax())])
        raise InputError(
            f"{table.place}, row {table.numbers[wrong.argmax()]}: {spelled} is not a date; correct it"
        )
    return (dates.astype(float) + (1 if ordinal is None else ordinal) - 1) * DAY


def _counted_axis(roles: Roles, days: Floats | None, title: str, ending: bool | None) -> Axis | None:
    """The axis where hours or steps are given by number."""
    table, hours = roles.table, roles.given("hour")
    heading = table.titles.get("hour", "")
    if hours is None and (other := roles.peek("hour")) is not None:
        repeats = days is not None and _repeats(roles, days)
        if repeats or (
            days is None
            and len(other) > 2
            and other[0] in (0, 1)
            and other[1] - other[0] == other[2] - other[1] == 1
        ):
            hours, heading = roles.claim("hour"), roles.name_of("hour")
    if ending is None and names_ends(heading):
        ending = True
    if hours is not None and (minutes := roles.peek("minute")) is not None and minutes.max() < 60:
        roles.claim("minute")
    else:
        minutes = np.zeros(len(table))
    if days is None:
        if hours is None:
            return None
        if ending is None:
            ending = hours.min() > 0 and hours.max() % 24 == 0
        return Axis(hours * HOUR + minutes * MINUTE, False, title, ending=bool(ending))
    _refuse_typing_errors(table, title, days)
    try:
        if hours is not None:
            hours = hours // 100 + hours % 100 / 60 if are_packed_clocks(hours) else hours
            clock = from_hours(days, hours, ending) + minutes * MINUTE
            ends = hours.max() == 24 and hours.min() > 0 and np.ptp(np.diff(np.r_[0, np.unique(hours)])) > 0
            lengths = (hours - starts_of(hours)) * HOUR if ends and len(np.unique(hours)) < 20 else None
            return Axis(days + clock, True, title, lengths, counted=_counts_in_day(roles, days))
        for name in ("step", "period"):
            if (counts := roles.given(name)) is not None and _repeats(roles, days):
                return Axis(days + from_counts(days, counts, name), True, title, counted=name == "period")
        if _repeats(roles, days) and (counts := _counter(roles, days)) is not None:
            return Axis(days + from_counts(days, counts, roles.name_of("step")), True, title)
    except InputError as error:
        raise InputError(f"{table.place}, {error}") from None
    return Axis(days, True, title)


def _counter(roles: Roles, days: Floats) -> Floats | None:
    """The column that numbers a day's steps: by its heading, or as it starts again from 0 or 1 each day."""
    if (counts := roles.claim("step")) is not None:
        return counts
    place = pd.Series(days).groupby(days).cumcount().to_numpy()
    for name in [name for name in roles.table.unused if name not in roles.claimed]:
        counts = np.asarray(roles.table.columns[name], float)
        if counts[0] in (0, 1) and (counts == place + counts[0]).mean() > 0.9:
            roles.claimed[name] = "step"
            return roles.whole(counts, name)
    return None


def _counts_in_day(roles: Roles, days: Floats) -> bool:
    period = roles.given("period")
    if period is None or period.min() >= CALENDAR_YEARS.start:
        return False
    return bool(pd.Series(period).groupby(days).nunique().median() > 1)


def _in_one_zone(table: Table, stamps: Stamps, local: Floats) -> tuple[Floats, Floats | None]:
    """Offsets that change with the season are brought to the first row's."""
    zoned = ~np.isnan(stamps.offset)
    if not zoned.any() or (stamps.named and not zoned.all()):  # only the hours of a clock change are marked
        return local, None
    if not zoned.all():
        at = table.at(int((zoned != zoned[0]).argmax()), stamps.title)
        raise InputError(f"{at}: give every row a time, all or none with an offset")
    return (local, stamps.offset) if stamps.local else (local - stamps.offset + stamps.offset[0], None)


def _usual_step(start: Floats) -> float:
    steps, counts = np.unique(np.diff(np.unique(start)), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else DAY


def _looks_ending(table: Table, stamps: Stamps, start: Floats) -> bool:
    """A series from 01:00 to midnight of the day after its last names the ends of its steps."""
    step = _usual_step(start)
    is_local = "local" in stamps.title.casefold() or np.nan_to_num(stamps.offset[0]) == step
    if step >= DAY or start.min() % DAY != step or start.max() % DAY or is_local:
        return False
    warn(
        f"{table.place}, column {stamps.title}: the times begin one step after midnight and end at midnight, "
        "so they are read as the ends of their steps; "
        'set stamps = "end" or "start" under [tables] to settle it'
    )
    return True


def _from_ends(ends: Floats) -> tuple[Floats, Floats | None]:
    """The starts of steps, and their lengths where every day has the same unequal ones."""
    step, clock = _usual_step(ends), (ends - 1) % DAY + 1
    slots, counts = np.unique(clock, return_counts=True)
    if slots[-1] == DAY and np.ptp(np.diff(np.r_[0, slots])) > 0 and np.ptp(counts) == 0 and len(slots) < 20:
        lengths = clock - starts_of(clock)
        return ends - lengths, lengths
    if step >= 28 * DAY:
        return ends - DAY, None
    return across_clock_changes(ends - step, step), None


def _refuse_empty_steps(table: Table, title: str, start: Floats, lengths: Floats | None) -> None:
    """An interval across a clock change is an hour longer or shorter on the clock than it is. Mend those."""
    if lengths is None:
        return
    usual = float(np.median(lengths))
    for row in np.flatnonzero(np.abs(lengths - usual) == HOUR):
        if start[row] % DAY <= 4 * HOUR and clock_change(start[row] // DAY * DAY)[0] == usual - lengths[row]:
            lengths[row] = usual
    if (wrong := ~(lengths > 0) | (lengths > 367 * DAY)).any():
        raise InputError(
            f"{table.at(int(wrong.argmax()), title)}: the step must end after its start, and within a year; "
            "correct its times"
        )


def _refuse_typing_errors(table: Table, title: str, start: Floats) -> None:
    """Refuse a row that is years from both its neighbours while they are close, and a gap of a century."""
    if len(start) < 3:
        return
    year, suspects = 364 * DAY, np.zeros(len(start), bool)
    jumps = np.abs(np.diff(start))
    if np.median(jumps) <= DAY and (jumps < year).mean() > 0.8:
        suspects[1:-1] = (
            (jumps[:-1] >= year) & (jumps[1:] >= year) & (np.abs(start[2:] - start[:-2]) <= 2 * DAY)
        )
        suspects[0], suspects[-1] = jumps[0] >= year > jumps[1], jumps[-1] >= year > jumps[-2]
    ordered = np.unique(start)
    if len(gaps := np.diff(ordered)) and gaps.max() > LONGEST_GAP:
        early = start <= ordered[gaps.argmax()]
        suspects |= early if early.mean() < 0.5 else ~early
    if suspects.any():
        row, usual = int(suspects.argmax()), np.datetime64(int(start[np.argmin(suspects)]), "s")
        raise InputError(
            f"{table.at(row, title)}: {np.datetime64(int(start[row]), 's').astype('M8[D]')} is far from the "
            f"rows around it, in a series that has {usual.astype('M8[D]')}; correct the year, "
            "or delete the row"
        )

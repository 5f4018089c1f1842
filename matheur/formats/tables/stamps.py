"""A column of times, known by its cells whatever its heading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from matheur.errors import InputError
from matheur.formats.tables.dates import (
    DAY,
    EPOCH,
    MINUTE,
    TYPICAL_LEAP_YEAR,
    TYPICAL_YEAR,
    Stamp,
    dash_joins,
    order_shown,
    parse_stamp,
)
from matheur.formats.tables.numbers import numbers_in, readings
from matheur.model.fields import Floats

_ENDS = re.compile(r"(^|[\W_])(end|ending|ende|to|bis|until|stop|fin|he)($|[\W_])|hourending|end(time|date)")
_DATE_AND_CLOCK = re.compile(r"\d{1,4}[./-]\d.*\d:\d\d")
_YEARLESS = re.compile(r"(\d\d?([./-])\d\d?|[A-Za-z]{3,9} \d\d?|\d\d?[ -][A-Za-z]{3,9})\.?,? +(\d\d?:.*)")
_LEAP_DAY = re.compile(r"29\W(0?2|feb)|(0?2|feb\w*)\W29", re.IGNORECASE)
_SPREADSHEET_DAYS = (10_000, 80_000)  # 1927 to 2119
_SPREADSHEET_EPOCH = 25_569  # its number for 1 January 1970
_UNIX_SECONDS = (10**8, 1.9e9)  # 1973 to 2030; above, ten digits may be a date and an hour


@dataclass(frozen=True)
class Stamps:
    """The parts of each row's `Stamp`, NaN where it has none."""

    title: str
    day: Floats
    clock: Floats
    offset: Floats
    length: Floats
    named: bool
    local: bool

    @property
    def dated(self) -> bool:
        return not np.isnan(self.day).all()

    @property
    def seconds(self) -> Floats:
        return np.nan_to_num(self.day) + np.nan_to_num(self.clock)


def names_ends(title: str) -> bool:
    """Whether a heading says that its times are the ends of steps, as `Hour Ending` does."""
    return bool(_ENDS.search(title.casefold())) and not re.search("start|from|begin", title.casefold())


def holds_times(cells: Sequence[Any]) -> bool:
    """Whether most of some first cells are dates or times of day, and no numbers."""
    sample = [cell for cell in cells[:20] if cell is not None]

    def is_time(cell: Any) -> bool:
        if isinstance(cell, str) and _DATE_AND_CLOCK.match(cell[:60]):
            return True  # even in a spelling that is not known: that is a fault, and no column of labels
        for day_first in (True, False):
            try:
                return not numbers_in(cell) and bool(parse_stamp(cell, day_first, dashed=True))
            except InputError:
                continue
        return False

    return 2 * sum(map(is_time, sample)) > len(sample)


def read_stamps(title: str, cells: Sequence[Any], day_first: bool | None) -> tuple[Stamps, dict[int, str]]:
    """The column, and what is wrong with its cells by position."""
    cells = _in_typical_year(_numbers_as_times(cells))
    texts = {cell for cell in cells if isinstance(cell, str)}
    day_first = order_shown(texts) if day_first is None else day_first
    dashed = dash_joins(texts)
    parts = np.full((len(cells), len(Stamp._fields)), np.nan)
    faults = {}
    for position, cell in enumerate(cells):
        try:
            if cell is not None:
                parts[position] = parse_stamp(cell, day_first, dashed)
        except InputError as error:
            faults[position] = str(error)
    day, clock, offset, length, named, local = parts.T
    return Stamps(
        title, day, clock, offset, length, bool((named == 1).any()), bool((local == 1).any())
    ), faults


def _in_typical_year(cells: Sequence[Any]) -> Sequence[Any]:
    """Dates that all lack a year, as those of a typical meteorological year do, get one."""
    found = []
    for cell in cells:
        if not (isinstance(cell, str) and (match := _YEARLESS.fullmatch(cell))):
            return cells
        found.append(match)
    year = TYPICAL_LEAP_YEAR if any(_LEAP_DAY.match(match[1]) for match in found) else TYPICAL_YEAR
    return [f"{match[1]}{match[2] or ' '}{year} {match[3]}" for match in found]


def are_packed_clocks(numbers: Floats) -> bool:
    """Whether numbers are times of day without their colon, as 1830 is."""
    return bool(
        0 <= numbers.min() <= 100 < numbers.max() <= 2400 and np.isin(numbers % 100, range(0, 60, 5)).all()
    )


def _numbers_as_times(cells: Sequence[Any]) -> Sequence[Any]:
    """A column of numbers under a heading for times: a spreadsheet's days, Unix time, or 20300131."""
    if not cells or not all(map(numbers_in, cells)):
        return cells
    numbers = np.array([min(readings(c).values()) if isinstance(c, str) else c for c in cells], float)
    least, most = numbers.min(), numbers.max()
    in_minutes = least < most and not (numbers % MINUTE).any()
    if least >= 0 and most <= 1 and (numbers % 1).any():
        return [timedelta(minutes=minutes) for minutes in np.round(numbers * DAY / MINUTE)]
    if are_packed_clocks(numbers):
        return [f"{number // 100:.0f}:{number % 100:02.0f}" for number in numbers]
    if _SPREADSHEET_DAYS[0] <= least and most <= _SPREADSHEET_DAYS[1]:
        # Saved with few decimals, such a number is only near its minute.
        seconds = np.round((numbers - _SPREADSHEET_EPOCH) * DAY / MINUTE) * MINUTE
    elif _UNIX_SECONDS[0] <= least and most < 1e10 and (least <= _UNIX_SECONDS[1] or in_minutes):
        seconds = numbers
    elif least >= 3e11 and most < 1e13:
        seconds = numbers / 1000
    else:
        return [f"{number:.15g}" for number in numbers]
    return [EPOCH + timedelta(seconds=second) for second in seconds]

"""Dates and times in their usual spellings."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from dateutil import parser

from matheur.errors import InputError

_YEAR_LAST = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b", re.ASCII)
_END_OF_DAY = re.compile(r"(?<=[ T])24:00")


def order_shown(cells: Iterable[object]) -> bool | None:
    """Whether the day comes first, if the dates show it: by a day above 12, or as in 1.2.2030."""
    dates = [found for cell in cells if isinstance(cell, str) and (found := _YEAR_LAST.match(cell))]
    shown = {int(found[1]) > 12 for found in dates if max(int(found[1]), int(found[3])) > 12}
    if not shown and dates and all(found[2] == "." for found in dates):
        return True
    return shown.pop() if len(shown) == 1 else None


def parse_time(cell: object, day_first: bool | None) -> datetime:
    if isinstance(cell, datetime):
        # Times that a spreadsheet filled in by adding hours drift by fractions of a second.
        return cell.replace(microsecond=0) + timedelta(seconds=round(cell.microsecond / 1e6))
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    if isinstance(cell, str) and len(cell) < 60:
        spelled, at_end_of_day = _END_OF_DAY.subn("00:00", cell)
        if found := _YEAR_LAST.match(spelled):
            if day_first is None and int(found[1]) != int(found[3]):
                raise InputError(
                    f"{cell!r} may have the day or the month first; "
                    "set day_first = true or false under [tables], or write dates as 2030-01-31"
                )
            day, month = (found[1], found[3]) if day_first else (found[3], found[1])
            year = found[4] if len(found[4]) == 4 else datetime.strptime(found[4], "%y").year
            spelled = f"{year}-{month:0>2}-{day:0>2}{spelled[found.end() :]}"
        with suppress(ValueError, ArithmeticError, Warning):
            return _whole_date(spelled) + timedelta(days=at_end_of_day)
    raise InputError(f"{str(cell)[:60]!r} is not a date; write it as 2030-01-31 or 2030-01-31 18:00")


def joined(day: object, clock: object) -> str | None:
    """A date and a time of day from two columns as one cell, or None if either is missing."""
    if day is None or clock is None:
        return None
    return f"{day.date() if isinstance(day, datetime) else day} {clock}"


def _whole_date(spelled: str) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(spelled)
    if re.match(r"\d{4}\D(1[3-9]|[2-9]\d)\D", spelled):
        raise ValueError("dateutil would swap this month with the day")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # dateutil only warns of a time zone that it does not know
        first, second = (parser.parse(spelled, default=datetime(2000 + 4 * n, n, n)) for n in (1, 3))
    if first != second:
        raise ValueError("dateutil filled in a part that is missing")
    return first

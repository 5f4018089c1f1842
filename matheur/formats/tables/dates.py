"""One cell as a time: a date, a time of day, both, or an interval between two, in their usual spellings."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

from matheur.errors import InputError

MINUTE, HOUR, DAY = 60, 3600, 86400
EPOCH = datetime(1970, 1, 1)
TYPICAL_YEAR, TYPICAL_LEAP_YEAR = 2001, 2000  # for months and days that are given without a year
MAX_LENGTH = 100  # characters; an interval between two times with zones is the longest spelling

# Hours ahead of UTC. Only differences within a file count, so a name with two meanings does no harm.
_ZONES = {
    **{"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "BRT": -3, "BRST": -2, "SAST": 2, "MSK": 3, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"Z": 0, "UTC": 0, "GMT": 0},
}
_REPEAT_MARKS = ("", "*", "A", "B", "X", "DST")  # these tell apart the two hours of a clock change
_YEAR_LAST = re.compile(r"(?<![\d./:-])(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d(?!:))\b\.?", re.ASCII)
_MONTH = re.compile(r"\d{4}[-/M]\d\d?|\d\d?[./]\d{4}|[A-Za-z]{3,9}[ -]\d{4}")
_CLOCK = re.compile(
    r"(?:(?P<date>.*?[^ ,T_])[ ,T_]+)??(?P<hour>\d\d?)[AB]?[:h](?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:\.\d+)?))? ?(?:(?P<half>[AaPp])\.?[Mm]\b\.?)?(?P<zone>.*)",
    re.ASCII,
)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?(?:\[[\w/]+\]| [A-Z]{3,4})?")
_PLACE = re.compile(r"[A-Z]{3,}(?:/[A-Z_]+)+")  # CET/CEST and Europe/Berlin mean the local clock
_BETWEEN = re.compile(r" [-–—] | to |[–—]|(?<=[\dZ])/(?=\d{4}-\d\d-)|(?<=:\d\d)-(?=\d+[./-]\d+[./-]\d)")
_DASHED = re.compile(r"(?<![\d:])(\d\d?:\d\d)(?::00)?(-)(\d\d?:\d\d)(?::00)?$")
_BARE_HOURS = re.compile(r"(\d\d?) ?[-–] ?(\d\d?)")
_WHOLE_HOUR = re.compile(r"(?<![\d:.])(\d\d?)( ?[AaPp][Mm])$")  # 6 PM
_PACKED = re.compile(r"(\d{8})[: ]?(\d\d)(\d\d)?(?:00)?")  # 2030013118, and 20300131:1800


class Stamp(NamedTuple):
    """What a cell says of a time, in seconds. A part that it does not give is None."""

    day: int | None  # from 1970 to the date's midnight
    clock: int | None  # from midnight; 24:00 is a whole day
    offset: int | None = None  # ahead of UTC
    length: int | None = None  # of an interval
    named: bool = False  # the offset comes from a name such as CEST
    local: bool = False  # the offset comes from a zone with rules of its own, whose clock is followed


def order_shown(cells: Iterable[object]) -> bool | None:
    """Whether the day comes first, if the dates show it: by a day above 12, or as in 1.2.2030."""
    listed = {tuple(_YEAR_LAST.findall(cell)) for cell in cells if isinstance(cell, str)}
    dates = [(int(first), mark, int(second)) for found in listed for first, mark, second, _ in found]
    shown = {first > 12 for first, _, second in dates if max(first, second) > 12}
    if not shown and dates and all(mark == "." for _, mark, _ in dates):
        return True
    if not shown:  # an interval across midnight ends on the next day, and not in the next month
        shown = {pair[0][0] != pair[1][0] for pair in listed if len(pair) == 2 and pair[0] != pair[1]}
    return shown.pop() if len(shown) == 1 else None


def dash_joins(cells: Iterable[object]) -> bool:
    """Whether `00:00-01:00` is an interval, and no offset: intervals end where others start."""
    found = [match for cell in cells if isinstance(cell, str) and (match := _DASHED.search(cell))]
    starts, ends = ({f[part].zfill(5).replace("24:", "00:") for f in found} for part in (1, 3))
    if len(ends) > 2 or any(match.start() == 0 for match in found):  # a place has two offsets at most
        return len(ends) == len(starts) or 2 * len(ends) > len(starts)
    return len(starts) == len(ends) and bool(starts & ends) and all(f[1] != f[3] for f in found)


def parse_time(cell: object, day_first: bool | None) -> datetime:
    """A cell that holds a date, with or without a time of day."""
    stamp = parse_stamp(cell, day_first)
    if stamp.day is None:
        raise _no_date(cell)
    zone = None if stamp.offset is None else timezone(timedelta(seconds=stamp.offset))
    return (EPOCH + timedelta(seconds=stamp.day + (stamp.clock or 0))).replace(tzinfo=zone)


def parse_stamp(cell: object, day_first: bool | None, dashed: bool = False) -> Stamp:
    """Any cell of a time axis. `dashed` says that `00:00-01:00` is an interval."""
    with suppress(_NoTime):
        if not isinstance(cell, str):
            return _of_object(cell)
        if len(cell) <= MAX_LENGTH:
            return _of_text(" ".join(cell.split()), day_first, dashed)
    raise _no_date(cell)


class _NoTime(Exception):
    pass


def _no_date(cell: object) -> InputError:
    return InputError(f"{str(cell)[:60]!r} is not a date; write it as 2030-01-31 or 2030-01-31 18:00")


def _of_object(cell: object) -> Stamp:
    if isinstance(cell, datetime):
        # Times that a spreadsheet filled in by adding hours drift by fractions of a second.
        day, clock = divmod(round((cell.replace(tzinfo=None) - EPOCH).total_seconds()), DAY)
        if cell.year < 1901 and cell.date() in (date(1899, 12, 31), date(1900, 1, 1)) and not clock:
            return Stamp(None, DAY)  # a spreadsheet's 24:00
        if cell.tzinfo is None or (offset := cell.utcoffset()) is None:
            return Stamp(day * DAY, clock)
        return Stamp(day * DAY, clock, int(offset.total_seconds()), local=cell.tzinfo.utcoffset(None) is None)
    if isinstance(cell, date):
        return Stamp((cell - EPOCH.date()).days * DAY, None)
    if isinstance(cell, time):
        return Stamp(None, round((datetime.combine(EPOCH, cell, None) - EPOCH).total_seconds()))
    if isinstance(cell, timedelta):
        return Stamp(None, round(cell.total_seconds()))
    if hasattr(cell, "start_time"):  # a pandas.Period
        return _of_object(cell.start_time)
    raise _NoTime


def _of_text(text: str, day_first: bool | None, dashed: bool) -> Stamp:
    if len(text) < 8 and (hours := _BARE_HOURS.fullmatch(text)):
        parts = [f"{hours[1]}:00", f"{hours[2]}:00"]
    elif dashed and (dash := _DASHED.search(text)):
        parts = [text[: dash.start(2)], text[dash.end(2) :]]
    else:
        parts = _BETWEEN.split(text)
    if len(parts) == 1:
        return _point(text, day_first)
    first, *middle, last = (_point(part.strip(), day_first) for part in parts)
    if first.clock is None and last.day is None:  # the dash stands between the date and the time
        return _of_text(f"{parts[0]} {' - '.join(parts[1:])}", day_first, dashed)
    if middle:
        raise _NoTime
    length = (last.clock or 0) - (first.clock or 0)
    if first.day is None or last.day is None:
        length += DAY if last.clock == 0 or length < -HOUR else 0
    else:
        length += last.day - first.day + (DAY if last.clock is None else 0)
    if first.offset is not None and last.offset is not None:
        length -= last.offset - first.offset
    elif last.offset is not None and not last.named:
        first = first._replace(offset=last.offset)
    if length % (5 * MINUTE) in (4 * MINUTE, 5 * MINUTE - 1):  # 00:00-00:59 names its last minute
        length += -length % (5 * MINUTE)
    return first._replace(length=length)


def _point(text: str, day_first: bool | None) -> Stamp:
    if packed := _PACKED.fullmatch(text):
        text = f"{packed[1]} {packed[2]}:{packed[3] or '00'}"
    text = _WHOLE_HOUR.sub(r"\1:00\2", text) if text[-1:] in "Mm" else text
    if found := _CLOCK.fullmatch(text):
        with suppress(_NoTime):
            clock = _clock(*found.group("hour", "minute", "second", "half"))
            offset, named = _zone(found["zone"])
            day = _whole_date(found["date"], day_first).day if found["date"] else None
            return Stamp(day, clock, offset, None, named)
    return _whole_date(text, day_first)


@lru_cache(maxsize=4096)
def _clock(hour: str, minute: str, second: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half in "Pp") if half and int(hour) <= 12 else int(hour)
    clock = hours * HOUR + int(minute) * MINUTE + round(float(second or 0))
    if clock > DAY or int(minute) > 59:
        raise _NoTime
    return clock


@lru_cache(maxsize=256)
def _zone(text: str) -> tuple[int | None, bool]:
    """The offset that follows a time, and whether it is given by name."""
    text = text.strip(" ()").upper().replace("−", "-")
    if text in _REPEAT_MARKS or text in ("H", "UHR") or _PLACE.fullmatch(text):
        return None, False
    if text in _ZONES:
        return int(_ZONES[text] * HOUR), text != "Z"
    if (found := _OFFSET.fullmatch(text)) and int(found[2]) < 24:
        return int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * MINUTE), False
    raise _NoTime


@lru_cache(maxsize=1024)
def _whole_date(text: str, day_first: bool | None) -> Stamp:
    """A date, with a time of day where dateutil finds one."""
    if _MONTH.fullmatch(text):
        numbers = sorted(re.findall(r"\d+", text), key=len, reverse=True)
        text = f"{numbers[0]}-{numbers[1]:0>2}-01" if len(numbers) == 2 else f"1 {text}"
    elif found := _YEAR_LAST.search(text):
        if day_first is None and int(found[1]) != int(found[3]):
            raise InputError(
                f"{text!r} may have the day or the month first; "
                "set day_first = true or false under [tables], or write dates as 2030-01-31"
            )
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        year = found[4] if len(found[4]) == 4 else datetime.strptime(found[4], "%y").year
        text = f"{text[: found.start()]}{year}-{month:0>2}-{day:0>2}{text[found.end() :]}"
    text = re.sub(r"(\d{4})年 ?(\d\d?)月 ?(\d\d?)日", r"\1-\2-\3", text)
    text = re.sub(r"(?<=-\d\d )(\d\d?)\.(\d\d)$", r"\1:\2", text)  # 18.00 is a time of day
    text = re.sub(r"(?:UTC|GMT) ?(?=[+-]\d)", "", text)  # dateutil would read UTC+2 as two hours behind
    with suppress(ValueError):
        return _of_object(date.fromisoformat(text))
    with suppress(ValueError):
        return _of_object(datetime.fromisoformat(text))
    if re.match(r"\d{4}\D(1[3-9]|[2-9]\d)\D", text):  # dateutil would swap this month with the day
        raise _NoTime
    with suppress(ValueError, ArithmeticError, Warning), warnings.catch_warnings():
        warnings.simplefilter("error")  # dateutil only warns of a time zone that it does not know
        first, second = (parser.parse(text, default=datetime(2000 + 4 * n, n, n, n)) for n in (1, 3))
        if first.date() == second.date():  # or else dateutil filled in a part that is missing
            return _of_object(first if first == second else first.date())
    raise _NoTime

"""A drawn series, written in every supported spelling of time, gives the same scenarios."""

import numpy as np
import pandas as pd
import pytest

from tests.domains.series.reading import loads, read

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)


def clock(times, day):
    """The times as hours and minutes from a day's midnight, up to 24:00."""
    return [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in (times - day) // pd.Timedelta(minutes=1)]


def written(pattern, heading="time"):
    return lambda start, end: {heading: start.strftime(pattern)}


def date(times):
    return times.strftime("%Y-%m-%d")


def parts(times):
    return {"Year": times.year, "Month": times.month, "Day": times.day}


def counted(start, end):
    return (start - start.normalize()) // (end - start) + 1


# Each takes the steps' starts and ends, and gives the columns.
SPELLINGS = {
    "iso": written("%Y-%m-%d %H:%M"),
    "pypsa": written("%Y-%m-%d %H:%M:%S", "snapshot"),
    "pandas' index": written("%Y-%m-%d %H:%M:%S", ""),
    "zulu": written("%Y-%m-%dT%H:%M:%S.000Z", "utc_timestamp"),
    "offset": written("%Y-%m-%dT%H:%M:%S-05:00"),
    "packed offset": written("%Y-%m-%d %H:%M+0530"),
    "UTC+2": written("%Y-%m-%d %H:%M UTC+2"),
    "named zone": written("%d.%m.%Y %H:%M (CET)"),
    "german": written("%d.%m.%y %H:%M", "Zeitpunkt"),
    "british": written("%d/%m/%Y %H:%M"),
    "american": written("%m/%d/%Y %I:%M:%S %p"),
    "japanese": written("%Y/%m/%d %H:%M"),
    "month by name": written("%d %b %Y %H:%M"),
    "month first by name": written("%B %d, %Y %I:%M %p"),
    "weekday": written("%a, %d-%b-%Y %H:%M"),
    "pvgis": written("%Y%m%d:%H%M"),
    "digits": written("%Y%m%d%H%M"),
    "excel's days": lambda s, e: {"time": np.round((s - pd.Timestamp("1899-12-30")) / DAY, 5)},
    "unix": lambda s, e: {"timestamp": (s - pd.Timestamp(0)) // pd.Timedelta(seconds=1)},
    "ninja": lambda s, e: {"time": s.strftime("%Y-%m-%d %H:%M"), "local_time": s + HOUR},
    "entso-e": lambda s, e: {
        "MTU (CET/CEST)": s.strftime("%d.%m.%Y %H:%M - ") + e.strftime("%d.%m.%Y %H:%M")
    },
    "entso-e, new": lambda s, e: {"MTU (UTC)": s.strftime("%d/%m/%Y %X - ") + e.strftime("%d/%m/%Y %X")},
    "iso interval": lambda s, e: {"time": s.strftime("%Y-%m-%dT%H:%MZ/") + e.strftime("%Y-%m-%dT%H:%MZ")},
    "dashed": lambda s, e: {"time": s.strftime("%Y-%m-%d %H:%M-") + e.strftime("%H:%M")},
    "start and end": lambda s, e: {"End": e, "Start": s},
    "smard": lambda s, e: {
        "Datum": s.strftime("%d.%m.%Y"),
        "Anfang": s.strftime("%H:%M"),
        "Ende": e.strftime("%H:%M"),
    },
    "date and time": lambda s, e: {"date": date(s), "time": s.strftime("%H:%M")},
    "time and date": lambda s, e: {"time": s.strftime("%I:%M %p"), "date": date(s)},
    "date once a day": lambda s, e: {"date": date(s).where(s == s.normalize()), "time": s.strftime("%H:%M")},
    "date and interval": lambda s, e: {"day": date(s), "slot": s.strftime("%H:%M - ") + e.strftime("%H:%M")},
    "date and 24:00": lambda s, e: {"date": date(s), "time": clock(e, s.normalize())},
    "24:00": lambda s, e: {"time": date(s) + " " + clock(e, s.normalize())},
    "hour ending": lambda s, e: {"Hour Ending": e},
    "date and period": lambda s, e: {"date": date(s), "Settlement Period": counted(s, e)},
    "rts-gmlc": lambda s, e: parts(s) | {"Period": counted(s, e)},
    "parts": lambda s, e: parts(s) | {"Hour": s.hour, "Minute": s.minute},
    "day of the year": lambda s, e: {"year": s.year, "doy": s.day_of_year, "hr": s.hour, "minute": s.minute},
}
WHOLE_HOURS = {
    "hours from 0": lambda s, e: {"date": date(s), "hour": s.hour},
    "hours to 24": lambda s, e: {"date": date(s), "hour": (e - s.normalize()) // HOUR},
    "HE": lambda s, e: {"date": date(s), "Hour Ending": [f"HE{h:02}" for h in (e - s.normalize()) // HOUR]},
    "date with hour": written("%Y%m%d%H"),
}
NEED_EVEN_STEPS = {"date and period", "rts-gmlc"}
# In hours. The last two are days of unequal steps.
STEPS = [[1] * 24, [0.25] * 96, [0.5] * 48, [3] * 8, [6] * 4, [17, 2, 5], [6, 2, 9, 4, 3]]


def drawn(seed):
    random = np.random.default_rng(seed)
    hours = STEPS[seed % len(STEPS)]
    # Some days from the 26th on: they show which of day and month is first, and may pass a year's end.
    first = pd.Timestamp(
        random.integers(1985, 2060), random.choice([1, 2, 6, 7, 12]), random.integers(26, 29)
    )
    days = pd.date_range(first, periods=random.integers(2, 7))
    ends = days.repeat(len(hours)) + pd.to_timedelta(np.tile(np.cumsum(hours), len(days)), "h")
    starts = ends - pd.to_timedelta(np.tile(hours, len(days)), "h")
    return days, hours, starts, ends, random.integers(-500, 9000, (len(days), len(hours))) / 4


@pytest.mark.parametrize("seed", range(len(STEPS)))
def test_every_spelling_gives_the_drawn_days(seed, tmp_path):
    days, hours, starts, ends, load = drawn(seed)
    wrong = {}
    for name, spell in (SPELLINGS | (WHOLE_HOURS if min(hours) >= 1 else {})).items():
        if name in NEED_EVEN_STEPS and np.ptp(hours):
            continue
        frame = pd.DataFrame({heading: list(cells) for heading, cells in spell(starts, ends).items()})
        frame.assign(load=load.ravel()).to_csv(tmp_path / "series.csv", index=False)
        try:
            samples, said = read(tmp_path / "series.csv")
        except ValueError as error:
            wrong[name] = str(error)[:300]
            continue
        found = samples.labels, loads(samples).tolist(), samples.step_lengths()
        said = [message for message in said if "leap day" not in message]
        if found != (list(date(days)), load.tolist(), hours) or np.ptp(samples.probabilities) or said:
            wrong[name] = samples.labels, samples.step_lengths()[:5], said
    assert not wrong, "\n".join(f"{name}: {what}" for name, what in wrong.items())


CHANGES = {
    "Europe/Berlin": ["2023-03-25", "2023-10-28"],
    "Europe/London": ["2024-03-30", "2024-10-26"],
    "America/Chicago": ["2021-03-13", "2024-11-02"],
    "Australia/Sydney": ["2022-04-02", "2022-10-01"],
}
LOCAL = {
    "plain": written("%Y-%m-%d %H:%M"),
    "date and time": SPELLINGS["date and time"],
    "entso-e": SPELLINGS["entso-e"],
    "entso-e, by the clock": lambda s, e: SPELLINGS["entso-e"](
        s.tz_localize(None), s.tz_localize(None) + (e - s)
    ),
    "dashed": SPELLINGS["dashed"],
    "start and end": lambda s, e: {"from": s.tz_localize(None), "to": e.tz_localize(None)},
    "hour ending": lambda s, e: {"Hour Ending": e.tz_localize(None)},
    "hour ending, by the clock": lambda s, e: {"Hour Ending": s.tz_localize(None) + (e - s)},
    "hours by the clock": lambda s, e: {"date": date(s), "hour": s.hour, "minute": s.minute},
    "counted on": lambda s, e: {"date": date(s), "period": counted(s, e)},
    "settlement periods": SPELLINGS["date and period"],
    "rts-gmlc": SPELLINGS["rts-gmlc"],
}
CONTINENTAL = ["counted on", "rts-gmlc", "hour ending", "hour ending, by the clock"]


@pytest.mark.parametrize(("zone", "first"), [(z, day) for z, days in CHANGES.items() for day in days])
def test_every_spelling_of_a_clock_change_gives_the_same_days(zone, first, tmp_path):
    step = "30min" if zone in ("Europe/London", "Australia/Sydney") else "1h"
    starts = pd.date_range(first, pd.Timestamp(first) + 3 * DAY, freq=step, tz=zone, inclusive="left")
    load = np.random.default_rng(0).integers(0, 999, len(starts)) * 6.0
    by_clock = pd.Series(load).groupby(starts.tz_localize(None)).mean().asfreq(step).interpolate()
    wrong = {}
    for name, spell in LOCAL.items():
        # Counts and ends do not tell whether a European clock changed at one or at two.
        if name in (CONTINENTAL if zone == "Europe/London" else ["settlement periods"]):
            continue
        columns = spell(starts, starts + pd.Timedelta(step))
        frame = pd.DataFrame({heading: list(cells) for heading, cells in columns.items()})
        frame.assign(load=load).to_csv(tmp_path / "series.csv", index=False)
        try:
            samples, said = read(tmp_path / "series.csv")
        except ValueError as error:
            wrong[name] = str(error)[:300]
            continue
        if loads(samples).ravel().tolist() != by_clock.tolist() or "clock change" not in "".join(said):
            wrong[name] = samples.labels, samples.step_lengths()[:5], said
    assert not wrong, "\n".join(f"{name}: {what}" for name, what in wrong.items())

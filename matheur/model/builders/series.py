"""Cutting a time series into operational scenarios of equal length."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from matheur import limits
from matheur.errors import InputError, warn
from matheur.model.coefficients import parameter_name
from matheur.model.fields import Floats, choice, require_distinct, whole
from matheur.model.scenarios import Scenarios, read_frame

DAYS = {"day": 1, "week": 7, "year": 365}
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def cut_series(
    series: pd.DataFrame | pd.Series,
    length: Literal["day", "week", "year"] | int = "day",
    *,
    into: Literal["parameters", "periods"] = "parameters",
    max_gap: str | pd.Timedelta = "3h",
) -> Scenarios:
    """Cut a time series into scenarios. All have the same length, and so the same probability.

    `length` is a day, a week or a calendar year of a series indexed by time, or a number of rows of any
    series. With `into="parameters"` a column `load` becomes `load[0]`, `load[1]`, ... of one period;
    with `"periods"` each step is a period, for a graph stage.

    Days follow the local clock: an hour that it repeats is averaged, and one that it skips is
    interpolated, as are gaps up to `max_gap`. Scenarios that are still incomplete are left out. Years
    lose 29 February. A `MatheurWarning` reports each of these.
    """
    choice(into, "into", ("parameters", "periods"))
    frame = _numbers(series)
    notes: list[str] = []
    if isinstance(length, str):
        choice(length, "length", list(DAYS))
        frame, steps = _on_grid(_by_clock(frame, notes), length, _duration(max_gap), notes)
        labels = frame.index[::steps].strftime("%Y" if length == "year" else "%Y-%m-%d")
    else:
        steps = whole(length, "length", 1, len(frame))
        labels = pd.RangeIndex(1, -(-len(frame) // steps) + 1).astype(str)
    values = np.full((len(labels) * steps, frame.shape[1]), np.nan)
    values[: len(frame)] = frame
    cut = values.reshape(len(labels), steps, -1)

    unit = length if isinstance(length, str) else "scenario"
    complete = ~np.isnan(cut).any(axis=(1, 2))
    if not complete.any():
        emptiest = frame.columns[frame.isna().sum().argmax()]
        raise InputError(f"the time series has no complete {unit}: {emptiest!r} lacks values; fill them in")
    if not complete.all():
        notes.append(
            f"left out {(~complete).sum()} incomplete {unit}(s): {_some(labels[~complete])}; "
            f"the other {complete.sum()} share the probability"
        )
    for note in notes:
        warn(f"time series: {note}")
    return _scenarios(cut[complete], list(frame.columns), list(labels[complete]), into)


def _scenarios(cut: Floats, names: list[str], labels: list[str], into: str) -> Scenarios:
    if into == "periods":
        arrays = {name: cut[:, :, column] for column, name in enumerate(names)}
        return Scenarios(arrays, periods=cut.shape[1], labels=labels)
    indexed = [
        f"{name[:-1]},{step}]" if name.endswith("]") else parameter_name(name, step)
        for name in names
        for step in range(cut.shape[1])
    ]
    return Scenarios(
        dict(zip(indexed, cut.transpose(2, 1, 0).reshape(len(indexed), -1), strict=True)), labels=labels
    )


def _numbers(series: Any) -> pd.DataFrame:
    """The series as a table of floats, its columns named as parameters."""
    if isinstance(series, pd.Series):
        if series.name is None:
            raise InputError("the time series has no name; give it its parameter's with .rename('load')")
        series = series.to_frame()
    if not isinstance(series, pd.DataFrame) or series.empty:
        raise InputError("the time series must be a pandas DataFrame or Series with at least one value")
    for column, kind in series.dtypes.items():
        if kind.kind in "mM":
            raise InputError(f"column {column!r} holds times; make it the index with .set_index({column!r})")
    # As arrays, so that a column named "probability" stays a parameter.
    names, values, _ = read_frame(series.reset_index(drop=True))
    require_distinct(names, "scenario parameter")
    rows = Scenarios({name: values[:, 0, column] for column, name in enumerate(names)})
    return pd.DataFrame(rows.values[:, 0], series.index, list(rows.parameters))


def _by_clock(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows in order of local time, each time once."""
    times = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        raise InputError(
            "every row of the time series needs a time as its index; convert it with pandas.to_datetime, "
            "or give `length` as a number of rows"
        )
    clock = times.tz_localize(None)
    repeated = clock[clock.duplicated()].sort_values()
    if times.tz is None:
        # Without a time zone, only one hour of one night in a year can be a clock change.
        by_year = repeated.to_series().groupby(repeated.year)
        wrong = (by_year.transform("max") - by_year.transform("min") >= HOUR).to_numpy()
        stray = repeated[wrong | repeated.duplicated() | ~np.isin(repeated.hour, (23, 0, 1, 2, 3))]
    else:
        stray = times[times.duplicated()]
    if len(stray):
        raise InputError(
            f"the time series repeats {_some(stray)}, and not by a clock change; keep one row each"
        )
    if len(repeated):
        notes.append(f"averaged the rows of times that occur twice, as at a clock change: {_some(repeated)}")
    return frame.groupby(clock).mean()


def _on_grid(
    frame: pd.DataFrame, length: str, max_gap: pd.Timedelta, notes: list[str]
) -> tuple[pd.DataFrame, int]:
    """The series at every step from the start of its first scenario, and the steps in a scenario."""
    times = frame.index
    step = times.to_series().diff().mode().min() if len(times) > 1 else DAY
    start = times[0].normalize().replace(month=1, day=1) if length == "year" else times[0].normalize()
    if length == "year" and 28 * DAY <= step <= 31 * DAY and times.to_period("M").is_unique:
        months = times.to_period("M").to_timestamp()
        return frame.set_axis(months).reindex(pd.date_range(start, months[-1], freq="MS")), 12
    if DAY % step:
        raise InputError(
            f"the time series has steps of {step}, which do not divide a day; resample it, "
            "or give `length` as a number of rows"
        )
    phase = ((times - start) % step).to_series().mode().iloc[0]  # such as half past each hour
    if len(stray := times[(times - start) % step != phase]):
        raise InputError(f"the time series has steps of {step}, but {_some(stray)} fall between; resample it")
    size = (times[-1] - start) / step * frame.shape[1]
    limits.SCENARIO_VALUES.check(size, f"the time series from {times[0]} to {times[-1]}", "resample it")
    frame = frame.reindex(pd.date_range(start + phase, times[-1], freq=step))
    frame = _fill_gaps(frame, max_gap // step, notes)

    leap = (frame.index.month == 2) & (frame.index.day == 29)
    if len(present := frame.index[leap & frame.notna().any(axis=1)].strftime("%Y-%m-%d").unique()):
        fate = (
            "left out, so that all years are equally long" if length == "year" else "kept like any other day"
        )
        notes.append(f"leap day {_some(present)} is {fate}")
    return frame[~leap] if length == "year" else frame, DAYS[length] * (DAY // step)


def _fill_gaps(frame: pd.DataFrame, longest: int, notes: list[str]) -> pd.DataFrame:
    """Interpolate across runs of at most `longest` missing steps."""
    known = pd.DataFrame(np.where(frame.isna(), np.nan, np.arange(len(frame))[:, None]))
    short = frame.isna().to_numpy() & (known.bfill() - known.ffill() <= longest + 1).to_numpy()
    if not short.any():
        return frame
    notes.append(
        f"interpolated {_some(frame.columns[short.any(axis=0)])} across gaps or clock changes "
        f"at {_some(frame.index[short.any(axis=1)])}"
    )
    return frame.mask(short, frame.interpolate())


def _duration(given: Any) -> pd.Timedelta:
    try:
        if not isinstance(given, int | float) and (duration := pd.Timedelta(given)) >= pd.Timedelta(0):
            return duration
    except ValueError:
        pass
    raise InputError(f"max_gap is {given!r}; it must be a duration such as '3h' or '0h'")


def _some(items: Iterable[Any]) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:5]) + (f" and {len(texts) - 5} more" if len(texts) > 5 else "")

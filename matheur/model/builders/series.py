"""Cutting a time series into operational scenarios of equal length."""

from typing import Any, Literal

import pandas as pd

from matheur.errors import InputError, warn
from matheur.model.builders.pieces import DAYS, as_duration, by_calendar, by_clock, by_count
from matheur.model.coefficients import parameter_name
from matheur.model.fields import Floats, choice, require_distinct, whole
from matheur.model.scenarios import Scenarios, read_frame


def cut_series(
    series: pd.DataFrame | pd.Series,
    length: Literal["day", "week", "year"] | int = "day",
    *,
    into: Literal["parameters", "periods"] = "parameters",
    max_gap: str | pd.Timedelta = "3h",
) -> Scenarios:
    """Cut a time series into scenarios. All have the same length, and so the same probability.

    Days follow the local clock: an hour that it repeats is averaged, and one that it skips is
    interpolated, as are short gaps. Scenarios that are still incomplete are left out. Years
    lose 29 February. A `MatheurWarning` reports each of these.

    Parameters
    ----------
    series
        A column for each parameter, in steps of equal length.
    length
        A day, a week or a calendar year of a series indexed by time, or a number of rows of any series.
    into
        With "parameters" a column `load` becomes `load[0]`, `load[1]`, ... of one period. With "periods"
        each step is a period, for a graph stage.
    max_gap
        The longest gap that is interpolated.

    Returns
    -------
    Scenarios
        One for each complete piece, labelled by its first day, its year or its number.

    Notes
    -----
    Weeks run from the series' first day. The two days with a clock change lose or gain an hour's total:
    convert the index to UTC to keep totals exactly. Cutting by a number of rows ignores the index, and
    interpolates nothing.

    A function's expected value is that of one scenario. So if a period is a year and a scenario is a day,
    multiply the rule's costs by 365.

    Examples
    --------
    >>> import matheur as mh
    >>> import pandas as pd
    >>> load = pd.Series([3, 5, 4, 6], pd.date_range("2030-01-01", periods=4, freq="12h"), name="load")
    >>> days = mh.cut_series(load)
    >>> days.labels, days.parameters
    (('2030-01-01', '2030-01-02'), ('load[0]', 'load[1]'))
    """
    choice(into, "into", ("parameters", "periods"))
    frame = _numbers(series)
    notes: list[str] = []
    if isinstance(length, str):
        choice(length, "length", list(DAYS))
        pieces = by_calendar(by_clock(frame, notes), length, as_duration(max_gap, "max_gap"), notes)
    else:
        pieces = by_count(frame, whole(length, "length", 1, len(frame)), notes)
    for note in notes:
        warn(f"time series: {note}")
    return _scenarios(pieces.values, list(frame.columns), pieces.labels, into)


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

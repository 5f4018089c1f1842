"""The tables `scenarios` and `series`, and the samples that they state."""

from dataclasses import replace

import numpy as np

from matheur.domains.series.axis import time_axis
from matheur.domains.series.dated import dated
from matheur.domains.series.listed import cut, listed
from matheur.domains.series.roles import Roles
from matheur.domains.series.samples import Samples
from matheur.errors import InputError, warn
from matheur.formats.tables import Column, Schema, Table
from matheur.model.fields import CALENDAR_YEARS

_PROBABILITY = Column("probability", "number", least=0, most=1, unit="share")
_PERIOD = Column("period", "whole", least=0)
_VALUES = Column("", "number", required=True, varies=True)

SCENARIOS = Schema(
    "scenarios",
    [Column("scenario", required=True, aliases=["name"]), _PERIOD, _PROBABILITY],
    key=["scenario", "period"],
    others=_VALUES,
)
SERIES = Schema(
    "series",
    [
        Column("time", "time", aliases=["date", "datetime", "date_time", "timestamp"]),
        Column("hour", "hour", least=0, aliases=["hour_ending", "hourending"]),
        Column("scenario"),
        _PERIOD,
        Column("step", "whole", least=0),
        _PROBABILITY,
    ],
    others=_VALUES,
    timed=True,
)
_CERTAIN = Samples(["base"], np.ones(1), [], np.empty((1, 1, 1, 0)))


def listed_samples(table: Table) -> Samples:
    """The scenarios of a table that lists them by name, with a row for each period."""
    roles = Roles(table)
    return _finished(roles, listed(roles, None)) if table else _CERTAIN


def series_samples(
    table: Table, length: str | int | None = None, periods: int = 1, step_hours: float | None = None
) -> Samples:
    """The scenarios of a series, in pieces of `length` that have `periods` periods each.

    Without a `length`, a series with dates is cut into days, and scenarios that it names are kept whole.
    `step_hours` says how long a row lasts where the table does not.
    """
    if not table:
        return _CERTAIN
    roles = Roles(table)
    axis = time_axis(roles)
    if axis is not None and axis.dated:
        samples = dated(roles, axis, length, periods)
    else:
        samples = _in_periods(table, cut(roles, listed(roles, axis), length, step_hours, periods), periods)
    return _finished(roles, _as_power(table, samples, step_hours))


def _in_periods(table: Table, samples: Samples, periods: int) -> Samples:
    count, own, steps, width = samples.values.shape
    if periods in (1, own):
        return samples
    parts = [part for part in (samples.step_hours, samples.step_shares) if part is not None]
    if own > 1 or steps % periods or any(np.ptp(part.reshape(periods, -1), axis=0).any() for part in parts):
        raise InputError(
            f"{table.place}: a scenario has {own} period(s) of {steps} step(s), which scenario_periods = "
            f"{periods} does not split into periods that are alike; change the setting, or delete it"
        )
    steps //= periods
    return replace(
        samples,
        values=samples.values.reshape(count, periods, steps, width),
        step_hours=None if samples.step_hours is None else samples.step_hours[:steps],
        step_shares=None if samples.step_shares is None else samples.step_shares[:steps],
    )


def _as_power(table: Table, samples: Samples, step_hours: float | None) -> Samples:
    """A column of energy in each step stands for a power only where the steps last an hour."""
    hours = np.array(samples.step_lengths(step_hours if samples.step_hours is None else None))
    if not table.per_step or (hours == 1).all():
        return samples
    values = samples.values.copy()
    for name, scaled in table.per_step.items():
        at = f"{table.place}, column {name}: it is in {table.units[name]} and stands for a power"
        if np.ptp(hours) > 0:
            raise InputError(f"{at}, but the steps differ in length; divide each value by its step's hours")
        if scaled:
            warn(
                f"{at}, in steps of {hours[0]:g} h; unless its cells' factors allow for that, "
                "give it as a power"
            )
        else:
            warn(
                f"{at}, so it is divided by the {hours[0]:g} h of a step; if it is a power, "
                "correct the heading"
            )
            values[..., list(samples.names).index(name)] /= hours[0]
    return replace(samples, values=values)


def _finished(roles: Roles, samples: Samples) -> Samples:
    table = roles.table
    roles.doubt_unused(list(samples.names), samples.values, bool(np.ptp(samples.probabilities) > 0))
    years = np.unique(np.array(table.columns["period"], float))
    if samples.values.shape[1] > 1 and years[0] >= CALENDAR_YEARS.start and np.diff(years).max() > 1:
        warn(
            f"{table.place}, column period: {years[0]:g} and {years[1]:g} look like calendar years, but are "
            "read as the periods 1 and 2, which repeat through the horizon; let values grow with a parameter "
            "of the tree, or number the periods from 1"
        )
    for name, cells in table.labels.items():
        if name not in roles.claimed and len(set(cells) - {None}) > 1:
            warn(
                f"{table.place}, column {name}: skipped, since it holds no numbers; if it tells scenarios "
                "apart, head it 'scenario', and else start its heading with #"
            )
    return replace(samples, roles=list(roles.claimed.items()))

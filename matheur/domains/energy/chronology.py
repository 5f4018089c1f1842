"""The scenarios of a series. Where there is a table `storage`, its days are chained through the year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from matheur.domains.energy.settings import EnergySettings
from matheur.domains.series import Samples, series_samples
from matheur.errors import warn
from matheur.formats.tables import Table

LONGEST_YEAR = 366 * 24  # hours
DAY = 24


def samples_of(tables: Mapping[str, Table], settings: EnergySettings) -> Samples:
    series, periods = tables["series"], int(settings.scenario_periods)
    samples = series_samples(series, settings.scenario_length, periods, settings.step_hours)
    if tables["storage"] and samples.values.shape[1] > 1:
        warn(
            f"{tables['storage'].place}: a store ends each of the series' {samples.values.shape[1]} periods "
            "as it began, so it carries nothing from one to the next; make them one period, or use a "
            "reservoir"
        )
        return samples
    if not tables["storage"] or settings.scenario_length is not None or len(samples.labels) == 1:
        return samples
    hours = sum(lengths := samples.step_lengths(settings.step_hours))
    if samples.chronological and np.ptp(samples.probabilities) < 1e-12:
        if hours * len(samples.labels) > LONGEST_YEAR:
            return series_samples(series, "year", 1, settings.step_hours)
        return replace(
            samples,
            labels=[f"{samples.labels[0]} to {samples.labels[-1]}"],
            probabilities=np.ones(1),
            values=samples.values.reshape(1, 1, len(samples.labels) * len(lengths), len(samples.names)),
            step_hours=np.tile(lengths, len(samples.labels)),
            times=None if samples.times is None else samples.times.reshape(1, 1, -1),
        )
    if hours <= DAY < settings.period_hours:
        warn(
            f"{tables['storage'].place}: a store ends each scenario of {hours:g} hours as it began, so it "
            "carries nothing from day to day; give the series in the order of time to chain it through the "
            "year, or set scenario_length if you mean this"
        )
    return samples

"""Reading a series alone, as the energy model would."""

import warnings

import pandas as pd

import matheur as mh
from matheur.domains.series import SERIES, series_samples
from matheur.formats.tables import Column, Schema, TableOptions, read_tables

ZONES = Schema("zones", [Column("demand", "product", varies=True, unit="power")])


def read(source, length=None, periods=1, **options):
    """The samples of a series whose column `load` is a demand, and the warnings."""
    sources = {"series": source, "zones": pd.DataFrame({"demand": ["load"]})}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mh.MatheurWarning)
        tables = read_tables(sources, [SERIES, ZONES], options=TableOptions(**options), capacity="power")
        samples = series_samples(tables["series"], length, periods)
    return samples, [str(warning.message) for warning in caught]


def loads(samples):
    """The load by scenario and step."""
    return samples.values[..., list(samples.names).index("load")].reshape(len(samples.labels), -1)

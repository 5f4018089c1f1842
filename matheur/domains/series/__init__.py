"""The scenarios that a table states: listed by name, or cut from a series. docs/series.md has the rules."""

from matheur.domains.series.reading import SCENARIOS, SERIES, listed_samples, series_samples
from matheur.domains.series.samples import Samples

__all__ = ["SCENARIOS", "SERIES", "Samples", "listed_samples", "series_samples"]

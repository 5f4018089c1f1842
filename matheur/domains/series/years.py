"""A dated series in years. They are shortened to 365 days only where they would differ in length."""

import numpy as np
import pandas as pd

from matheur.model.builders import pieces as cutting
from matheur.model.builders.pieces import Pieces
from matheur.model.corrections import corrects

SHORTENED = "a leap year was shortened to 365 days, though no other year had to match it"


def in_years(
    frame: pd.DataFrame,
    step: pd.Timedelta,
    periods: int,
    max_gap: pd.Timedelta,
    notes: list[str],
    chosen: bool,
) -> Pieces:
    """Calendar years, or the one year that a series lasts. Each must split into `periods`."""
    if cutting.DAY % step:
        return cutting.by_calendar(frame, "year", max_gap, notes, chosen)  # which says why it cannot
    frame = cutting.filled(frame, step, max_gap, notes)
    known, start = ~np.isnan(frame.to_numpy()).any(axis=1), frame.index[0]
    end = start + pd.DateOffset(years=1)
    is_one_year = frame.index[-1] + step == end and known.sum() == (end - start) // step
    if is_one_year and start.year != frame.index[-1].year:  # as from July to June
        return Pieces(frame.to_numpy()[None], [f"{start.year}/{end.year}"], frame.index)

    said: list[str] = []
    years = cutting.by_calendar(frame, "year", max_gap, said, chosen)
    kept = known & np.isin(frame.index.year, [int(label) for label in years.labels])
    steps = 366 * (cutting.DAY // step)
    if kept.sum() == steps * len(years.labels) and steps % periods == 0 and corrects(SHORTENED):
        values = frame.to_numpy()[kept].reshape(len(years.labels), steps, frame.shape[1])
        years = Pieces(values, years.labels, frame.index[kept])
        said = [note for note in said if not note.startswith("leap day")]
    notes += said
    return years

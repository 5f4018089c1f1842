"""Steps of unequal length in a dated series: telling them from gaps, and holding them on an even grid."""

import numpy as np
import pandas as pd

from matheur import limits
from matheur.errors import InputError
from matheur.formats.tables.dates import DAY, HOUR
from matheur.model.fields import Floats, Ints

EVEN = 0.7  # the share of steps that are alike in a series of even steps with gaps
RUN = 6  # so many equal steps in a row are a resolution, and no gaps


def seconds_of(times: pd.Index) -> Ints:
    return times.to_numpy().astype("M8[s]").astype(np.int64)


def implied_lengths(start: Ints, notes: list[str]) -> Floats | None:
    """Each step's seconds where the times show that they differ, or None for even steps with gaps."""
    if len(start) < 2:
        return None
    ahead, clock = np.diff(start), start % DAY
    steps, counts = np.unique(ahead, return_counts=True)
    usual, slots = steps[counts.argmax()], np.unique(clock)
    per_day = np.unique(start // DAY, return_counts=True)[1]
    within = ahead[np.diff(start // DAY) == 0]
    pattern = np.diff(slots, append=DAY)
    # Every day has the same uneven times, from midnight on.
    if slots[0] == 0 and np.ptp(pattern) > 0 and (per_day == len(slots)).mean() > 0.5:
        mostly_even = len(within) and (within == usual).mean() >= EVEN
        if not (mostly_even and (len(per_day) == 1 or np.ptp(pattern[:-1]) == 0)):
            return pattern[np.searchsorted(slots, clock)].astype(float)
    if len(steps) == 1 or not len(within):
        return (
            np.full(len(start), float(usual)) if DAY % usual and counts.max() >= EVEN * len(ahead) else None
        )
    run = np.cumsum(np.r_[0, np.diff(ahead) != 0])
    steady = np.r_[(np.bincount(run)[run] >= RUN) & (ahead <= DAY), False]
    if len(resolutions := np.unique(ahead[steady[:-1]])) > 1 and steady.mean() >= EVEN:
        notes.append(
            f"its steps change between {' and '.join(f'{s / HOUR:g}' for s in resolutions)} hours; "
            "each lasts as long as it does there"
        )
        lengths = pd.Series(np.where(steady, np.r_[ahead, 0], np.nan)).ffill().bfill().to_numpy()
        return np.minimum(lengths, np.r_[ahead, np.inf])
    if (within == usual).mean() >= EVEN or (
        np.ptp(pattern) == 0 and per_day.max() == len(slots) > 1 and np.median(per_day) > len(slots) / 2
    ):
        return np.full(len(start), float(usual)) if DAY % usual else None
    notes.append("its steps are uneven, so each lasts until the next begins, and the last until midnight")
    to_midnight = DAY - clock
    return np.where(np.r_[ahead <= DAY, False], np.r_[ahead, 0], to_midnight).astype(float)


def held(frame: pd.DataFrame, lengths: Floats, grid: int, place: str) -> pd.DataFrame:
    """Each row repeated in steps of `grid` seconds for as long as it lasts."""
    start = seconds_of(frame.index)
    if (over := np.flatnonzero(start[:-1] + lengths[:-1] > start[1:] + HOUR)).size:
        raise InputError(
            f"the step at {frame.index[over[0]]} lasts {lengths[over[0]] / HOUR:g} hours, "
            "but the next begins at "
            f"{frame.index[over[0] + 1]}; correct one of the two"
        )
    counts = (np.minimum(lengths, np.diff(start, append=np.inf)) // grid).astype(int)
    limits.SCENARIO_VALUES.check(
        counts.sum() * max(frame.shape[1], 1), place, "round the times to whole hours"
    )
    rows = np.repeat(np.arange(len(frame)), counts)
    within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    return frame.iloc[rows].set_axis(pd.DatetimeIndex((start[rows] + within * grid).astype("M8[s]")))


def finest_grid(start: Ints, lengths: Floats) -> int:
    """The longest step that divides a day and on which all rows begin and end."""
    return int(np.gcd.reduce(np.r_[start % DAY, np.round(lengths).astype(np.int64), DAY]))

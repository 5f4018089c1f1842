"""An analysis as a reader meets it: a finding, and a table with a chart beside its rows."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from matheur.presentation.layout import column_scale, figure

UNSEEN = 1e-7  # of the largest figure: what a solver leaves where it means zero

Style = Literal["solid", "pale", "grey", "point"]
Cells = list[list[str]]  # a table of text, its headings first


@dataclass(frozen=True)
class Mark:
    """A stretch of a row's chart, in shares of its width."""

    start: float
    end: float
    style: Style


@dataclass(frozen=True)
class Exhibit:
    heading: str
    finding: str
    cells: Cells
    chart: list[list[Mark]]  # by row
    key: dict[Style, str]
    note: str = ""
    details: dict[str, Cells] = field(default_factory=dict)  # further tables, by heading


Stretch = tuple[float, float, Style]


def chart(rows: Sequence[Sequence[Stretch]], *, shared: bool = True, zero: bool = True) -> list[list[Mark]]:
    """Stretches on one scale, or each row on its own. An infinite end runs off the edge."""
    if not shared:
        return [chart([row], zero=zero)[0] for row in rows]
    ends = [end for row in rows for stretch in row for end in stretch[:2]]
    finite = [end for end in ends if math.isfinite(end)] + [0.0] * zero
    low, high = min(finite, default=0.0), max(finite, default=0.0)
    if high - low <= UNSEEN * 10 * max(-low, high):  # all the same, but for round-off
        low, high = low - (abs(low) or 1.0) * (not zero), high + (abs(high) or 1.0)
    extra = 0.15 * (high - low)
    low, high = low - extra * (-math.inf in ends), high + extra * (math.inf in ends)

    def share(value: float) -> float:
        return min(max((value - low) / (high - low), 0.0), 1.0)

    return [
        [
            Mark(share(min(a, b)), share(max(a, b)), style)
            for a, b, style in row
            if not (math.isnan(a) or math.isnan(b))
        ]
        for row in rows
    ]


class Scale:
    """Figures of one unit in one scale, such as millions, which a heading then names once."""

    def __init__(self, values: ArrayLike, unit: str) -> None:
        sizes = np.abs(np.asarray(values, dtype=float))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        usual = np.quantile(sizes, 0.5, method="lower") if len(sizes) else 0.0  # a penalty must not set it
        self._size, word = column_scale(float(usual), billions_from=1e9)
        self.unit = f"{word} {unit}".strip()

    def heading(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name

    def cell(self, low: float, high: float | None = None, *, proved: bool = True) -> str:
        """A figure, or two ends. Proved ones are rounded outwards, and both infinite means no plan."""
        high = low if high is None else high
        is_wide = proved and not math.isclose(low, high, rel_tol=10 * UNSEEN)
        start, end = (_rounded(x / self._size, way * is_wide) for x, way in ((low, -1), (high, 1)))
        if math.isfinite(low) and math.isfinite(high):
            return " to ".join(dict.fromkeys((start, end)))
        if math.isfinite(low) or math.isfinite(high):
            return f"{start} or more" if math.isfinite(low) else f"{end} or less"
        return "infeasible" if low == high else "not known"


def interval(low: float, high: float, unit: str = "", *, proved: bool = True) -> str:
    """As `Scale.cell`, with the unit."""
    scale = Scale([max(filter(math.isfinite, (low, high)), key=abs, default=0.0)], unit)
    text = scale.cell(low, high, proved=proved)
    return re.sub(r"(?<=\d)(?=$| or )", lambda _: f" {scale.unit}".rstrip(), text)


def _rounded(value: float, way: int) -> str:
    """To three digits or to whole numbers: up, down, or with a `way` of 0 to the nearest."""
    if way and value and math.isfinite(value):
        last = 10.0 ** min(0, math.floor(math.log10(abs(value))) - 2)
        value = way * last * math.ceil(way * value / last - 1e-4)
    return figure(value, 3)


def frame(cells: Cells) -> pd.DataFrame:
    return pd.DataFrame(cells[1:], columns=cells[0], dtype=object)

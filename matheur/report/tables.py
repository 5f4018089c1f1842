"""Tables as the page shows them."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from matheur.presentation.layout import numeric
from matheur.presentation.summary import cell

MAX_ROWS = 200
DIGITS = 4


@dataclass(frozen=True)
class Bar:
    """A row's bar, in shares of the cell's width."""

    length: float
    colour: str
    start: float = 0.0


@dataclass(frozen=True)
class Table:
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    left_out: int
    bars: Sequence[Bar] = ()


def table(frame: pd.DataFrame, bars: Sequence[Bar] = ()) -> Table:
    rows = [[cell(value, DIGITS) for value in row] for row in frame.head(MAX_ROWS).astype(object).to_numpy()]
    right = [k > 0 and numeric([row[k] for row in rows]) for k in range(frame.shape[1])]
    return Table(list(map(str, frame.columns)), right, rows, len(frame) - len(rows), bars)


def bars(values: Sequence[float], colours: Sequence[str]) -> list[Bar]:
    """Bars on one scale. Those of negative values run to the left."""
    low, high = min([0.0, *values]), max([0.0, *values])
    whole = high - low or 1.0
    return [Bar(abs(v) / whole, c, (min(v, 0) - low) / whole) for v, c in zip(values, colours, strict=True)]

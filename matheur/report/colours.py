"""The colours that the page and the plots share. Matplotlib is not needed for them."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from typing import TypeVar

INK, MUTED, FAINT = "#1f2933", "#66727f", "#c9d1d9"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f")
BLUE, ORANGE, RED = COLOURS[0], COLOURS[1], COLOURS[5]
REST = "#b4bdc6"

T = TypeVar("T")


def coloured(items: Iterable[T]) -> Iterator[tuple[T, str]]:
    """Each with a colour of its own while they last, and the rest in one grey."""
    return zip(items, chain(COLOURS, repeat(REST)), strict=False)

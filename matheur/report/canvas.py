"""The look that all plots share, and their SVG. No window opens, and pyplot's state is left alone."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from matheur.report.words import percent, shorten

WIDTH = 9.6  # inches
INK, MUTED, FAINT = "#1f2933", "#66727f", "#c9d1d9"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f")
BLUE, ORANGE, RED = COLOURS[0], COLOURS[1], COLOURS[5]

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as "$5 toll$" is text
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "matheur",
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
}


class NothingToPlot(Exception):
    """The result lacks what a plot shows. The message says what."""


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has fonts of its own
        yield


class Chart(Figure):
    """A Matplotlib figure that shows itself in a notebook."""

    def _repr_svg_(self) -> str:
        text = io.StringIO()
        with style():
            self.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        return text.getvalue()[text.getvalue().index("<svg") :]


def chart(
    height: float, rows: int = 1, columns: int = 1, *, left: float = 0.8, right: float = 0.25
) -> tuple[Chart, list[Axes]]:
    """A figure and its panels. Sizes are in inches; fixed margins halve the time to draw."""
    figure = Chart(figsize=(WIDTH, height))
    margins = {
        "left": left / WIDTH,
        "right": 1 - right / WIDTH,
        "top": 1 - 0.35 / height,
        "bottom": 0.55 / height,
    }
    panels = figure.subplots(
        rows, columns, squeeze=False, gridspec_kw={**margins, "wspace": 0.28, "hspace": 0.5}
    )
    return figure, list(panels.flat)


def legend(axes: Axes, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    # Matplotlib drops a label that starts with an underscore.
    axes.legend(handles, [" " + shorten(name, 28) for name in names], handletextpad=0.4, **options)


def amounts(axis: Axis) -> None:
    """Label an axis as 1.2M rather than with an offset."""

    def label(value: float, _: object) -> str:
        largest = max(map(abs, axis.get_view_interval()))
        unit, suffix = next((u for u in _SUFFIXES if u[0] <= largest / 2 < 1e15), (1, ""))
        return f"{value / unit:.7g}{suffix}" if abs(value) > 1e-12 * largest else "0"

    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(label))


_SUFFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))


def shares(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: percent(value)))
    axis.set_minor_locator(NullLocator())

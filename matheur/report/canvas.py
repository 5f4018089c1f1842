"""The look that all plots share, and their SVG. No window opens, and pyplot's state is left alone."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from matheur.model.fields import Floats
from matheur.report.colours import FAINT, INK, MUTED
from matheur.report.words import percent, shorten

WIDTH = 9.6  # inches
PANEL_WIDTH = 4.2  # of a panel alone, whose letters can still be read on a phone
DWARFING = 10  # times the median: the rest would share a tenth of a linear axis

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


@dataclass(frozen=True)
class Panel:
    """One pair of axes. A figure sets panels side by side; the report lets the browser place each."""

    title: str
    draw: Callable[[Axes], None]
    height: float = 2.7  # inches
    bare: bool = False  # without axes, as a map is

    def svg(self) -> str:
        with style():
            figure = Chart(figsize=(PANEL_WIDTH, self.height))
            left, bottom, edge = (0.05, 0.05, 0.05) if self.bare else (0.7, 0.45, 0.12)
            x, y = left / PANEL_WIDTH, bottom / self.height
            self.draw(figure.add_axes((x, y, 1 - x - edge / PANEL_WIDTH, 1 - y - edge / self.height)))
            return figure._repr_svg_()


def side_by_side(panels: Sequence[Panel], most: int = 2) -> Chart:
    columns = min(len(panels), 2 if len(panels) == 4 else most)
    rows, bare = -(-len(panels) // columns), panels[0].bare
    figure, grid = chart(2.9 * rows + 0.6 * bare, rows, columns, left=0.15 if bare else 0.8)
    if bare:
        figure.subplots_adjust(wspace=0.08, hspace=0.15)
    for axes, panel in zip(grid, panels, strict=False):
        panel.draw(axes)
        axes.set_title(shorten(panel.title, 56))
    for axes in grid[len(panels) :]:
        axes.remove()
    return figure


def legend(axes: Axes, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    # Matplotlib drops a label that starts with an underscore.
    axes.legend(handles, [" " + shorten(name, 28) for name in names], handletextpad=0.4, **options)


def amounts(axis: Axis) -> None:
    """Label an axis as 45,000 or 1.2M, rather than with an offset."""

    def label(value: float, _: object) -> str:
        largest = max(map(abs, axis.get_view_interval()))
        unit, suffix = next((u for u in _SUFFIXES if u[0] <= largest / 2 < 1e15), (1, ""))
        return f"{value / unit:,.7g}{suffix}" if abs(value) > 1e-12 * largest else "0"

    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(label))


_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"))


def value_scale(axes: Axes, values: Floats) -> str:
    """Scale the x axis, by logarithms if a few values dwarf the rest. Returns what its label should add."""
    sizes = np.abs(values)
    sizes = sizes[sizes > 1e-9 * sizes.max()]
    typical = np.median(sizes) if len(sizes) else 0.0
    if not typical or sizes.max() < DWARFING * typical:
        amounts(axes.xaxis)
        return ""
    # Zeros, losses and values far below the usual lie in a linear stretch about 0.
    edge = 10 ** np.floor(np.log10(max(sizes.min(), typical / 100)))
    if values.min() >= edge:
        axes.set_xscale("log")
        steps = (1, 2, 5) if sizes.max() < 100 * values.min() else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=steps, numticks=7))
    else:
        axes.set_xscale("symlog", linthresh=edge)
        axes.locator_params("x", numticks=6)
    axes.xaxis.set_major_formatter(FuncFormatter(_short))
    axes.xaxis.set_minor_locator(NullLocator())
    return "; log scale"


def _short(value: float, _: object) -> str:
    unit, suffix = next((u for u in _SUFFIXES if u[0] <= abs(value) < 1e15), (1, ""))
    return f"{value / unit:,.7g}{suffix}"


def shares(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: percent(value)))
    axis.set_minor_locator(NullLocator())

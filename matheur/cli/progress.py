"""The iteration table: live on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from matheur.cli.output import say_verbatim

if TYPE_CHECKING:
    from matheur.runtime.progress import Iteration

_COLUMNS = {
    "iter": 4,
    "seconds": 7,
    "objective": 11,
    "bound": 11,
    "gap": 7,
    "clusters": 8,
    "fixings": 7,
    "cuts": 5,
}
STEP_WIDTH = 11  # that the last column keeps; a narrow terminal loses the columns before it


def _line(cells: Iterable[object], step: str, width: int) -> str:
    line = ""
    for count, (cell, own) in enumerate(zip(cells, _COLUMNS.values(), strict=True), 1):
        if sum(list(_COLUMNS.values())[:count]) + count + 1 + STEP_WIDTH <= width:
            line += f"{cell!s:>{own}} "
    return f"{line} {step}"[:width]


def _value(value: float | None) -> str:
    from matheur.presentation.layout import figure

    return text if len(text := figure(value)) <= _COLUMNS["bound"] else f"{value:.4e}"


@contextmanager
def iteration_table() -> Iterator[Callable[["Iteration"], None]]:
    """Give a function that prints a row. On a terminal, a last line shows that the solve goes on."""
    from matheur.presentation.layout import percent, terminal_width

    def print_row(row: "Iteration") -> None:
        gap = percent(row.gap) if row.gap is None or row.gap < 10 else ">999%"
        values = f"{row.seconds:.1f}", _value(row.objective), _value(row.bound), gap
        say_verbatim(_line([row.iteration, *values, row.clusters, row.fixings, row.cuts], row.step, width))

    width = terminal_width()
    say_verbatim("", _line(_COLUMNS, "step", width))
    if not sys.stdout.isatty():
        yield print_row
        return

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as live:
        task = live.add_task("no plan yet; Ctrl-C stops")

        def show_row(row: "Iteration") -> None:
            print_row(row)
            if row.objective is not None:
                live.update(task, description=f"gap {percent(row.gap)}; Ctrl-C stops and keeps the best plan")

        yield show_row

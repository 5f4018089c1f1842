"""The iteration table: live on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from matheur.cli.output import say

if TYPE_CHECKING:
    from matheur.runtime.progress import Iteration

_ROW = "{:>5} {:>8} {:>15} {:>15} {:>8} {:>8} {:>7} {:>6}  {}"
_HEADER = _ROW.format("iter", "seconds", "objective", "bound", "gap", "clusters", "fixings", "cuts", "step")


@contextmanager
def iteration_table() -> Iterator[Callable[["Iteration"], None]]:
    """Give a function that prints a row. On a terminal, a last line shows that the solve goes on."""
    from matheur.report.words import figure, percent

    def print_row(row: "Iteration") -> None:
        values = figure(row.objective), figure(row.bound), percent(row.gap)
        say(
            _ROW.format(
                row.iteration, f"{row.seconds:.1f}", *values, row.clusters, row.fixings, row.cuts, row.step
            )
        )

    say("", _HEADER)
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

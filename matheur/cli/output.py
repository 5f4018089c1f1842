"""All that the commands print goes through here, so that users' text never acts on a terminal."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from matheur.model.problem import Problem


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    NO_OPTIMUM = 3
    NO_PLAN = 4


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _write(stream: TextIO, text: str) -> None:
    try:
        print(printable(text), file=stream, flush=True)
    except OSError:  # a closed pipe or a full disk must not end a solve
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(*lines: str) -> None:
    _write(sys.stdout, "\n".join(lines))


def complain(kind: str, *messages: str) -> None:
    _write(sys.stderr, "\n".join(f"{kind}: {message}" for message in messages))


def say_table(rows: Sequence[Sequence[str]]) -> None:
    """Rows of text in columns, the first flush left and the others flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        say("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip())


def say_sizes(problem: "Problem") -> None:
    """The sizes and coefficient ranges that a log opens with."""
    from matheur.program.compile import compile_problem
    from matheur.program.summary import summarize

    tree, sizes = problem.tree, summarize(compile_problem(problem))
    description = problem.metadata.get("description")
    say(
        f"Problem   {problem.name}: {problem.sense} {problem.objective}",
        *([f"          {description}"] if description and isinstance(description, str) else []),
        f"          nodes {sizes.nodes:,}, stages {len(tree.periods):,}, elements {len(problem.elements):,}, "
        f"scenarios {sizes.scenarios:,}, risk profiles {len(problem.risk):,}",
        f"Full MIP  variables {sizes.variables:,} ({sizes.integers:,} integer), "
        f"constraints {sizes.constraints:,}, nonzeros {sizes.nonzeros:,}",
    )
    for position, (part, (low, high)) in enumerate(sizes.ranges.items()):
        say(f"{'' if position else 'Ranges':<10}[{low:.0e}, {high:.0e}]  {part}")
    if sizes.warnings:
        complain("warning", *sizes.warnings)

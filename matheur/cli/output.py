"""All that the commands print goes through here, so that users' text never acts on a terminal."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from matheur.model.problem import Problem
    from matheur.program.program import Program

LABEL_WIDTH = 10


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


def _fitted(stream: TextIO, text: str) -> str:
    """Wrapped for a terminal. In a pipe or a file a message stays one line, for grep."""
    if not stream.isatty():
        return text
    from matheur.presentation.layout import terminal_width, wrap

    return "\n".join(wrap(text, terminal_width()))


def say(*lines: str) -> None:
    _write(sys.stdout, _fitted(sys.stdout, "\n".join(lines)))


def say_verbatim(*lines: str) -> None:
    """What is laid out already, or is meant to be copied."""
    _write(sys.stdout, "\n".join(lines))


def say_labelled(label: str, *texts: str) -> None:
    """A block of a log, which fits a screen in a file too."""
    from matheur.presentation.layout import terminal_width, wrap

    say_verbatim(*wrap("\n".join(texts), terminal_width(), label.ljust(LABEL_WIDTH) if label else ""))


def complain(kind: str, *messages: str) -> None:
    _write(sys.stderr, _fitted(sys.stderr, "\n".join(f"{kind}: {message}" for message in messages)))


def say_table(rows: Sequence[Sequence[str]]) -> None:
    """Rows of text in columns, the first flush left and the others flush right."""
    from matheur.presentation.layout import table_lines, terminal_width

    say_verbatim(*table_lines(rows, terminal_width(), [k > 0 for k in range(len(rows[0]))]))


def say_sizes(problem: "Problem") -> "Program":
    """The sizes and coefficient ranges that a log opens with. Returns the program that they are of."""
    from matheur.program.compile import compile_problem
    from matheur.program.summary import summarize

    program = compile_problem(problem)
    tree, sizes = problem.tree, summarize(program)
    description = problem.metadata.get("description")
    say_labelled(
        "Problem",
        f"{problem.name}: {problem.sense} {problem.objective}",
        *([description] if description and isinstance(description, str) else []),
        f"nodes {sizes.nodes:,}, stages {len(tree.periods):,}, elements {len(problem.elements):,}, "
        f"scenarios {sizes.scenarios:,}, risk profiles {len(problem.risk):,}",
    )
    say_labelled(
        "Full MIP",
        f"variables {sizes.variables:,} ({sizes.integers:,} integer), "
        f"constraints {sizes.constraints:,}, nonzeros {sizes.nonzeros:,}",
    )
    if sizes.ranges:
        say_labelled("Ranges", *(f"[{a:.0e}, {b:.0e}]  {part}" for part, (a, b) in sizes.ranges.items()))
    if sizes.warnings:
        complain("warning", *sizes.warnings)
    return program

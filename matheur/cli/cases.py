"""`matheur new`, `check` and `export`: work on a problem without solving it."""

import os
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from matheur.cli import options
from matheur.cli.output import Exit, say, say_labelled, say_sizes, say_verbatim
from matheur.errors import InputError

if TYPE_CHECKING:
    from matheur.methods.base import Method
    from matheur.model.metadata import Metadata
    from matheur.program.program import Program


def new(
    model: Annotated[str, Argument(metavar="MODEL", help="energy, transit, supply or pypsa.")],
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new or empty folder.")],
) -> Exit:
    """Write a commented case folder that solves as it stands."""
    import shlex

    from matheur.formats.case import write_template

    write_template(model, folder)
    say(
        f"Wrote {folder}. Edit case.toml and the tables, and run:",
        f"  matheur solve {shlex.quote(str(folder))}",
    )
    return Exit.OK


def check(
    source: options.SourceArgument,
    arg: options.Arguments = None,
    tim: options.Tim = None,
    sto: options.Sto = None,
    sample: options.Sample = None,
) -> Exit:
    """List input errors, or print what was understood, the sizes, the structure and the strategies."""
    from matheur.sources import read_source

    loaded = read_source(source, options.source_arguments(arg, tim, sto, sample))
    method = loaded.method()  # checks a case's settings
    _say_strategies(say_sizes(loaded.problem), method)
    _say_understood(loaded.problem.metadata.understood())
    say("", "No input errors.")
    return Exit.OK


def _say_strategies(program: "Program", method: "Method") -> None:
    from matheur.benders.pieces.estimates import needs_of
    from matheur.methods.fix_and_lazy import FixAndLazy
    from matheur.runtime.run import Run

    search = (method if isinstance(method, FixAndLazy) else FixAndLazy()).new_search(program, Run(method.gap))
    say_labelled("Structure", " ".join(search.structure.sentences()))
    say_labelled("Strategy", *search.outlook())
    if (structure := search.structure).blocks and not structure.has_integer_operation:
        needs = needs_of(program, structure.chains)
        if search.tuning.start_up <= needs.work <= search.benders.expected_work():
            say_labelled("Needs", " ".join(needs.sentences()))


def _say_understood(parts: "dict[str, list[Metadata]]") -> None:
    """A line for each table, and for each fact of a series."""
    from matheur.presentation.layout import table_lines, terminal_width

    for heading, rows in parts.items():
        if heading == "Series":
            lines = [[str(key), str(value)] for row in rows for key, value in row.items()]
        else:
            lines = [[_counted(key, value) for key, value in row.items()] for row in rows]
        cells = list(zip(*zip_longest(*lines, fillvalue=""), strict=True))
        if cells:
            laid_out = table_lines(cells, terminal_width() - 2, [False] * len(cells[0]))
            say_verbatim("", heading, *(f"  {line}" for line in laid_out))


def _counted(key: str, value: Any) -> str:
    return (
        f"{value:,} {key if value != 1 else key.removesuffix('s')}" if isinstance(value, int) else str(value)
    )


def export(
    source: options.SourceArgument,
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="NAME.json for a problem file; NAME.mps or NAME.lp for the full MIP."),
    ],
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
    arg: options.Arguments = None,
    tim: options.Tim = None,
    sto: options.Sto = None,
    sample: options.Sample = None,
) -> Exit:
    """Write a problem as a problem file, or its full MIP as MPS or LP."""
    from matheur.formats.export import export as write_mip
    from matheur.formats.problem_file import write_problem
    from matheur.sources import read_source

    if (suffix := file.suffix.lower()) not in (".json", ".mps", ".lp"):
        raise InputError(f"{file}: cannot tell the format; end the name with .json, .mps or .lp")
    if os.path.lexists(file) and not force:
        raise InputError(f"{file}: it exists; choose another name, or replace it with --force")
    problem = read_source(source, options.source_arguments(arg, tim, sto, sample)).problem
    (write_problem if suffix == ".json" else write_mip)(problem, file)
    say(f"Wrote {file}")
    return Exit.OK

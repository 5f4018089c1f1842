"""The list of commands, and how any of them ends."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Annotated, Any

import typer

from matheur.cli.cases import check, export, new
from matheur.cli.evaluate import evaluate
from matheur.cli.output import Exit, complain
from matheur.cli.questions import diff, earnings, ranges, regret, report, simulate, value, waiting
from matheur.cli.relax import relax
from matheur.cli.solve import solve
from matheur.cli.studies import compare, sweep
from matheur.cli.ui import ui
from matheur.cli.verify import verify
from matheur.errors import InputError, MatheurError
from matheur.runtime import address_space
from matheur.version import __version__

COMMANDS: list[Callable[..., Exit]] = [
    *(solve, verify, evaluate),
    *(ranges, regret, waiting, value, simulate, diff, earnings, report),
    *(relax, new, check, export, compare, sweep, ui),
]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"matheur {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Capacity expansion planning under uncertainty: verified plans with a proved gap.

    Try: matheur solve example:energy
    """


def _guarded(command: Callable[..., Exit]) -> Callable[..., None]:
    """Give each ending of a command its exit code, and print errors and warnings as plain lines."""

    @wraps(command)
    def run(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *details, **more: complain("warning", str(message))
            try:
                address_space.load_libraries()
                code = command(**options)
            except InputError as error:
                complain("error", *error.messages)
                code = Exit.BAD_INPUT
            except Exception as error:
                if address_space.is_shortage(error):
                    complain("error", address_space.shortage())
                elif isinstance(error, MatheurError | OSError):
                    complain("error", str(error))
                else:
                    raise
                code = Exit.FAILED
            except KeyboardInterrupt:
                complain("stopped", "interrupted")
                code = Exit.NO_PLAN
        raise typer.Exit(code)

    return run


for _command in COMMANDS:
    app.command()(_guarded(_command))


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(50_000)  # imports and large problems make many objects, and little garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="matheur")
    except SystemExit as end:
        _leave(end.code)
        raise


def _leave(code: Any) -> None:
    """End the workers, and do not wait for a solver that would not stop."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if workers := sys.modules.get("matheur.runtime.workers"):
        workers.end_local_workers()
    if (supervisor := sys.modules.get("matheur.runtime.supervisor")) and supervisor.abandoned():
        from matheur.runtime.processes import kill_descendants

        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        kill_descendants(os.getpid())
        os._exit(code)
    gc.freeze()  # the last collection would only walk what is about to go

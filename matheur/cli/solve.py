"""`matheur solve`."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from matheur.cli import energy, options
from matheur.cli.clock import Clock
from matheur.cli.output import Exit, complain, say_labelled, say_sizes, say_table, say_verbatim
from matheur.cli.progress import iteration_table
from matheur.errors import InputError, warn
from matheur.runtime.address_space import is_tight

if TYPE_CHECKING:
    import pandas as pd

    from matheur.result import Result
    from matheur.runtime.progress import Iteration

CHECKPOINT = "checkpoint.npz"
PLOT_SECONDS = 0.8  # no plot is begun when less is left
_CODES = {"solved": Exit.OK, "stopped": Exit.OK, "no-plan": Exit.NO_PLAN}


def solve(
    source: options.SourceArgument,
    method: Annotated[
        str | None,
        Option("--method", metavar="NAME", help="fix-and-lazy (the default), full, nested or lagrangean."),
    ] = None,
    strategy: Annotated[
        str | None,
        Option("--strategy", metavar="NAME", help="Allow fix-and-lazy only this one; `check` lists them."),
    ] = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
    seed: options.Seed = None,
    out: options.Out = None,
    no_track: options.NoTrack = False,
    setting: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Any other setting of the method.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the checkpoint in the --out folder.")
    ] = False,
    start: Annotated[
        Path | None, Option("--start", metavar="FOLDER", help="Try the plan of this result first.")
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
    ] = None,
    prices: Annotated[
        bool | None,
        Option(
            "--prices/--no-prices",
            help="Solve for a power system's zonal and shadow prices.  [default: where that takes seconds]",
        ),
    ] = None,
    arg: options.Arguments = None,
    tim: options.Tim = None,
    sto: options.Sto = None,
    sample: options.Sample = None,
) -> Exit:
    """Find a verified plan with a proved gap."""
    from matheur.tracking import Logbook, Tracker

    clock, folder = Clock(), out or options.default_folder(source)
    flags = options.given(
        name=method, strategy=strategy, gap=gap, time_limit=time_limit, n_jobs=jobs, seed=seed
    )
    with ExitStack() as stack:
        logbook = stack.enter_context(Logbook(not no_track))  # first, so that MLflow loads on an idle core
        from matheur import solving
        from matheur.sources import read_source

        loaded = read_source(source, options.source_arguments(arg, tim, sto, sample))
        problem, chosen = loaded.problem, loaded.method(**options.assignments("--set", setting) | flags)
        plan = None if start is None else _saved_plan(start)
        if scheduler is not None:
            stack.enter_context(_dask(scheduler))
        _require_folder(folder, source, resume)
        say_sizes(problem)
        settings = ", ".join(f"{key}={value}" for key, value in chosen.settings.items() if value is not None)
        say_labelled("Method", f"{chosen.name}: {settings}")
        tracker = stack.enter_context(Tracker(problem, chosen, logbook))

        if not is_tight():  # HiGHS releases the GIL, so Matplotlib can load meanwhile
            Thread(target=import_module, args=("matplotlib.figure",)).start()

        with clock.hearing_signals():
            with iteration_table() as show:

                def note(row: "Iteration") -> None:
                    clock.protecting = True
                    show(row)
                    tracker.log_iteration(row)

                timed = replace(chosen, time_limit=clock.remaining(chosen.time_limit))
                result = solving.solve(
                    problem, timed, callback=note, start=plan, checkpoint=folder / CHECKPOINT, resume=resume
                )
            clock.protecting = True
            result = replace(result, settings={**result.settings, **chosen.settings})
            saved = _save(result, folder)
            say_verbatim("", result.summary())
            tables = {} if saved is None else energy.write_tables(result, saved, prices, clock)
            energy.say_policies(result, tables)
            _say_statistics(result)
            _say_verdict(result)
            if saved is not None:
                _write_report(result, tables, saved, clock)
                tracker.log_result(result, saved)
        logbook.hurry(max(clock.spare, 0.2))
        if logbook.close():
            say_labelled(
                "", f"Logged to the MLflow experiment {logbook.experiment!r}; `matheur ui` shows it."
            )
    return _CODES.get(result.status, Exit.NO_OPTIMUM) if saved == folder else Exit.FAILED


def _saved_plan(folder: Path) -> Any:
    from matheur.saved.plan import read_saved

    try:
        return read_saved(folder)["plan"]
    except InputError as error:
        raise InputError(*(f"--start {message}" for message in error.messages)) from None


def _require_folder(folder: Path, source: str, resume: bool) -> None:
    if resume and not os.path.exists(folder / CHECKPOINT):
        raise InputError(f"--resume: {folder} holds no checkpoint; give the --out of the solve to go on with")
    if os.path.realpath(source) == os.path.realpath(folder / "result.json"):
        raise InputError(f"--out {folder}: the result would replace {source}; name another folder")
    options.require_writable(folder)


@contextmanager
def _dask(address: str) -> Iterator[None]:
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install matheur with its `dask` extra") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}; give one such as tcp://HOST:8786") from None
    with client, joblib.parallel_config(backend="dask"):
        yield


def _save(result: "Result", folder: Path) -> Path | None:
    """Save to the folder, or else to a temporary one, or else print the plan."""
    try:
        return result.save(folder)
    except InputError as error:
        complain("error", *error.messages)
    with suppress(InputError, OSError):
        return result.save(tempfile.mkdtemp(prefix="matheur-result-"))
    if result.solution is not None:
        say_verbatim(
            "",
            "No folder can take the result. The plan's levels are:",
            result.plan.to_csv(lineterminator="\n"),
        )
        if result.problem.variable_names:
            say_verbatim(result.variables.to_csv(lineterminator="\n"))
    return None


def _say_statistics(result: "Result") -> None:
    rows = [["search", "turns", "work", "seconds", "plans", "gap closed", "gave"]]
    for row in result.contributions:
        gave = " and ".join(["plan"] * row.gave_plan + ["bound"] * row.gave_bound)
        figures = f"{row.turns:,}", f"{row.work:.1f}", f"{row.seconds:.1f}", f"{row.plans:,}"
        rows.append([row.name, *figures, f"{row.gap_closed:.2%}", gave])
    if result.contributions:
        say_verbatim("")
        say_table(rows)


def _say_verdict(result: "Result") -> None:
    from matheur.report.words import verdict

    say_verbatim("")
    say_labelled("", verdict(replace(result, reason="")))


def _write_report(result: "Result", tables: "dict[str, pd.DataFrame]", folder: Path, clock: Clock) -> None:
    from matheur.formats.text import write_text
    from matheur.report.page import REPORT, render

    try:
        (folder / REPORT).unlink(missing_ok=True)  # it shows an earlier result
        write_text(folder / REPORT, render(result, lambda: clock.spare > PLOT_SECONDS, tables))
    except Exception as error:  # the result is safe, and is what counts
        warn(f"no report was written: {error}")
        say_verbatim(f"Written to {folder}")
    else:
        say_verbatim(f"Written to {folder}; open {REPORT} there.")

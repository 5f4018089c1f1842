"""What the commands that ask a question of a saved result have in common."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from matheur.cli import options
from matheur.cli.output import Exit, say, say_verbatim

if TYPE_CHECKING:
    from matheur.analysis import Analysis
    from matheur.result import Result

ResultArgument = Annotated[Path, Argument(metavar="RESULT", help="The folder that `solve` wrote.")]
Out = Annotated[Path | None, Option("--out", metavar="FOLDER", help="Where to write.  [default: in RESULT]")]


def question(answer: Callable[..., "Analysis"]) -> Callable[..., Exit]:
    """A command from a function of a result and its own options. It gains those that all questions take."""

    def command(
        source: options.SourceArgument,
        result: ResultArgument,
        out: Out = None,
        no_track: options.NoTrack = False,
        arg: options.Arguments = None,
        tim: options.Tim = None,
        sto: options.Sto = None,
        sample: options.Sample = None,
        **own: Any,
    ) -> Exit:
        from matheur.saved.plan import folder_of

        solved = saved_result(source, result, options.source_arguments(arg, tim, sto, sample))
        folder = out or folder_of(result) / answer.__name__
        return deliver(lambda: answer(solved, **own), solved, folder, no_track)

    *shared, _ = inspect.signature(command).parameters.values()
    _, *specific = inspect.signature(answer).parameters.values()
    parameters = [*shared[:2], *specific, *shared[2:]]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__name__, command.__doc__ = answer.__name__, answer.__doc__
    return command


def saved_result(source: str, folder: Path, arguments: dict[str, Any]) -> "Result":
    from matheur.saved import read_result
    from matheur.sources import read_source

    return read_result(folder, read_source(source, arguments).problem)


def deliver(answer: Callable[[], "Analysis"], result: "Result | None", folder: Path, no_track: bool) -> Exit:
    from matheur.report.page import REPORT, write_report
    from matheur.studies.questions.tracking import log_analysis
    from matheur.tracking import Logbook

    options.require_writable(folder)
    with Logbook(not no_track) as logbook:
        analysis = answer()
        say_verbatim(analysis.summary(), "")
        analysis.save(folder)
        written = f"{next(iter(analysis.frames))}.csv"
        if result is not None and not (folder / "result.json").exists():  # else the report is that result's
            write_report(result, folder / REPORT, analyses=[analysis])
            written += f" and {REPORT}"
        say(f"Written to {folder}; open {written} there.")
        log_analysis(logbook, analysis, result, folder)
        if logbook.close():
            say(f"Logged to the MLflow experiment {logbook.experiment!r}; `matheur ui` shows it.")
    return Exit.OK

"""The commands that ask a question of a saved result, and `matheur report`, which gathers their answers."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from matheur.cli import options
from matheur.cli.asking import ResultArgument, deliver, question, saved_result
from matheur.cli.output import Exit, complain, say
from matheur.errors import InputError, within

if TYPE_CHECKING:
    from matheur.analysis import Analysis
    from matheur.result import Result

BOARD_PAPER = "board-paper.html"


def _gap(default: str) -> Any:
    text = f"The relative gap of each solve, as 0.001 or 0.1%.  [default: {default}]"
    return Option("--gap", metavar="GAP", parser=options.share, help=text)


Gap = Annotated[float | None, _gap("0.25%")]
Groups = Annotated[
    list[str] | None,
    Option(
        "--group",
        metavar="[NAME=]MEMBERS",
        help="A sum, in place of single decisions: technologies, elements or patterns, between commas.",
    ),
]


@question
def ranges(
    result: "Result",
    slack: Annotated[
        float | None,
        Option(
            "--slack",
            metavar="SHARE",
            parser=options.share,
            help="How much worse a plan may be.  [default: 1%]",
        ),
    ] = None,
    group: Groups = None,
    gap: Annotated[float | None, _gap("a quarter of the slack")] = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
) -> "Analysis":
    """How sure is each figure? Today's decisions among plans that are nearly as good."""
    from matheur.studies.questions.ranges import ranges

    given = options.given(slack=slack, gap=gap, time_limit=time_limit, n_jobs=jobs)
    return ranges(result, groups=_groups(group), **given)


@question
def regret(
    result: "Result",
    plan: Annotated[
        list[Path] | None,
        Option("--plan", metavar="PLAN", help="Also try this result's folder, or table of levels by node."),
    ] = None,
    future: Annotated[
        list[str] | None,
        Option("--future", metavar="NAME", help="Take the path to this node.  [default: up to 12 paths]"),
    ] = None,
    gap: Gap = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
) -> "Analysis":
    """What if we are wrong? Several plans against each future."""
    from matheur.studies.questions.regret import regret

    paths = plan or []
    names = [path.name for path in paths]
    plans = {path.name if path.name and names.count(path.name) == 1 else str(path): path for path in paths}
    return regret(result, plans, futures=future or None, gap=gap, time_limit=time_limit, n_jobs=jobs)


@question
def waiting(
    result: "Result",
    group: Groups = None,
    gap: Gap = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
) -> "Analysis":
    """What does it cost to delay or forbid each of today's builds?"""
    from matheur.studies.questions.waiting import waiting_cost

    return waiting_cost(result, groups=_groups(group), gap=gap, time_limit=time_limit, n_jobs=jobs)


@question
def value(
    result: "Result", gap: Gap = None, time_limit: options.TimeLimit = None, jobs: options.Jobs = None
) -> "Analysis":
    """What were the tree and the scenarios worth?"""
    from matheur.studies.questions.value import stochastic_value

    return stochastic_value(result, gap=gap, time_limit=time_limit, n_jobs=jobs)


@question
def simulate(
    result: "Result",
    paths: Annotated[
        str, Option("--paths", metavar="N|SOURCE", help="Draw so many, or take those of this source's tree.")
    ] = "30",
    seed: Annotated[int, Option("--seed", metavar="N", help="For the draws.")] = 0,
    gap: Gap = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
) -> "Analysis":
    """Does the plan hold in futures that were not modelled? An estimate."""
    from matheur.sources import read_source
    from matheur.studies.questions.simulation import simulate

    with within("--paths"):
        fresh = int(paths) if re.fullmatch(r"-?[0-9]{1,9}", paths) else read_source(paths).problem
    return simulate(result, fresh, seed=seed, gap=gap, time_limit=time_limit, n_jobs=jobs)


@question
def earnings(result: "Result", jobs: options.Jobs = None) -> "Analysis":
    """Who earns what? Revenue, cost and margin by asset."""
    from matheur.studies.questions.earnings import earnings

    return earnings(result, n_jobs=jobs)


def diff(
    before: Annotated[Path, Argument(metavar="A", help="The earlier result's folder.")],
    after: Annotated[Path, Argument(metavar="B", help="The later result's folder.")],
    out: Annotated[
        Path | None, Option("--out", metavar="FOLDER", help="Where to write.  [default: in B]")
    ] = None,
    no_track: options.NoTrack = False,
) -> Exit:
    """What changed since the last run? Inputs, builds, cost and risk."""
    from matheur.saved.plan import folder_of
    from matheur.studies.questions.diff import diff

    analysis = diff(before, after)
    return deliver(lambda: analysis, None, out or folder_of(after) / "diff", no_track)


def report(
    source: options.SourceArgument,
    result: ResultArgument,
    analyses: Annotated[
        list[Path] | None,
        Argument(
            metavar="[ANALYSIS]...", help="Folders that the questions wrote.  [default: those in RESULT]"
        ),
    ] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="FILE", help=f"The page.  [default: RESULT/{BOARD_PAPER}]")
    ] = None,
    arg: options.Arguments = None,
    tim: options.Tim = None,
    sto: options.Sto = None,
    sample: options.Sample = None,
) -> Exit:
    """Write one page with a result and the answers to the questions about it."""
    from matheur.analysis import digest_of
    from matheur.report.page import write_report
    from matheur.saved.analyses import FILE_NAME, read_analysis
    from matheur.saved.plan import folder_of

    solved, found = saved_result(source, result, options.source_arguments(arg, tim, sto, sample)), []
    for folder in analyses or sorted(path.parent for path in folder_of(result).glob(f"*/{FILE_NAME}")):
        if (analysis := read_analysis(folder)).result_digest == digest_of(solved):
            found.append(analysis)
        elif analyses:
            raise InputError(f"{folder}: this analysis is of another result; ask its question of {result}")
        else:
            complain("warning", f"{folder} is of an earlier result, and is left out")
    write_report(solved, page := out or folder_of(result) / BOARD_PAPER, analyses=found)
    say(f"Written to {page}, with {', '.join(own.question for own in found) or 'no analysis'}.")
    return Exit.OK


def _groups(texts: list[str] | None) -> dict[str, list[str]] | None:
    """Commas within brackets belong to a name."""
    groups = {}
    for text in texts or ():
        name, _, members = text.partition("=")
        groups[name.strip()] = [part.strip() for part in re.split(r",(?![^\[]*\])", members or name)]
    return groups or None

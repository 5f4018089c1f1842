"""`matheur compare` and `matheur sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from matheur.cli import options
from matheur.cli.output import Exit, say, say_table

USUAL_TIME_LIMIT = 600.0


def compare(
    source: options.SourceArgument,
    method: Annotated[
        list[str] | None,
        Option(
            "--method",
            "--methods",
            metavar="NAME",
            help="Repeat it, or use commas.  [default: fix-and-lazy,full]",
        ),
    ] = None,
    gap: options.Gap = None,
    time_limit: Annotated[
        float | None,
        Option(
            "--time-limit", metavar="SECONDS", help="For each method.  [default: 600, or none with --ratio]"
        ),
    ] = None,
    memory_limit: Annotated[
        float | None,
        Option("--memory-limit", metavar="GB", help="For each method.  [default: 90% of what is free]"),
    ] = None,
    ratio: Annotated[
        float | None,
        Option("--ratio", metavar="N", help="Stop a later method at N times the time that the first took."),
    ] = None,
    jobs: options.Jobs = None,
    seed: options.Seed = None,
    out: options.Out = None,
    no_track: options.NoTrack = False,
    arg: options.Arguments = None,
    tim: options.Tim = None,
    sto: options.Sto = None,
    sample: options.Sample = None,
) -> Exit:
    """Run methods one after another, with equal resources."""
    from matheur.report.words import figure, percent
    from matheur.sources import read_source
    from matheur.studies import comparison

    loaded = read_source(source, options.source_arguments(arg, tim, sto, sample))
    names = [name.strip() for names in method or ["fix-and-lazy,full"] for name in names.split(",")]
    methods = [loaded.method(name) for name in names]
    if time_limit is None and ratio is None and methods[0].time_limit is None:
        time_limit = USUAL_TIME_LIMIT
    folder = out or options.default_folder(source, "-compare")
    say(f"Comparing {', '.join(names)} on {loaded.problem.name}, one after another.")
    table = comparison.compare(
        loaded.problem,
        methods,
        **options.given(gap=gap, time_limit=time_limit, n_jobs=jobs, seed=seed),
        memory_limit=memory_limit,
        ratio=ratio,
        out=folder,
        track=not no_track,
        callback=lambda row: say(f"  {row['method']}: {_outcome(row)}"),
    ).table
    rows = [["", *table.index], ["status", *table["status"]]]
    for name, column in table.select_dtypes("number").astype(float).items():
        digits = 7 if name in ("objective", "bound") else 3
        rows.append(
            [name.replace("_", " "), *(percent(x) if name == "gap" else figure(x, digits) for x in column)]
        )
    say("")
    say_table(rows)
    say("", f"Written to {folder}: comparison.csv, gap.svg, and each method's result.")
    if table["objective"].notna().any():
        return Exit.OK
    if table["status"].isin(["infeasible", "unbounded"]).any():
        return Exit.NO_OPTIMUM
    return Exit.FAILED if (table["status"] == "failed").all() else Exit.NO_PLAN


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="The source, and the grid to solve it over.")],
    jobs: Annotated[
        int, Option("--jobs", metavar="N", help="Cores for all points together; -1 is all.")
    ] = -1,
    retry: Annotated[bool, Option("--retry", help="Solve failed points again too.")] = False,
    out: options.Out = None,
    no_track: options.NoTrack = False,
) -> Exit:
    """Solve every point of a grid. Run again, it does only what is missing."""
    from matheur.studies import sweeping

    def show(row: dict[str, Any]) -> None:
        values = [f"{key}={row[key]}" for key in list(row)[: list(row).index("status")]]
        say(f"{', '.join(values)}: {_outcome(row)}")
        solved_now.append(row)

    folder = out or options.default_folder(study)
    solved_now: list[dict[str, Any]] = []
    table = sweeping.sweep(study, out=folder, n_jobs=jobs, retry=retry, track=not no_track, callback=show)
    counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    say("", f"Points: {counts}. {len(table) - len(solved_now)} of {len(table)} were done before.")
    say(f"Written to {folder / sweeping.TABLE}")
    return Exit.OK


def _outcome(row: dict[str, Any]) -> str:
    from matheur.report.words import figure, percent

    parts = [row["status"]]
    if row["objective"] is not None:
        parts += [f"objective {figure(row['objective'])}", f"gap {percent(row['gap'])}"]
    if row["seconds"] is not None:
        parts.append(f"{row['seconds']:.1f} s")
    return ", ".join(parts) + (f" ({row['reason']})" if row["reason"] else "")

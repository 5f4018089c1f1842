"""`matheur relax`."""

from typing import Annotated

from typer import Option

from matheur.cli import options
from matheur.cli.output import Exit, say, say_table


def relax(
    source: options.SourceArgument,
    method: Annotated[str | None, Option("--method", metavar="NAME", help="As for solve.")] = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
    arg: options.Arguments = None,
) -> Exit:
    """Find the least shift of thresholds that lets all risk profiles be met."""
    from matheur.report.words import percent
    from matheur.sources import read_source
    from matheur.studies.risk.relaxation import relax_profiles

    loaded = read_source(source, options.source_arguments(arg, None, None, None))
    chosen = loaded.method(**options.given(name=method, gap=gap, time_limit=time_limit, n_jobs=jobs))
    relaxation = relax_profiles(loaded.problem, chosen)
    if not relaxation.total:
        say("All risk profiles can be met as they are.")
        return Exit.OK
    rows = [
        [row.profile, f"{row.stated:.10g}", f"{row.relaxed:.10g}" if row.shift else "unchanged"]
        for row in relaxation.table.itertuples()
    ]
    say("The profiles can be met with these thresholds (for CVaR, limits):", "")
    say_table([["profile", "stated", "relaxed"], *rows])
    say(
        "",
        f"The shifts sum to {percent(relaxation.total)}; no sum below {percent(relaxation.least)} will do.",
    )
    return Exit.OK

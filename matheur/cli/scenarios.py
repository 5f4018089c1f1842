"""`--scenarios`: a problem on fresh scenarios."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from matheur.errors import InputError, within

if TYPE_CHECKING:
    from matheur.formats.tables import TableOptions
    from matheur.model.problem import Problem
    from matheur.sources import Loaded

Scenarios = Annotated[
    str | None,
    Option("--scenarios", metavar="SOURCE", help="Take fresh scenarios from this table or other source."),
]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="MARK", help="The table's decimal mark, if it is unclear.")
]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="NAME", help="The table's code page, if it is not Unicode.")
]


def load_with(
    source: str, arguments: Mapping[str, Any], scenarios: str | None, options: "TableOptions"
) -> "Loaded":
    """The source, with the `scenarios` of a table or of another source in place of its own."""
    from matheur.cases import read_case
    from matheur.formats.scenario_table import read_scenarios
    from matheur.formats.tables.sources import TEXT_SUFFIXES, WORKBOOK_SUFFIXES
    from matheur.model.times import with_scenarios_of
    from matheur.sources import Loaded, read_source

    loaded = read_source(source, arguments)
    if scenarios is None:
        return loaded
    with within("--scenarios"):
        if Path(scenarios).suffix.lower() not in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES):
            other = read_source(scenarios).problem
            problem = with_scenarios_of(loaded.problem, other.scenarios, other.metadata.get("times"))
        elif _is_like_the_cases(Path(scenarios), Path(source), loaded.problem, options):
            problem = read_case(source, arguments=arguments, scenarios=scenarios).problem
        else:
            problem = with_scenarios_of(loaded.problem, read_scenarios(scenarios, loaded.problem, options))
    return Loaded(problem, loaded.settings)


def _is_like_the_cases(table: Path, source: Path, problem: "Problem", options: "TableOptions") -> bool:
    """Whether to read it as the case reads its own. The other kind spells parameters out, as `load[7]`."""
    from matheur.domains.series import SERIES
    from matheur.formats.tables.grids import HEAD_ROWS
    from matheur.formats.tables.sources import load_grid

    is_case = (source.is_dir() or source.suffix.lower() == ".toml") and "pypsa" not in problem.metadata
    if not is_case or options.decimal or options.encoding:  # a case has its own settings for these
        return False
    try:
        rows = load_grid(table, SERIES, options).rows[:HEAD_ROWS]
    except InputError:
        return True
    indexed = {name for own in problem.scenarios.values() for name in own.parameters if name.endswith("]")}
    return indexed.isdisjoint(cell for _, cells in rows for cell in cells)
